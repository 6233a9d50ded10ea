from .routes.flowsheets import list_flowsheets as list_flowsheets  # OLD-NAME
