from .answer.result import SensorDesign as SensorDesign  # OLD-NAME
from .answer.result import format_cost as money  # noqa: F401  # OLD-NAME
