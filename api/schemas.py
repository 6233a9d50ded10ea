"""Fields that several requests and replies share."""

import re
from datetime import datetime
from typing import Annotated, Any

from pydantic import GetJsonSchemaHandler, PlainValidator, TypeAdapter

from recon.errors import InputError
from recon.model.document import Document

_NAME = re.compile(r"\w([\w .-]{0,98}\w)?")


class Described:
    """Annotates stored JSON, which is passed on as it is, with the type that describes it in OpenAPI."""

    def __init__(self, kind: Any) -> None:
        self._kind = kind

    def __get_pydantic_json_schema__(self, _: Any, handler: GetJsonSchemaHandler) -> Any:
        return handler(TypeAdapter(self._kind).core_schema)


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
    hint = " In a URL, write + as %2B." if re.search(r"T[\d:.]+ \d", str(given)[:40]) else ""
    raise ValueError(f"expected an ISO 8601 time, such as 2024-05-01T06:00:00Z; found {given!r:.40}.{hint}")


FlowsheetField = Annotated[Any, PlainValidator(_name_or_document, json_schema_input_type=str | Document)]
Time = Annotated[datetime, PlainValidator(_time, json_schema_input_type=datetime)]


def require_name(name: str) -> None:
    if not _NAME.fullmatch(name):
        raise InputError(
            f"name: {name[:100]!r} will not do. Use up to 100 letters, digits and underscores, with any spaces, "
            "dots and hyphens between them."
        )
