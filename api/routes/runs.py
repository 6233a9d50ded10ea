"""/runs and /trend."""

import json
from collections.abc import Iterator
from datetime import datetime
from typing import Annotated, Any

import orjson
from fastapi import APIRouter, Depends, Query, Request, Response
from pydantic import BaseModel, Field

from recon.errors import InputError
from recon.model.document import Document
from recon.reconciliation.request import Options, Span
from recon.results.reply import Reply
from recon.schema import Schema, validate

from ..http.access import turn
from ..http.problems import documented
from ..http.replies import CSV, Deleted, Page, csv_reply, json_reply, table_reply
from ..service import TheService
from ..store import runs, trends
from ..store.flowsheets import Edition
from ..store.runs import RunFilter, RunQuery, RunSummary
from ..store.trends import TrendQuery
from .reconcile import ReconcileRequest, answer

router = APIRouter(tags=["runs"], responses=documented(404))

_SPAN = ("span", "start", "end", "status")
_COLUMNS = (*_SPAN, "kind", "name", "value", "sigma", "uom", "class", *trends.FIELDS["sensor"])


class StoredRun(Reply):
    stored: RunSummary


class Repeat(Schema):
    store: bool = Field(False, description="Keep the repeat as a run of its own.")
    flowsheet: str | None = Field(None, description="Another flowsheet or version to use. Default: the run's own.")


class RunRequest(BaseModel):
    flowsheet: Document
    spans: list[Span]
    options: Options


class Point(BaseModel):
    time: datetime = Field(description="The span's start, else its end, else when it was stored.")
    run: str | None = Field(description="Null in a monitor.")
    version: int | None
    span: str = Field(description="Its id.")
    start: datetime | None
    end: datetime | None
    status: str
    uom: str | None


class EstimatePoint(Point):
    """Of a variable or KPI."""

    value: float | None
    sigma: float | None


class SensorPoint(Point):
    measured: float | None
    reconciled: float | None
    test: float | None
    sensor_status: str | None


class Trend(Page[EstimatePoint | SensorPoint]):
    kind: trends.Kind
    name: str


@router.get("/runs")
def list_runs(service: TheService, asked: Annotated[RunQuery, Query()]) -> Page[RunSummary]:
    """The newest first. The times are those at which they were stored."""
    items, cursor = runs.listed(service.store, asked)
    return Page(items=items, next=cursor)


@router.delete("/runs")
def delete_runs(service: TheService, asked: Annotated[RunFilter, Query()]) -> Deleted:
    """Delete those stored before `until`."""
    if asked.until is None:
        raise InputError("until: it is missing. Give the time before which runs are to be deleted.")
    return Deleted(deleted=runs.delete_many(service.store, asked))


@router.get("/runs/{id}", response_model=StoredRun)
def get_run(service: TheService, id: str) -> Response:
    """The reply as it was given, and under `stored` where it came from."""
    summary, reply = runs.reply(service.store, id)
    return json_reply(b'%b,"stored":%b}' % (reply[:-1], summary.model_dump_json().encode()))


@router.get("/runs/{id}/request", response_model=RunRequest)
def export_run_request(service: TheService, id: str) -> Response:
    """A body for POST /reconcile, with the whole flowsheet in it, that repeats the run on any service."""
    summary, document, spans = runs.inputs(service.store, id)
    parts = {"flowsheet": orjson.Fragment(document), "spans": orjson.Fragment(spans), "options": summary.options}
    return json_reply(parts)


@router.get("/runs/{id}/results.csv", response_class=Response, responses=CSV)
def export_run_table(service: TheService, id: str) -> Response:
    """A row for each variable, sensor and KPI of each span."""
    summary, reply = runs.reply(service.store, id)
    headers = {"Content-Disposition": f'attachment; filename="run-{summary.id}.csv"'}
    return csv_reply(_rows(orjson.loads(reply)["results"]), _COLUMNS, headers)


@router.post("/runs/{id}/repeat", response_model=Reply, responses=documented(413), dependencies=[Depends(turn)])
def repeat_run(request: Request, service: TheService, id: str, asked: Annotated[Repeat, Query()]) -> Response:
    """Reconcile the same spans again, with the same options."""
    summary, document, spans = runs.inputs(service.store, id)
    if asked.flowsheet is None:
        edition = Edition(summary.flowsheet, summary.version, service.library.checked(orjson.loads(document)))
    else:
        edition = service.library.find(asked.flowsheet)
    body = {"flowsheet": edition.name, "spans": json.loads(spans), "options": summary.options, "store": asked.store}
    return answer(request, service, edition, validate(ReconcileRequest, body), body["spans"], repeat_of=summary.id)


@router.delete("/runs/{id}", status_code=204)
def delete_run(service: TheService, id: str) -> None:
    runs.delete(service.store, id)


@router.get("/trend", response_model=Trend, responses=CSV)
def get_trend(service: TheService, asked: Annotated[TrendQuery, Query()]) -> Response:
    """One variable, sensor or KPI through time: in a flowsheet's stored runs, in one run, or in a monitor."""
    page = trends.trend(service.store, asked)
    return table_reply(page, asked.format, (SensorPoint if page["kind"] == "sensor" else EstimatePoint).model_fields)


def _rows(results: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    for result in results:
        span = {"span": result["id"]} | {key: result[key] for key in _SPAN[1:]}
        if result["status"] == "failed":
            yield span
        for kind in trends.FIELDS:
            for name, entry in result[f"{kind}s"].items():
                yield entry | span | {"kind": kind, "name": name, "sensor_status": entry.get("status")}
