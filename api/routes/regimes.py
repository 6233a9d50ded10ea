"""POST /regimes."""

from typing import Annotated, Any

import pandas as pd
from fastapi import APIRouter, Depends, Response
from pydantic import BaseModel, Field

from recon.errors import InputError
from recon.model.document import LARGEST, Name
from recon.parallel.workers import result_of
from recon.regimes import task
from recon.regimes.find import RegimeOptions
from recon.regimes.known import KnownRegimes
from recon.schema import Schema, validate

from ..http.access import json_body
from ..http.openapi import request_body
from ..http.problems import documented
from ..http.replies import json_reply
from ..service import TheService

router = APIRouter()
_MOST_CELLS = 10_000_000
Table = list[dict[str, Any]]


class RegimesRequest(Schema):
    points: list[dict[Name, Annotated[float, Field(gt=-LARGEST, lt=LARGEST)] | None]] = Field(min_length=1)
    options: RegimeOptions | None = None


class RegimesReply(BaseModel):
    labels: list[int] = Field(description="By point, its regime's place in `names`; -1 if unlike all `known` ones.")
    names: list[str]
    regimes: Table = Field(description="Each one's share of the points, and a description.")
    spans: Table = Field(description="Each point's `distance` from its regime's centre, where 1 is the edge.")
    variables: Table
    drivers: Table
    scores: Table
    loadings: Table
    explained: dict[str, float] = Field(description="Each principal component's share of the variance.")
    known: KnownRegimes = Field(description="Send it back as an option to label new points.")
    advice: list[str]


EXAMPLES = {
    "two rates": {"points": [{"feed": 100 + 40 * (at % 2) + at % 7, "temperature": 80 + at % 5} for at in range(24)]}
}


@router.post(
    "/regimes",
    response_model=RegimesReply,
    responses=documented(400, 401, 413, 422),
    openapi_extra=request_body(RegimesRequest, EXAMPLES),
)
def regimes(service: TheService, body: Annotated[Any, Depends(json_body)]) -> Response:
    """Sort points into operating regimes, numbered from 0 by size. A null or absent value is unknown."""
    request = validate(RegimesRequest, body)
    if len(request.points) * len({name for point in request.points for name in point}) > _MOST_CELLS:
        raise InputError(f"points: over {_MOST_CELLS:,} values. Send fewer, and use the same names in every point.")
    points = pd.DataFrame(request.points, dtype=float).sort_index(axis=1)
    future = service.executor.submit(task.run, points, request.options)
    remedy = "Send fewer points or variables, or raise the service's time limit"
    return json_reply(result_of(future, "The search was given up", remedy))
