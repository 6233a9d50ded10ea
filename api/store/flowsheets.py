"""Flowsheets by name, in versions that never change."""

from dataclasses import dataclass
from functools import cached_property

import orjson
from pydantic import BaseModel
from sqlalchemy import Connection, bindparam, func, select

from recon import Flowsheet
from recon.errors import listing
from recon.live.clock import moment

from .common import Conflict, Missing, StoredTime, digest_of, drop_unused_documents, keep_document, label, now
from .database import Store
from .tables import flowsheets, monitors

_KEPT = flowsheets.c.digest.is_not(None)
_BY_NAME = select(flowsheets).where(flowsheets.c.name == bindparam("name"), _KEPT).order_by(flowsheets.c.version.desc())
_NEWEST = _BY_NAME.limit(1)


@dataclass(frozen=True)
class Edition:
    """A checked flowsheet, with the name and version under which it was found. Only a stored one has a version."""

    name: str
    version: int | None
    flowsheet: Flowsheet

    @cached_property
    def content(self) -> bytes:
        return orjson.dumps(self.flowsheet.to_document())


class Version(BaseModel):
    name: str
    version: int | None
    created: StoredTime | None
    built_in: bool = False
    summary: str | None = None


def save(store: Store, name: str, content: bytes) -> tuple[Version, bool]:
    """The newest version, and whether this call made it. A document that has not changed makes none."""
    with store.writing() as connection:
        newest = connection.execute(_NEWEST, {"name": name}).first()
        if newest and newest.digest == digest_of(content):
            return Version(name=name, version=newest.version, created=newest.created), False
        last = connection.scalar(select(func.max(flowsheets.c.version)).where(flowsheets.c.name == name))
        version, created, digest = (last or 0) + 1, now(), keep_document(connection, content)
        connection.execute(flowsheets.insert().values(name=name, version=version, digest=digest, created=created))
    return Version(name=name, version=version, created=moment(created)), True


def find(connection: Connection, name: str, version: int | None) -> tuple[int, str] | None:
    """The version and its document's digest."""
    query = _NEWEST if version is None else _BY_NAME.where(flowsheets.c.version == version)
    row = connection.execute(query, {"name": label(name)}).first()
    return (row.version, row.digest) if row else None


def versions(store: Store, name: str) -> list[Version]:
    with store.reading() as connection:
        rows = connection.execute(_BY_NAME, {"name": label(name)})
        return [Version(name=name, version=row.version, created=row.created) for row in rows]


def newest(store: Store) -> list[Version]:
    name = flowsheets.c.name
    query = select(name, func.max(flowsheets.c.version), func.max(flowsheets.c.created)).where(_KEPT).group_by(name)
    with store.reading() as connection:
        rows = sorted(connection.execute(query))
    return [Version(name=name, version=version, created=created) for name, version, created in rows]


def delete(store: Store, name: str) -> None:
    """Runs keep their own copies. The version numbers stay taken, so that each means one document for good."""
    name = label(name)
    with store.writing() as connection:
        using = select(monitors.c.name).where(monitors.c.flowsheet == name, monitors.c.version.is_not(None))
        if users := connection.scalars(using).all():
            raise Conflict(f"The flowsheet is in use. First delete the monitors on it: {listing(users)}.")
        emptied = flowsheets.update().where(flowsheets.c.name == name, _KEPT).values(digest=None)
        if not connection.execute(emptied).rowcount:
            raise Missing(f"No stored flowsheet is named '{name}'. GET /flowsheets lists them.")
        drop_unused_documents(connection)
