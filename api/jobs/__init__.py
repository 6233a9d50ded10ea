"""Long work, which is queued in the store and done in processes of its own."""

from ..store.job_files import FLOWSHEET_FILE as FLOWSHEET  # noqa: F401  # OLD-NAME
from ..store.job_files import HISTORY_FILE as HISTORY  # noqa: F401  # OLD-NAME
from ..store.job_files import REQUEST_FILE as REQUEST  # noqa: F401  # OLD-NAME

__all__ = ["FLOWSHEET", "HISTORY", "REQUEST"]  # OLD-NAME
