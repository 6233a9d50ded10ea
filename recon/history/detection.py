from .steady_state.detection import detect_among as detect_among  # OLD-NAME
from .steady_state.options import Detection as Detection  # OLD-NAME
from .steady_state.options import Method as Method  # OLD-NAME
