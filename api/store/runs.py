"""Stored runs: what was asked, of which flowsheet and which recon, and the reply byte for byte."""

import zlib
from collections import Counter
from typing import Annotated, Any, NamedTuple

from pydantic import BaseModel, Field
from pydantic_core import to_json
from sqlalchemy import ColumnElement, select

from recon import Results
from recon.reconciliation.request import Options

from .. import VERSION
from ..schemas import Described
from .common import (
    Missing,
    Paging,
    Period,
    StoredTime,
    delete_rows,
    document,
    keep_document,
    label,
    new_id,
    now,
    packed,
    page,
)
from .database import Store
from .flowsheets import Edition
from .tables import runs
from .trends import Points

_SUMMARY = runs.c[
    "number", "id", "created", "flowsheet", "version", "recon_version", "options", "statuses", "repeat_of"
]
_AT_ONCE = 200  # runs deleted in one write


class RunSummary(BaseModel):
    id: str
    created: StoredTime
    flowsheet: str
    version: int | None = Field(description="Null for a built-in flowsheet, or one that was sent with the request.")
    recon_version: str
    options: Annotated[dict[str, Any], Described(Options)]
    statuses: dict[str, int] = Field(description="The number of spans with each status.")
    repeat_of: str | None


class RunFilter(Period):
    flowsheet: str | None = None

    def conditions(self) -> list[ColumnElement[bool]]:
        named = [] if self.flowsheet is None else [runs.c.flowsheet == label(self.flowsheet)]
        return [*named, *self.holds(runs.c.created)]


class RunQuery(RunFilter, Paging):
    pass


class RunInputs(NamedTuple):
    summary: RunSummary
    document: bytes
    spans: bytes


def save(
    store: Store,
    edition: Edition,
    spans: list[Any],
    options: dict[str, Any],
    results: Results,
    reply: bytes,
    repeat_of: str | None = None,
) -> bytes:
    """The reply, with the run's id in it. `spans` are as they were sent."""
    id, rows, content = new_id(), Points(edition, results), edition.content
    reply = reply.replace(b'"run":null', b'"run":"%b"' % id.encode(), 1)
    row = {
        "id": id,
        "flowsheet": edition.name,
        "version": edition.version,
        "recon_version": VERSION,
        "options": options,
        "statuses": Counter(rows.statuses),
        "repeat_of": repeat_of,
        "spans": packed(to_json(spans, inf_nan_mode="strings")),  # as null, infinity would repeat as "missing"
        "reply": packed(reply),
    }
    with store.writing() as connection:
        row |= {"created": now(), "digest": keep_document(connection, content)}
        rows.insert(connection, run=connection.execute(runs.insert().returning(runs.c.number), row).scalar_one())
    return reply


def listed(store: Store, asked: RunQuery) -> tuple[list[RunSummary], int | None]:
    with store.reading() as connection:
        rows, cursor = page(connection, runs, select(*_SUMMARY).where(*asked.conditions()), asked)
    return list(map(_summary, rows)), cursor


def reply(store: Store, id: str) -> tuple[RunSummary, bytes]:
    row = _one(store, id, runs.c.reply)
    return _summary(row), zlib.decompress(row.reply)


def inputs(store: Store, id: str) -> RunInputs:
    row = _one(store, id, runs.c.spans, runs.c.digest)
    with store.reading() as connection:
        return RunInputs(_summary(row), document(connection, row.digest), zlib.decompress(row.spans))


def delete(store: Store, id: str) -> None:
    if not delete_rows(store, runs, [runs.c.id == label(id)], _AT_ONCE):
        raise _missing(id)


def delete_many(store: Store, asked: RunFilter) -> int:
    return delete_rows(store, runs, asked.conditions(), _AT_ONCE)


def _one(store: Store, id: str, *columns: Any) -> Any:
    with store.reading() as connection:
        if (row := connection.execute(select(*_SUMMARY, *columns).where(runs.c.id == label(id))).first()) is None:
            raise _missing(id)
    return row


def _missing(id: str) -> Missing:
    return Missing(f"There is no run '{label(id)}'. GET /runs lists them.")


def _summary(row: Any) -> RunSummary:
    return RunSummary.model_validate(row, from_attributes=True)
