"""POST /reconcile: reconciles spans of readings, and stores the run if asked."""

from typing import Any

from fastapi import APIRouter, Request, Response
from pydantic import Field

from recon.reconciliation.request import Options, Span
from recon.results.contents import contents_of
from recon.results.reply import Reply
from recon.schema import Schema, validate

from ..http.bodies import JsonBody
from ..http.openapi import request_body
from ..http.problems import problem_responses
from ..http.replies import chunked_json_reply, json_reply
from ..limits import check_reply_size, make_abort_check, require_within_limit
from ..schemas import FlowsheetField
from ..service import Service, TheService
from ..store import runs
from ..store.flowsheets import NamedFlowsheet

router = APIRouter()


class ReconcileRequest(Schema):
    """A flowsheet, and the spans to reconcile on it."""

    flowsheet: FlowsheetField = Field(description="A document, a stored name, `name@version` or a built-in name.")
    spans: list[Span] = Field(min_length=1)
    options: Options = Field(default_factory=Options)
    store: bool = Field(False, description="Keep the request and its reply as a run, whose id is the reply's `run`.")


EXAMPLE_FLOWSHEET = {
    "format": 1,
    "name": "line",
    "units": {
        "pump": {"kind": "process", "inlets": ["suction"], "outlets": ["discharge"]},
        "filter": {"kind": "process", "inlets": ["discharge"], "outlets": ["product"]},
    },
    "sensors": {
        "FI1": {"measures": "suction.flow", "tolerance": "2%"},
        "FI2": {"measures": "discharge.flow", "tolerance": "2%"},
        "FI3": {"measures": "product.flow", "sigma": 0.5},
    },
}
_EXAMPLES = {
    "a built-in flowsheet": {
        "flowsheet": "cooling_water",
        "spans": [
            {
                "id": "morning",
                "readings": {"FI1": 101.9, "FI2": 64.5, "FI3": 34.7, "FI4": 64.2, "FI5": 36.4, "FI6": 98.9},
            }
        ],
    },
    "a document, with a faulty meter": {
        "flowsheet": EXAMPLE_FLOWSHEET,
        "spans": [{"readings": {"FI1": 50.2, "FI2": 57.9, "FI3": {"value": 49.8, "sigma": 0.4}}}],
        "options": {"gross_errors": "serial", "alpha": 0.05},
    },
}


@router.post(
    "/reconcile",
    response_model=Reply,
    responses=problem_responses(400, 401, 404, 413, 422),
    openapi_extra=request_body(ReconcileRequest, _EXAMPLES),
)
def reconcile(http_request: Request, service: TheService, body: JsonBody) -> Response:
    """Reconcile spans of readings against a flowsheet. One failed span does not fail the others."""
    # The spans are counted first, since it takes long to validate many.
    if isinstance(body, dict) and isinstance(body.get("spans"), list):
        span_count = len(body["spans"])
        require_within_limit(span_count, "max_spans", service.settings, "spans: they number", "Send fewer at a time")
    request = validate(ReconcileRequest, body)
    named = service.flowsheet_cache.find(request.flowsheet)
    return reconcile_and_reply(http_request, service, named, request, body["spans"])


def reconcile_and_reply(
    http_request: Request,
    service: Service,
    named: NamedFlowsheet,
    request: ReconcileRequest,
    sent_spans: list[Any],
    repeat_of: str | None = None,
) -> Response:
    """Reconcile a request's spans on the service's workers, and store the run if the request says so.

    Parameters
    ----------
    http_request : Request
        The HTTP request. If its caller hangs up, the spans that are left are dropped.
    service : Service
        The service.
    named : NamedFlowsheet
        The flowsheet to use.
    request : ReconcileRequest
        The validated body.
    sent_spans : list
        The same spans as they came, which is how a run keeps them.
    repeat_of : str, optional
        The id of the stored run that this one repeats.

    Returns
    -------
    Response
        The JSON of a Reply.
    """
    check_reply_size(named.flowsheet, len(request.spans), service.settings)
    results = named.flowsheet.reconcile(
        request.spans,
        workers=service.executor,
        progress=make_abort_check(http_request, service.settings),
        **request.options.model_dump(),
    )
    service.metrics.count_spans(results)

    chunks = contents_of(results).json()
    if not request.store:
        return chunked_json_reply(chunks)
    reply_with_id = runs.save(
        service.store,
        named,
        spans=sent_spans,
        options=request.options.model_dump(mode="json"),
        results=results,
        reply=b"".join(chunks),
        repeat_of=repeat_of,
    )
    return json_reply(reply_with_id)
