"""POST /regimes."""

from typing import Annotated, Any

import orjson
import pandas as pd
from fastapi import APIRouter, Depends, Response
from pydantic import BaseModel, ConfigDict, Field

from recon.errors import InputError
from recon.model.document import LARGEST, Name
from recon.schema import Schema, validate
from recon.studies.regimes.finding import RegimeSettings, find_regimes
from recon.studies.regimes.known import UNLIKE

from .access import json_body
from .openapi import request_body
from .problems import documented

router = APIRouter()
_MOST_CELLS = 10_000_000


class RegimesRequest(Schema):
    points: list[dict[Name, Annotated[float, Field(gt=-LARGEST, lt=LARGEST)] | None]] = Field(min_length=1)
    options: RegimeSettings | None = None


class RegimesReply(BaseModel):
    """Also the further keys of a study's `regimes`, such as `drivers`, `scores`, `loadings` and `known`."""

    model_config = ConfigDict(extra="allow")

    labels: list[int] = Field(description="By point, its regime's place in `names`; -1 if unlike all `known` ones.")
    names: list[str]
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
def regimes(body: Annotated[Any, Depends(json_body)]) -> Response:
    """Sort points into operating regimes, numbered from 0 by size. A null or absent value is unknown."""
    request = validate(RegimesRequest, body)
    if len(request.points) * len({name for point in request.points for name in point}) > _MOST_CELLS:
        raise InputError(f"points: over {_MOST_CELLS:,} values. Send fewer, and use the same names in every point.")
    found = find_regimes(pd.DataFrame(request.points, dtype=float).sort_index(axis=1), request.options)
    if lost := list(found.spans["reason"].loc[lambda reason: reason != ""].items()):
        raise InputError(
            *(f"points[{at}]: a point {why} has no regime. Complete or remove it." for at, why in lost[:20])
        )
    names = [regime.name for regime in found.known.regimes]
    number = {name: at for at, name in enumerate(names)} | {UNLIKE: -1}
    reply = {"labels": [number[name] for name in found.labels], "names": names} | found.to_dict()
    return Response(orjson.dumps(reply), media_type="application/json")
