from .answer.result import SensorDesign as SensorDesign  # OLD-NAME
from .answer.result import format_cost as format_cost  # OLD-NAME

money = format_cost  # OLD-NAME
