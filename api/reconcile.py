"""POST /reconcile."""

import io
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Response
from pydantic import Field, PlainValidator

from recon.engine.spans import Options, Span
from recon.errors import InputError
from recon.model.document import Document
from recon.results.reply import Reply
from recon.schema import Schema, validate

from .access import json_body
from .openapi import request_body
from .problems import documented
from .service import TheService

router = APIRouter()


def _name_or_document(value: object) -> object:
    if not isinstance(value, str | dict):
        raise ValueError("expected a flowsheet's name, or the document itself.")
    return value


FlowsheetField = Annotated[Any, PlainValidator(_name_or_document, json_schema_input_type=str | Document)]


class ReconcileRequest(Schema):
    flowsheet: FlowsheetField
    spans: list[Span] = Field(min_length=1)
    options: Options = Field(default_factory=Options)
    store: bool = False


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
        "flowsheet": {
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
        },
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
def reconcile(service: TheService, body: Annotated[Any, Depends(json_body)]) -> Response:
    """Reconcile spans of readings against a flowsheet. One failed span does not fail the others."""
    request = validate(ReconcileRequest, body)
    if request.store:
        raise InputError("store: this service keeps no runs. Leave it out, and save the reply.")
    results = service.flowsheet(request.flowsheet).reconcile(
        request.spans, workers=service.executor, **request.options.model_dump()
    )
    results.write_json(reply := io.BytesIO())
    return Response(reply.getvalue(), media_type="application/json")
