import sys

from ..history.reading.options import ReadOptions
from .shared import HistoryFiles, flags_from_schemas, read_with_notes


@flags_from_schemas
def command(history: HistoryFiles, *, reading: ReadOptions) -> None:
    read_with_notes(history, reading).write_csv(sys.stdout)
