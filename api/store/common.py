from .errors import Conflict as Conflict  # OLD-NAME
from .errors import NotFound as NotFound  # OLD-NAME
from .paging import MAX_ROW_NUMBER as MAX_ROW_NUMBER  # OLD-NAME
from .values import StoredTime as StoredTime  # OLD-NAME
from .values import now as now  # OLD-NAME

LARGEST_NUMBER = MAX_ROW_NUMBER  # OLD-NAME
Missing = NotFound  # OLD-NAME
