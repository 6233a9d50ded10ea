"""POST /regimes: sorts operating points into regimes."""

from typing import Annotated, Any

import pandas as pd
from fastapi import APIRouter, Response
from pydantic import BaseModel, Field

from recon.errors import InputError
from recon.model.document import LARGEST, Name
from recon.parallel.workers import result_of
from recon.regimes import task
from recon.regimes.find import RegimeOptions
from recon.regimes.known import KnownRegimes
from recon.schema import Schema, validate

from ..http.bodies import JsonBody
from ..http.openapi import request_body
from ..http.problems import problem_responses
from ..http.replies import json_reply
from ..service import TheService

router = APIRouter()

# The table has a column for each name in any point, so a short body can make a huge one. This many cells take 80 MB.
_MAX_CELLS = 10_000_000

_Value = Annotated[float, Field(gt=-LARGEST, lt=LARGEST)]
_Rows = list[dict[str, Any]]


class RegimesRequest(Schema):
    """Operating points to sort into regimes."""

    points: list[dict[Name, _Value | None]] = Field(min_length=1, description="Each point's values, by name.")
    options: RegimeOptions | None = None


class RegimesReply(BaseModel):
    """The regimes that were found, and the regime of each point. Each table is a list of rows."""

    labels: list[int] = Field(description="By point, its regime's place in `names`; -1 if unlike all `known` ones.")
    names: list[str]
    regimes: _Rows = Field(description="Each one's share of the points, and a description.")
    spans: _Rows = Field(description="Each point's `distance` from its regime's centre, where 1 is the edge.")
    variables: _Rows
    drivers: _Rows
    scores: _Rows
    loadings: _Rows
    explained: dict[str, float] = Field(description="Each principal component's share of the variance.")
    known: KnownRegimes = Field(description="Send it back as an option to label new points.")
    advice: list[str]


# Simulated points that alternate between two feed rates, with a little scatter.
_EXAMPLE_POINTS = [{"feed": 100 + 40 * (i % 2) + i % 7, "temperature": 80 + i % 5} for i in range(24)]
_EXAMPLES = {"two rates": {"points": _EXAMPLE_POINTS}}


@router.post(
    "/regimes",
    response_model=RegimesReply,
    responses=problem_responses(400, 401, 413, 422),
    openapi_extra=request_body(RegimesRequest, _EXAMPLES),
)
def regimes(service: TheService, body: JsonBody) -> Response:
    """Sort points into operating regimes, numbered from 0 by size. A null or absent value is unknown."""
    request = validate(RegimesRequest, body)
    names = set[str]().union(*request.points)
    if len(request.points) * len(names) > _MAX_CELLS:
        raise InputError(f"points: over {_MAX_CELLS:,} values. Send fewer, and use the same names in every point.")
    # The columns are sorted, so that the order of the keys does not change the result.
    points = pd.DataFrame(request.points, dtype=float).sort_index(axis=1)

    future = service.executor.submit(task.run, points, request.options)
    remedy = "Send fewer points or variables, or raise the service's time limit"
    return json_reply(result_of(future, "The search was given up", remedy))
