"""GET /trend: one variable, sensor or KPI through time.

The models here describe the reply and give the CSV its columns. `store/trends.py` makes the points themselves.
"""

from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, Field

from ..http.problems import problem_responses
from ..http.replies import CSV_RESPONSES, Page, table_reply
from ..service import TheService
from ..store.trends import TrendKind, TrendQuery, read_trend

router = APIRouter(tags=["runs"], responses=problem_responses(404))


class Point(BaseModel):
    """What every point of a trend says about its span."""

    time: datetime = Field(description="The span's start, else its end, else when it was stored.")
    run: str | None = Field(description="Null in a monitor.")
    version: int | None = Field(description="That of the flowsheet, if it is a stored one.")
    span: str = Field(description="Its id.")
    start: datetime | None
    end: datetime | None
    status: str = Field(description="That of the span.")
    uom: str | None


class EstimatePoint(Point):
    """A variable or a KPI in one span."""

    value: float | None
    sigma: float | None


class SensorPoint(Point):
    """A sensor in one span."""

    measured: float | None
    reconciled: float | None
    test: float | None
    sensor_status: str | None


class Trend(Page[EstimatePoint | SensorPoint]):
    """One page of a trend, in order of time."""

    kind: TrendKind
    name: str


@router.get("/trend", response_model=Trend, responses=CSV_RESPONSES)
def get_trend(service: TheService, query: Annotated[TrendQuery, Query()]) -> Response:
    """Return one variable, sensor or KPI through time: in a flowsheet's stored runs, in one run, or in a monitor."""
    page = read_trend(service.store, query)
    point_model = SensorPoint if page["kind"] == "sensor" else EstimatePoint
    return table_reply(page, query.format, point_model.model_fields)
