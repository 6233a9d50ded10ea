import sys
from pathlib import Path
from typing import Annotated

import typer

from ..history.reading.options import ReadOptions
from ..parallel.workers import TIME_LIMIT
from ..reconciliation.request import Options
from .shared import (
    FlowsheetName,
    TimeLimit,
    WorkerChoice,
    flags_from_schemas,
    load_quietly,
    read_with_notes,
    stages,
    worker_pool,
)


@flags_from_schemas
def command(
    flowsheet: FlowsheetName,
    table: Annotated[Path, typer.Argument(help="A CSV, TSV, workbook or Parquet file with a column for each tag.")],
    json: Annotated[bool, typer.Option("--json", help="Print the reply of POST /reconcile.")] = False,
    workers: WorkerChoice = None,
    time_limit: TimeLimit = TIME_LIMIT,
    *,
    options: Options,
    reading: ReadOptions,
) -> None:
    plant, history = load_quietly(flowsheet), read_with_notes(table, reading)
    with worker_pool(workers, time_limit) as where, stages() as progress:
        results = plant.reconcile(history, workers=where, progress=progress, **options.model_dump())
    if json:
        results.write_json(sys.stdout.buffer)
        print()
    else:
        print(results)
