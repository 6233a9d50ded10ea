from typing import Annotated

import orjson
import typer

from ..history import prepare, profile
from ..history.preparation import Preparation
from ..history.reading.options import ReadOptions
from ..pipeline.profile_summary import ProfileSummary
from ..pipeline.study import Study
from .shared import (
    HistoryFiles,
    KeyTags,
    Step,
    StudyFile,
    Window,
    flags_from_schemas,
    given,
    read_with_notes,
    stages,
    tag_list,
)


@flags_from_schemas
def command(
    history: HistoryFiles,
    study: StudyFile = None,
    step: Step = None,
    key_tags: KeyTags = None,
    window: Window = None,
    json: Annotated[bool, typer.Option("--json", help="Print every table in full, as JSON.")] = False,
    *,
    reading: ReadOptions,
) -> None:
    chosen = Study.load(study).overridden(
        read=reading.model_dump(exclude_unset=True), synchronise=given(step=step), steady=given(window=window)
    )
    with stages() as progress:
        progress("Reading", 0, 1)
        record = read_with_notes(history, chosen.read)
        chosen = chosen.overridden(steady=given(key_tags=tag_list(key_tags, record)))
        prepared = prepare(record, progress=progress, **chosen.model_dump(include=set(Preparation.model_fields)))
        summary = ProfileSummary(profile(prepared, progress=progress, **dict(chosen.steady)))
    print(orjson.dumps(summary.to_dict()).decode() if json else summary.in_full())
