"""The shapes that many routes answer in."""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from typing import Any, Generic, TypeVar

import orjson
from fastapi import Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, Field

from recon.history.reading.history import inert

_LONG = 1_000_000  # bytes
Item = TypeVar("Item")
CSV: dict[int | str, dict[str, Any]] = {200: {"content": {"text/csv": {}}}}


class Page(BaseModel, Generic[Item]):
    items: list[Item]
    next: int | str | None = Field(description="The `cursor` for the next page; null on the last.")


class Deleted(BaseModel):
    deleted: int


def json_reply(content: Any, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    """`content` may be JSON already."""
    return Response(
        content if isinstance(content, bytes) else orjson.dumps(content), status, headers, "application/json"
    )


def pieces_reply(pieces: Iterator[bytes]) -> Response:
    """JSON that is sent as it is made, if it is long. Held whole, it would be copied four times on its way out."""
    head, size = [], 0
    for piece in pieces:
        head.append(piece)
        if (size := size + len(piece)) > _LONG:
            return StreamingResponse(chain([b"".join(head)], pieces), media_type="application/json")
    return json_reply(b"".join(head))


def csv_reply(rows: Iterable[Mapping[str, Any]], columns: Iterable[str], headers: Mapping[str, str]) -> Response:
    writer = csv.DictWriter(text := io.StringIO(), list(columns), extrasaction="ignore", lineterminator="\r\n")
    writer.writeheader()
    writer.writerows({key: inert(cell) if isinstance(cell, str) else cell for key, cell in row.items()} for row in rows)
    return Response(text.getvalue(), headers=headers, media_type="text/csv")


def table_reply(page: dict[str, Any], format: str, columns: Iterable[str]) -> Response:
    """A page as JSON, or as CSV with the next page's cursor in a header."""
    if format == "json":
        return json_reply(page)
    return csv_reply(page["items"], columns, {} if page["next"] is None else {"Next-Cursor": str(page["next"])})
