from .representative_points import select_points as select  # noqa: F401  # OLD-NAME
