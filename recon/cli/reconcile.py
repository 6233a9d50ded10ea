import contextlib
import sys
from pathlib import Path
from typing import Annotated

import typer

from ..engine.spans import Options
from ..engine.workers import TIME_LIMIT, Workers
from ..history import ReadOptions
from ..loading import load
from .shared import FlowsheetName, TimeLimit, WorkerChoice, flags_from_schemas, progress_bar, read_with_notes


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
    with contextlib.redirect_stdout(sys.stderr):  # a .py flowsheet may print
        plant = load(flowsheet)
    history = read_with_notes(table, reading)
    with contextlib.ExitStack() as stack:
        where: Workers | str | int = workers or ""
        if workers is None or workers.isdecimal():
            where = 0 if workers == "0" else stack.enter_context(Workers(int(workers or 0), time_limit))
        progress = stack.enter_context(progress_bar("Reconciling"))
        results = plant.reconcile(history, workers=where, progress=progress, **options.model_dump())
    if json:
        results.write_json(sys.stdout.buffer)
        print()
    else:
        print(results)
