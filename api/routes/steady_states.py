"""POST /steady-states: finds the steady spans of a history that is sent as JSON."""

import math
from datetime import UTC, datetime
from typing import Annotated, Any

import numpy as np
import pandas as pd
from fastapi import APIRouter, Response
from pydantic import BaseModel, Field

from recon.errors import MAX_QUOTED_NAME, InputError
from recon.history import detect, make_spans, prepare
from recon.history.advice import advice_on_history
from recon.history.span_options import Spanning
from recon.history.steady_state.options import Detection
from recon.history.summary import Statistics, summarise_history
from recon.history.synchronisation import Synchronisation
from recon.reconciliation.request import Span
from recon.schema import Schema, validate

from ..http.bodies import JsonBody
from ..http.openapi import request_body
from ..http.problems import problem_responses
from ..http.replies import json_reply
from ..schemas import MAX_REQUEST_PROBLEMS, Time

router = APIRouter()

_Value = Annotated[float, Field(allow_inf_nan=True)]


class Columns(Schema):
    """A history, by columns."""

    time: list[Time] = Field(min_length=1, description="In any order, and all with a zone or all without.")
    tags: dict[str, list[_Value | None]] = Field(
        min_length=1, description="Each tag's value at each time. Null where one is missing."
    )


class SteadyOptions(Synchronisation, Spanning, Detection):
    """The keys of a study's `steady`, `spans` and `synchronise` sections."""


class SteadyRequest(Schema):
    """A history in which to find the steady spans."""

    history: Columns
    options: SteadyOptions | None = None


class SteadyReply(BaseModel):
    """The steady spans of a history, and how they were found."""

    spans: list[Span] = Field(description="With their mean readings. They can be sent to /reconcile as they are.")
    options: SteadyOptions = Field(description="Those that were used.")
    statistics: Statistics
    advice: list[str] = Field(description="If little is steady, which tag prevents it and what to relax.")


# A simulated flow that steps from 100 to 120. The sine of a square serves as noise.
_EXAMPLE_LEVELS = [100] * 20 + [120] * 20  # by minute
_EXAMPLES = {
    "a step half way": {
        "history": {
            "time": [f"2024-05-01T06:{minute:02}:00Z" for minute in range(len(_EXAMPLE_LEVELS))],
            "tags": {"FI1": [round(level + math.sin(minute**2), 2) for minute, level in enumerate(_EXAMPLE_LEVELS)]},
        },
        "options": {"key_tags": ["FI1"], "window": "10min", "scatter": {"FI1": 0.7}},
    }
}


@router.post(
    "/steady-states",
    response_model=SteadyReply,
    responses=problem_responses(400, 401, 413, 422),
    openapi_extra=request_body(SteadyRequest, _EXAMPLES),
)
def steady_states(body: JsonBody) -> Response:
    """Find the steady spans of a history, ready for /reconcile. If there are none, `advice` says why."""
    request = validate(SteadyRequest, body)
    options = request.options or SteadyOptions()
    _check_columns(request.history)

    prepared = prepare(_as_frame(request.history), synchronise=_options_for(Synchronisation, options))
    steadiness = detect(prepared, **_options_for(Detection, options))
    spans = make_spans(prepared, steadiness, **_options_for(Spanning, options))

    reply = {
        "spans": spans.to_list(),
        "options": prepared.options["synchronise"] | steadiness.options | spans.options,
        "statistics": summarise_history(prepared, steadiness, spans).model_dump(),
        "advice": advice_on_history(prepared, steadiness, spans),
    }
    return json_reply(reply)


def _options_for(step: type[Schema], options: SteadyOptions) -> dict[str, Any]:
    """Return those of the options that are in one step's schema."""
    return options.model_dump(include=set(step.model_fields))


def _check_columns(history: Columns) -> None:
    """Raise InputError unless each tag has a value for each time, and all of the times or none have a zone."""
    problems = []
    for tag, values in history.tags.items():
        if len(values) != len(history.time):
            problems.append(
                f"history.tags.{tag[:MAX_QUOTED_NAME]}: {len(values):,} values for {len(history.time):,} times. "
                "Give null where one is missing."
            )

    has_zone = [time.tzinfo is not None for time in history.time]
    if any(has_zone) and not all(has_zone):
        first_odd = has_zone.index(not has_zone[0])
        problems.append(
            f"history.time[{first_odd}]: some times have a zone and some have none. Give all or none a zone."
        )
    if problems:
        raise InputError(*problems[:MAX_REQUEST_PROBLEMS])


def _as_frame(history: Columns) -> pd.DataFrame:
    """Return a checked history as a table of shape (times, tags), with NaN for each missing value."""
    columns = {tag: np.array(values, float) for tag, values in history.tags.items()}
    return pd.DataFrame(columns, _time_index(history.time))


def _time_index(times: list[datetime]) -> pd.DatetimeIndex:
    """Return times as an index. It keeps their offset if they all have the same one, and is otherwise in UTC."""
    first_zone = times[0].tzinfo
    if first_zone is None:
        return pd.DatetimeIndex(pd.to_datetime(times, utc=False))
    offsets = {time.utcoffset() for time in times}
    zone = first_zone if len(offsets) == 1 else UTC
    return pd.DatetimeIndex(pd.to_datetime(times, utc=True)).tz_convert(zone)
