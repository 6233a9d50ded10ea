"""`recon profile`."""

from typing import Annotated

import orjson
import typer

from ..history import prepare, profile
from ..history.preparation import Preparation
from ..history.reading.options import ReadOptions
from ..pipeline.profile_summary import ProfileSummary
from ..pipeline.study import Study
from ..progress_bar import show_progress
from .arguments import HistoryFiles, KeyTags, Step, StudyFile, Window, read_with_notes, split_tags
from .schema_flags import flags_from_schemas, given_flags
from .verbose import Verbose


@flags_from_schemas
def command(
    history: HistoryFiles,
    study: StudyFile = None,
    step: Step = None,
    key_tags: KeyTags = None,
    window: Window = None,
    json: Annotated[bool, typer.Option("--json", help="Print every table in full, as JSON.")] = False,
    verbose: Verbose = False,
    *,
    reading: ReadOptions,
) -> None:
    """Describe a history, and suggest options for it."""
    effective = Study.load(study).overridden(
        read=reading.model_dump(exclude_unset=True),
        synchronise=given_flags(step=step),
        steady=given_flags(window=window),
    )
    with show_progress() as progress:
        progress("Reading", 0, 1)
        raw = read_with_notes(history, effective.read)
        effective = effective.overridden(steady=given_flags(key_tags=split_tags(key_tags, raw)))
        preparation = effective.model_dump(include=set(Preparation.model_fields))
        prepared = prepare(raw, progress=progress, **preparation)
        summary = ProfileSummary(profile(prepared, progress=progress, **dict(effective.steady)))
    if json:
        print(orjson.dumps(summary.to_dict()).decode())
    else:
        print(summary.in_full())
