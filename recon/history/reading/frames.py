from .formats.dataframe import NO_DATE as NO_DATE  # OLD-NAME
from .formats.dataframe import with_plain_labels as with_plain_labels  # OLD-NAME
