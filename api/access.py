from .http.access import CallerAccess as CallerAccess  # OLD-NAME
from .http.bodies import raw_body as raw_body  # OLD-NAME

Granted = CallerAccess  # OLD-NAME
