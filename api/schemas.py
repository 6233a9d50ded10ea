"""The types of field, the rule for names and the bounds on messages that several requests and replies share."""

import re
from datetime import datetime
from typing import Annotated, Any

from pydantic import GetJsonSchemaHandler, PlainValidator, TypeAdapter

from recon.errors import InputError
from recon.model.document import Document

# These keep an error's message readable, whatever the caller sent.
MAX_REQUEST_PROBLEMS = 20  # mistakes that one message lists
MAX_NAMES_IN_HINT = 20  # names that a message offers instead of a wrong one

_MAX_NAME_LENGTH = 100  # of a stored flowsheet or a monitor
# A name goes into paths of URLs, and before the @ of a version. Its first and last characters are letters, digits or _.
_NAME_PATTERN = re.compile(rf"\w([\w .-]{{0,{_MAX_NAME_LENGTH - 2}}}\w)?")

# A time outside these years is a mistake. Inside them, pandas can hold it to the nanosecond.
_FIRST_YEAR = 1900
_LAST_YEAR = 2200
_MAX_TIME_TEXT = 40  # characters of a wrong time that are searched and quoted; a right one has no more
# A URL's query turns the + of an offset into a space.
_SPACE_BEFORE_OFFSET = re.compile(r"T[\d:.]+ \d")


class OpenApiType:
    """An annotation that describes a field in OpenAPI by another type, without checking the field against it.

    It is for stored JSON, which is passed on as it is: `Annotated[dict[str, Any], OpenApiType(Options)]`.

    Parameters
    ----------
    described_by : type
        A model, or a union of models.
    """

    def __init__(self, described_by: Any) -> None:
        self._described_by = described_by

    def __get_pydantic_json_schema__(self, _: Any, handler: GetJsonSchemaHandler) -> Any:
        return handler(TypeAdapter(self._described_by).core_schema)


def require_name(name: str) -> None:
    """Raise InputError unless a flowsheet or a monitor may be stored under this name."""
    if not _NAME_PATTERN.fullmatch(name):
        raise InputError(
            f"name: {name[:_MAX_NAME_LENGTH]!r} will not do. Use up to {_MAX_NAME_LENGTH} letters, digits and "
            "underscores, with any spaces, dots and hyphens between them."
        )


def _require_name_or_document(value: object) -> object:
    """Check only the type. A document is checked later, by the cache that may know it already."""
    if not isinstance(value, str | dict):
        raise ValueError("expected a flowsheet's name, or the document itself.")
    return value


def _parse_time(given: object) -> datetime:
    """Read ISO 8601 and nothing else. Pydantic's own parser would take a bare year as seconds since 1970."""
    try:
        time = datetime.fromisoformat(given)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        time = None
    if time is not None and _FIRST_YEAR <= time.year <= _LAST_YEAR:
        return time

    problem = f"expected an ISO 8601 time, such as 2024-05-01T06:00:00Z; found {repr(given)[:_MAX_TIME_TEXT]}."
    if _SPACE_BEFORE_OFFSET.search(str(given)[:_MAX_TIME_TEXT]):
        problem += " In a URL, write + as %2B."
    raise ValueError(problem)


FlowsheetField = Annotated[Any, PlainValidator(_require_name_or_document, json_schema_input_type=str | Document)]
Time = Annotated[datetime, PlainValidator(_parse_time, json_schema_input_type=datetime)]
