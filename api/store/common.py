"""Times, names, pages and documents: what every part of the store has in common."""

import hashlib
import secrets
import time
import zlib
from datetime import datetime
from typing import Annotated, Any

from pydantic import BeforeValidator, Field
from sqlalchemy import ColumnElement, Connection, Row, Select, Table, exists, select

from recon.live.clock import micros, moment
from recon.schema import Schema

from ..schemas import Time
from .database import Store
from .errors import NotFound
from .tables import documents, flowsheets, monitors, points, runs

LARGEST_NUMBER = 2**63 - 1
StoredTime = Annotated[datetime, BeforeValidator(lambda time: moment(time) if isinstance(time, int) else time)]


class Period(Schema):
    since: Time | None = Field(None, description="From this time on. One without a zone is taken as UTC.")
    until: Time | None = Field(None, description="Before this time.")

    def holds(self, column: ColumnElement[int]) -> list[ColumnElement[bool]]:
        return [
            *([column >= micros(self.since)] if self.since else []),
            *([column < micros(self.until)] if self.until else []),
        ]


class Paging(Period):
    limit: int = Field(100, ge=1, le=1000)
    cursor: int | None = Field(None, ge=0, le=LARGEST_NUMBER, description="The `next` of the page before.")


def page(
    connection: Connection, table: Table, query: Select[*tuple[Any, ...]], paging: Paging, newest_first: bool = True
) -> tuple[list[Row[*tuple[Any, ...]]], int | None]:
    """Some rows, and the cursor for the rest. Rows that are added meanwhile shift nothing."""
    number = table.c.number
    if paging.cursor is not None:
        query = query.where(number < paging.cursor if newest_first else number > paging.cursor)
    rows = connection.execute(query.order_by(number.desc() if newest_first else number).limit(paging.limit + 1)).all()
    return list(rows[: paging.limit]), rows[paging.limit - 1].number if len(rows) > paging.limit else None


def now() -> int:
    return time.time_ns() // 1000


def new_id() -> str:
    return secrets.token_hex(12)


def label(text: str) -> str:
    """Text that either database can hold and index."""
    return text.replace("\0", "\ufffd")[:200]


def packed(content: bytes) -> bytes:
    return zlib.compress(content, 1)


def digest_of(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def keep_document(connection: Connection, content: bytes) -> str:
    digest = digest_of(content)
    if not connection.scalar(select(documents.c.digest).where(documents.c.digest == digest)):
        connection.execute(documents.insert(), {"digest": digest, "content": packed(content)})
    return digest


def document(connection: Connection, digest: str) -> bytes:
    content = connection.scalar(select(documents.c.content).where(documents.c.digest == digest))
    if content is None:
        raise NotFound("It has just been deleted.")
    return zlib.decompress(content)


def delete_rows(store: Store, table: Table, conditions: list[ColumnElement[bool]], at_once: int) -> int:
    """In many short writes, so that others' writes get their turn."""
    some, count = table.delete().where(table.c.number.in_(select(table.c.number).where(*conditions).limit(at_once))), 0
    while True:
        with store.writing() as connection:
            count += (deleted := connection.execute(some).rowcount)
            if deleted < at_once:
                drop_unused_documents(connection)
                return count


def drop_unused_documents(connection: Connection) -> None:
    users = (flowsheets.c.digest, runs.c.digest, monitors.c.digest, points.c.layout)
    connection.execute(documents.delete().where(*(~exists().where(user == documents.c.digest) for user in users)))


from .errors import Conflict as Conflict  # noqa: E402  # OLD-NAME

Missing = NotFound  # OLD-NAME
