"""`recon read`."""

import sys

from ..history.reading.options import ReadOptions
from .arguments import HistoryFiles, read_with_notes
from .schema_flags import flags_from_schemas


@flags_from_schemas
def command(history: HistoryFiles, *, reading: ReadOptions) -> None:
    """Print a data file as it is understood."""
    read_with_notes(history, reading).write_csv(sys.stdout)
