from ..routes.monitors import get_monitor as get_monitor  # OLD-NAME
from ..routes.monitors import list_monitors as list_monitors  # OLD-NAME
