"""POST /reconcile."""

from typing import Annotated, Any

from fastapi import APIRouter, Depends, Request, Response
from pydantic import Field

from recon.reconciliation.request import Options, Span
from recon.results.contents import contents_of
from recon.results.reply import Reply
from recon.schema import Schema, validate

from ..http.access import json_body
from ..http.openapi import request_body
from ..http.problems import documented
from ..http.replies import json_reply, pieces_reply
from ..limits import require, require_modest_reply, watch
from ..schemas import FlowsheetField
from ..service import Service, TheService
from ..store import runs
from ..store.flowsheets import Edition

router = APIRouter()


class ReconcileRequest(Schema):
    flowsheet: FlowsheetField
    spans: list[Span] = Field(min_length=1)
    options: Options = Field(default_factory=Options)
    store: bool = False


LINE = {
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
EXAMPLES = {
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
        "flowsheet": LINE,
        "spans": [{"readings": {"FI1": 50.2, "FI2": 57.9, "FI3": {"value": 49.8, "sigma": 0.4}}}],
        "options": {"gross_errors": "serial", "alpha": 0.05},
    },
}


@router.post(
    "/reconcile",
    response_model=Reply,
    responses=documented(400, 401, 404, 413, 422),
    openapi_extra=request_body(ReconcileRequest, EXAMPLES),
)
def reconcile(request: Request, service: TheService, body: Annotated[Any, Depends(json_body)]) -> Response:
    """Reconcile spans of readings against a flowsheet. One failed span does not fail the others."""
    if isinstance(body, dict) and isinstance(body.get("spans"), list):
        require(len(body["spans"]), "max_spans", service.settings, "spans: they number", "Send fewer at a time")
    asked = validate(ReconcileRequest, body)
    return answer(request, service, service.library.find(asked.flowsheet), asked, body["spans"])


def answer(
    request: Request,
    service: Service,
    edition: Edition,
    asked: ReconcileRequest,
    sent: Any,
    repeat_of: str | None = None,
) -> Response:
    """`sent` are the request's spans as they came, which is how a run keeps them."""
    require_modest_reply(edition.flowsheet, len(asked.spans), service.settings)
    results = edition.flowsheet.reconcile(
        asked.spans, workers=service.executor, progress=watch(request, service.settings), **asked.options.model_dump()
    )
    service.metrics.count_spans(results)
    pieces = contents_of(results).json()
    if not asked.store:
        return pieces_reply(pieces)
    reply, options = b"".join(pieces), asked.options.model_dump(mode="json")
    return json_reply(runs.save(service.store, edition, sent, options, results, reply, repeat_of))
