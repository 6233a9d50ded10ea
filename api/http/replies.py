"""The shapes that many routes answer in: pages, JSON and CSV.

A route that may give much returns a Response from here, and names its model only as its `response_model`. FastAPI then
describes the reply by that model, but does not spend the time to check and convert it.
"""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from typing import Any, Generic, Literal, TypeVar

import orjson
from fastapi import Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, Field

from recon.history.reading.history import escape_formula

from ..store.paging import TablePage

# The `responses` that tell OpenAPI that a route may answer in CSV.
CSV_RESPONSES: dict[int | str, dict[str, Any]] = {200: {"content": {"text/csv": {}}}}

# A longer reply is sent as it is made. Held whole, it would be copied four times on its way out.
_STREAM_ABOVE_BYTES = 1_000_000

ItemT = TypeVar("ItemT")


class Page(BaseModel, Generic[ItemT]):
    """One page of a list."""

    items: list[ItemT]
    next: int | str | None = Field(description="The `cursor` for the next page; null on the last.")


class Deleted(BaseModel):
    """How many things were deleted."""

    deleted: int


def json_reply(content: Any, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    """Make a JSON reply.

    Parameters
    ----------
    content : Any
        JSON values, in which NaN is written as null. Bytes are taken to be JSON already.
    status : int, default 200
        The status code.
    headers : mapping of str to str, optional
        More headers for the reply.

    Returns
    -------
    Response
        The reply.
    """
    body = content if isinstance(content, bytes) else orjson.dumps(content)
    return Response(body, status, headers, "application/json")


def chunked_json_reply(chunks: Iterator[bytes]) -> Response:
    """Make a reply of JSON that is written in parts. It is sent whole if it is short, and otherwise streamed."""
    head = []
    size = 0
    for chunk in chunks:
        head.append(chunk)
        size += len(chunk)
        if size > _STREAM_ABOVE_BYTES:
            return StreamingResponse(chain([b"".join(head)], chunks), media_type="application/json")
    return json_reply(b"".join(head))


def csv_reply(rows: Iterable[Mapping[str, Any]], columns: Iterable[str], headers: Mapping[str, str]) -> Response:
    """Make a CSV reply. Text that a spreadsheet would run as a formula is marked as text.

    Parameters
    ----------
    rows : iterable of mapping
        Each row's cells, by column. A cell that is absent or None is left empty, and other keys are ignored.
    columns : iterable of str
        The columns, in order.
    headers : mapping of str to str
        More HTTP headers for the reply.

    Returns
    -------
    Response
        The reply.
    """
    text = io.StringIO()
    writer = csv.DictWriter(text, list(columns), extrasaction="ignore", lineterminator="\r\n")
    writer.writeheader()
    for row in rows:
        writer.writerow({key: escape_formula(cell) if isinstance(cell, str) else cell for key, cell in row.items()})
    return Response(text.getvalue(), headers=headers, media_type="text/csv")


def table_reply(page: TablePage, format: Literal["json", "csv"], columns: Iterable[str]) -> Response:
    """Make the reply for one page of a table.

    Parameters
    ----------
    page : TablePage
        The rows, and the cursor for the next page.
    format : {"json", "csv"}
        As CSV, the cursor goes in the header `Next-Cursor`.
    columns : iterable of str
        The columns of the CSV, in order.

    Returns
    -------
    Response
        The reply.
    """
    if format == "json":
        return json_reply(page)
    headers = {}
    if page["next"] is not None:
        headers["Next-Cursor"] = str(page["next"])
    return csv_reply(page["items"], columns, headers)
