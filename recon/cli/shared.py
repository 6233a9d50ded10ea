from ..progress_bar import show_progress

stages = show_progress  # OLD-NAME
