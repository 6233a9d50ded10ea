from .http.access import Granted as Granted  # OLD-NAME
from .http.access import raw_body as raw_body  # OLD-NAME
