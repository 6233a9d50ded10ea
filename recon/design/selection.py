from .representative_points import select_points as select_points  # OLD-NAME

select = select_points  # OLD-NAME
