from .steady_state.ratio import RatioFilter as RatioFilter  # OLD-NAME
