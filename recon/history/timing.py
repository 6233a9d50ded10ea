from .durations import Duration as Duration  # OLD-NAME
from .durations import Margin as Margin  # OLD-NAME
from .durations import format_duration as spell  # OLD-NAME
from .durations import format_rounded_duration as roughly  # OLD-NAME
from .durations import round_duration as round_duration  # OLD-NAME
from .runs import find_runs as runs  # OLD-NAME
from .tables import require_table as require_table  # OLD-NAME
from .tables import require_tags as require_tags  # OLD-NAME
from .tables import tag_values as column  # OLD-NAME
from .tables import times_of as times_of  # OLD-NAME
from .tables import to_microseconds as micros  # OLD-NAME

__all__ = ["column", "micros", "roughly", "runs", "spell"]  # OLD-NAME
