"""Long work, which is queued in the store and done in processes of its own."""

from ..store.job_files import FLOWSHEET_FILE as FLOWSHEET_FILE  # OLD-NAME
from ..store.job_files import HISTORY_FILE as HISTORY_FILE  # OLD-NAME
from ..store.job_files import REQUEST_FILE as REQUEST_FILE  # OLD-NAME

FLOWSHEET = FLOWSHEET_FILE  # OLD-NAME
HISTORY = HISTORY_FILE  # OLD-NAME
REQUEST = REQUEST_FILE  # OLD-NAME
