from .steps import design_sensors as design_sensors  # OLD-NAME
