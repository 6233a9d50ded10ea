import sys
from pathlib import Path
from typing import Annotated

import typer

from ..history.reading.options import ReadOptions
from .shared import flags_from_schemas, read_with_notes


@flags_from_schemas
def command(
    file: Annotated[Path, typer.Argument(help="A CSV, TSV, workbook or Parquet file.")],
    *,
    reading: ReadOptions,
) -> None:
    read_with_notes(file, reading).write_csv(sys.stdout)
