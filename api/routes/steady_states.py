"""POST /steady-states."""

import math
from datetime import UTC
from typing import Annotated, Any

import numpy as np
import pandas as pd
from fastapi import APIRouter, Depends, Response
from pydantic import BaseModel, Field

from recon.errors import InputError
from recon.history import detect, make_spans, prepare
from recon.history.account import Statistics, advise, summarise
from recon.history.detection import Detection
from recon.history.spans import Spanning
from recon.history.synchronisation import Synchronisation
from recon.reconciliation.request import Span
from recon.schema import Schema, validate

from ..http.access import json_body
from ..http.openapi import request_body
from ..http.problems import documented
from ..http.replies import json_reply
from ..schemas import Time

router = APIRouter()


class Columns(Schema):
    time: list[Time] = Field(min_length=1)
    tags: dict[str, list[Annotated[float, Field(allow_inf_nan=True)] | None]] = Field(min_length=1)


class SteadyOptions(Synchronisation, Spanning, Detection):
    """The keys of a study's `steady`, `spans` and `synchronise` sections."""


class SteadyRequest(Schema):
    history: Columns
    options: SteadyOptions | None = None


class SteadyReply(BaseModel):
    spans: list[Span]
    options: SteadyOptions
    statistics: Statistics
    advice: list[str]


_MINUTES = range(40)
EXAMPLES = {
    "a step half way": {
        "history": {
            "time": [f"2024-05-01T06:{minute:02}:00Z" for minute in _MINUTES],
            "tags": {"FI1": [round(100 + 20 * (minute >= 20) + math.sin(minute**2), 2) for minute in _MINUTES]},
        },
        "options": {"key_tags": ["FI1"], "window": "10min", "scatter": {"FI1": 0.7}},
    }
}


@router.post(
    "/steady-states",
    response_model=SteadyReply,
    responses=documented(400, 401, 413, 422),
    openapi_extra=request_body(SteadyRequest, EXAMPLES),
)
def steady_states(body: Annotated[Any, Depends(json_body)]) -> Response:
    """Find the steady spans of a history, ready for /reconcile. If there are none, `advice` says why."""
    request = validate(SteadyRequest, body)
    options = request.options or SteadyOptions()
    prepared = prepare(_frame(request.history), synchronise=_part(Synchronisation, options))
    steadiness = detect(prepared, **_part(Detection, options))
    spans = make_spans(prepared, steadiness, **_part(Spanning, options))
    reply = {
        "spans": spans.to_list(),
        "options": prepared.options["synchronise"] | steadiness.options | spans.options,
        "statistics": summarise(prepared, steadiness, spans).model_dump(),
        "advice": advise(prepared, steadiness, spans),
    }
    return json_reply(reply)


def _part(step: type[Schema], options: SteadyOptions) -> dict[str, Any]:
    return options.model_dump(include=set(step.model_fields))


def _frame(history: Columns) -> pd.DataFrame:
    times = history.time
    problems = [
        f"history.tags.{tag[:80]}: {len(values):,} values for {len(times):,} times. Give null where one is missing."
        for tag, values in history.tags.items()
        if len(values) != len(times)
    ]
    zoned = [time.tzinfo is not None for time in times]
    if len(set(zoned)) > 1:
        at = zoned.index(not zoned[0])
        problems.append(f"history.time[{at}]: some times have a zone and some have none. Give all or none a zone.")
    if problems:
        raise InputError(*problems[:20])
    index = pd.DatetimeIndex(pd.to_datetime(times, utc=zoned[0]))
    if zoned[0]:
        index = index.tz_convert(times[0].tzinfo if len({time.utcoffset() for time in times}) == 1 else UTC)
    return pd.DataFrame({tag: np.array(values, float) for tag, values in history.tags.items()}, index)
