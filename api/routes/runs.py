"""/runs: lists, exports, repeats and deletes the /reconcile requests that were stored."""

import json
from collections.abc import Iterator
from typing import Annotated, Any

import orjson
from fastapi import APIRouter, Depends, Query, Request, Response
from pydantic import BaseModel, Field

from recon.errors import InputError
from recon.model.document import Document
from recon.reconciliation.request import Options, Span
from recon.results.reply import Reply
from recon.schema import Schema, validate

from ..http.bodies import hold_slot
from ..http.problems import problem_responses
from ..http.replies import CSV_RESPONSES, Deleted, Page, csv_reply, json_reply
from ..service import TheService
from ..store import runs
from ..store.flowsheets import NamedFlowsheet
from ..store.runs import RunFilter, RunQuery, RunSummary
from .reconcile import ReconcileRequest, reconcile_and_reply

router = APIRouter(tags=["runs"], responses=problem_responses(404))

# The columns of results.csv. Each row fills those that its kind has.
_SPAN_COLUMNS = ("span", "start", "end", "status")
_ESTIMATE_COLUMNS = ("kind", "name", "value", "sigma", "uom", "class")
_SENSOR_COLUMNS = ("measured", "reconciled", "test", "sensor_status")
# The key of a span's result under which each kind of row is found.
_RESULT_KEYS = {"variable": "variables", "sensor": "sensors", "kpi": "kpis"}


class StoredRun(Reply):
    """The reply that a stored run was given."""

    stored: RunSummary


class RepeatQuery(Schema):
    """The query parameters that say how to repeat a run."""

    store: bool = Field(False, description="Keep the repeat as a run of its own.")
    flowsheet: str | None = Field(None, description="Another flowsheet or version to use. Default: the run's own.")


class RunRequest(BaseModel):
    """A body for POST /reconcile that needs nothing from this service's store."""

    flowsheet: Document
    spans: list[Span]
    options: Options


@router.get("/runs")
def list_runs(service: TheService, query: Annotated[RunQuery, Query()]) -> Page[RunSummary]:
    """List the stored runs, the newest first. The times are those at which they were stored."""
    page = runs.list_runs(service.store, query)
    return Page(items=page.items, next=page.next)


@router.delete("/runs")
def delete_runs(service: TheService, query: Annotated[RunFilter, Query()]) -> Deleted:
    """Delete the runs that were stored before `until`, which must be given."""
    if query.until is None:
        raise InputError("until: it is missing. Give the time before which runs are to be deleted.")
    return Deleted(deleted=runs.delete_many(service.store, query))


@router.get("/runs/{id}", response_model=StoredRun)
def get_run(service: TheService, id: str) -> Response:
    """Return a run's reply as it was given, and under `stored` where it came from."""
    output = runs.get_output(service.store, id)
    # The reply may be large, so the key is added to it without parsing it.
    before_closing_brace = output.reply_json[:-1]
    return json_reply(b'%b,"stored":%b}' % (before_closing_brace, output.summary.model_dump_json().encode()))


@router.get("/runs/{id}/request", response_model=RunRequest)
def export_run_request(service: TheService, id: str) -> Response:
    """Return a body for POST /reconcile, with the whole flowsheet in it, that repeats the run on any service."""
    inputs = runs.get_inputs(service.store, id)
    body = {
        "flowsheet": orjson.Fragment(inputs.document_json),
        "spans": orjson.Fragment(inputs.spans_json),
        "options": inputs.summary.options,
    }
    return json_reply(body)


@router.get("/runs/{id}/results.csv", response_class=Response, responses=CSV_RESPONSES)
def export_run_table(service: TheService, id: str) -> Response:
    """Return a run's results as CSV, with a row for each variable, sensor and KPI of each span."""
    output = runs.get_output(service.store, id)
    rows = _table_rows(orjson.loads(output.reply_json)["results"])
    headers = {"Content-Disposition": f'attachment; filename="run-{output.summary.id}.csv"'}
    return csv_reply(rows, _SPAN_COLUMNS + _ESTIMATE_COLUMNS + _SENSOR_COLUMNS, headers)


@router.post(
    "/runs/{id}/repeat",
    response_model=Reply,
    responses=problem_responses(413),
    dependencies=[Depends(hold_slot)],  # it has no body, but it does as much work as a request that has
)
def repeat_run(http_request: Request, service: TheService, id: str, query: Annotated[RepeatQuery, Query()]) -> Response:
    """Reconcile the same spans again, with the same options."""
    inputs = runs.get_inputs(service.store, id)
    summary = inputs.summary
    if query.flowsheet is None:
        flowsheet = service.flowsheet_cache.from_document(orjson.loads(inputs.document_json))
        named = NamedFlowsheet(name=summary.flowsheet, version=summary.version, flowsheet=flowsheet)
    else:
        named = service.flowsheet_cache.find(query.flowsheet)

    spans = json.loads(inputs.spans_json)  # unlike orjson, it keeps integers of any size as they were sent
    body = {"flowsheet": named.name, "spans": spans, "options": summary.options, "store": query.store}
    request = validate(ReconcileRequest, body)
    return reconcile_and_reply(http_request, service, named, request, spans, repeat_of=summary.id)


@router.delete("/runs/{id}", status_code=204)
def delete_run(service: TheService, id: str) -> None:
    """Delete a run, with its points in trends."""
    runs.delete(service.store, id)


def _table_rows(results: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """Yield the rows of results.csv from the `results` of a stored reply."""
    for result in results:
        span = {"span": result["id"], "start": result["start"], "end": result["end"], "status": result["status"]}
        if result["status"] == "failed":  # it has a row of its own, so that it is not missed
            yield span
        for kind, key in _RESULT_KEYS.items():
            for name, entry in result[key].items():
                # `status` is the span's, so a sensor's own goes in another column.
                yield {**entry, **span, "kind": kind, "name": name, "sensor_status": entry.get("status")}
