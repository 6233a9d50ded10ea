from pathlib import Path
from typing import Annotated

import typer

from .. import report
from ..errors import InputError
from ..history.detection import Method
from ..history.reading.options import ReadOptions
from ..parallel.workers import TIME_LIMIT
from ..pipeline.steps import run
from ..pipeline.study import Study
from ..reconciliation.request import Options
from .shared import (
    FlowsheetName,
    HistoryFiles,
    KeyTags,
    Step,
    StudyFile,
    TimeLimit,
    Window,
    WorkerChoice,
    flags_from_schemas,
    given,
    load_quietly,
    read_with_notes,
    stages,
    tag_list,
    worker_pool,
)


@flags_from_schemas
def command(
    flowsheet: FlowsheetName,
    history: HistoryFiles,
    out: Annotated[Path, typer.Option(help="The folder for report.html, results.xlsx and results.json.")],
    study: StudyFile = None,
    step: Step = None,
    max_gap: Annotated[str | None, typer.Option(help="The longest gap that is bridged, such as 10min.")] = None,
    shutdown_below: Annotated[
        list[str] | None, typer.Option(metavar="TAG=VALUE", help="The plant is down under this. May be repeated.")
    ] = None,
    method: Annotated[Method | None, typer.Option(help="The steady-state detector. Default: drift.")] = None,
    key_tags: KeyTags = None,
    window: Window = None,
    scatter: Annotated[
        list[str] | None, typer.Option(metavar="TAG=SD", help="A tag's sd in normal operation. May be repeated.")
    ] = None,
    agreement: Annotated[float | None, typer.Option(help="The share of key tags that must be steady.")] = None,
    min_length: Annotated[str | None, typer.Option(help="The shortest span. Default: the window.")] = None,
    max_length: Annotated[str | None, typer.Option(help="Longer spans are cut into equal parts.")] = None,
    period: Annotated[
        str | None, typer.Option(help="Fixed periods instead of steady states: hourly, shift, daily, 12h...")
    ] = None,
    period_start: Annotated[str | None, typer.Option(help="When the day's first period starts, such as 6h.")] = None,
    workers: WorkerChoice = None,
    time_limit: TimeLimit = TIME_LIMIT,
    *,
    options: Options,
    reading: ReadOptions,
) -> None:
    chosen = Study.load(study).overridden(
        read=reading.model_dump(exclude_unset=True),
        synchronise=given(step=step, max_gap=max_gap),
        shutdown=given(below=_by_tag("--shutdown-below", shutdown_below)),
        steady=given(method=method, window=window, scatter=_by_tag("--scatter", scatter), agreement=agreement),
        spans=given(min_length=min_length, max_length=max_length, period=period, period_start=period_start),
        reconcile=options.model_dump(exclude_unset=True),
    )
    plant = load_quietly(flowsheet)
    with stages() as progress, worker_pool(workers, time_limit) as pool:
        progress("Reading", 0, 1)
        record = read_with_notes(history, chosen.read)
        chosen = chosen.overridden(steady=given(key_tags=tag_list(key_tags, record)))
        report.make_folder(out)  # before the long part
        outcome = run(plant, record, chosen, workers=pool, progress=progress)
        progress("Writing", 0, 1)
        written = report.write(outcome, out)
    print(outcome, "\nWrote " + ", ".join(map(str, written)), sep="\n")


def _by_tag(flag: str, pairs: list[str] | None) -> dict[str, str] | None:
    if wrong := [pair for pair in pairs or () if "=" not in pair]:
        raise InputError(f"{flag}: write '{wrong[0]}' as TAG=NUMBER.")
    return {tag: value for tag, _, value in (pair.rpartition("=") for pair in pairs)} if pairs else None
