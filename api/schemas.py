"""Fields that several requests share."""

from datetime import datetime
from typing import Annotated, Any

from pydantic import PlainValidator

from recon.model.document import Document


def _name_or_document(value: object) -> object:
    if not isinstance(value, str | dict):
        raise ValueError("expected a flowsheet's name, or the document itself.")
    return value


def _time(given: object) -> datetime:
    try:
        time = datetime.fromisoformat(given)  # type: ignore[arg-type]
        if 1900 <= time.year <= 2200:
            return time
    except (TypeError, ValueError):
        pass
    raise ValueError(f"expected an ISO 8601 time, such as 2024-05-01T06:00:00Z; found {given!r:.40}.")


FlowsheetField = Annotated[Any, PlainValidator(_name_or_document, json_schema_input_type=str | Document)]
Time = Annotated[datetime, PlainValidator(_time, json_schema_input_type=datetime)]
