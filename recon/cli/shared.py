from ..progress_bar import show_progress as stages  # noqa  # OLD-NAME
