"""Flowsheets by name, in versions that never change.

A deleted flowsheet keeps its rows, with no document. So its version numbers stay taken, and `name@version` means one
document for good.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import orjson
from pydantic import BaseModel, Field
from sqlalchemy import Connection, bindparam, func, select

from recon import Flowsheet
from recon.errors import listing
from recon.live.clock import datetime_of

from .database import Store
from .documents import delete_unused_documents, digest_of, save_document
from .errors import Conflict, NotFound
from .tables import flowsheets, monitors
from .values import StoredTime, as_label, now

# These are built once, since every request that names a flowsheet runs one.
_NOT_DELETED = flowsheets.c.digest.is_not(None)
_SELECT_VERSIONS = (
    select(flowsheets).where(flowsheets.c.name == bindparam("name"), _NOT_DELETED).order_by(flowsheets.c.version.desc())
)
_SELECT_NEWEST = _SELECT_VERSIONS.limit(1)


@dataclass(frozen=True)
class NamedFlowsheet:
    """A checked flowsheet, with the name and version under which it was found."""

    name: str  # the stored or built-in name, or else the one in its document
    version: int | None  # only a stored flowsheet has one
    flowsheet: Flowsheet

    @cached_property
    def document_json(self) -> bytes:
        """The flowsheet's document as JSON, which is how it is stored."""
        return orjson.dumps(self.flowsheet.to_document())


class Version(BaseModel):
    """One version of a stored flowsheet, or a built-in flowsheet."""

    name: str
    version: int | None = Field(description="Counts from 1. Null for a built-in flowsheet.")
    created: StoredTime | None = Field(description="When it was stored.")
    built_in: bool = False
    summary: str | None = Field(default=None, description="What a built-in flowsheet describes.")


class SavedVersion(NamedTuple):
    """The outcome of storing a document."""

    version: Version  # the newest
    is_new: bool  # False if that version held the same document already


class VersionKey(NamedTuple):
    """What it takes to load one version of a stored flowsheet."""

    version: int
    digest: str  # of its document


def save(store: Store, name: str, content: bytes) -> SavedVersion:
    """Store a document as the next version of a name, unless it is the same as the newest version.

    Parameters
    ----------
    store : Store
        The store.
    name : str
        The flowsheet's name, which has been checked.
    content : bytes
        The document as JSON, which has been checked.

    Returns
    -------
    SavedVersion
        The newest version, and whether this call made it.
    """
    with store.transaction() as connection:
        newest = connection.execute(_SELECT_NEWEST, {"name": name}).first()
        if newest is not None and newest.digest == digest_of(content):
            return SavedVersion(Version(name=name, version=newest.version, created=newest.created), is_new=False)

        # Deleted versions count too.
        last_used = connection.scalar(select(func.max(flowsheets.c.version)).where(flowsheets.c.name == name))
        version = (last_used or 0) + 1
        created = now()
        digest = save_document(connection, content)
        connection.execute(flowsheets.insert().values(name=name, version=version, digest=digest, created=created))
    return SavedVersion(Version(name=name, version=version, created=datetime_of(created)), is_new=True)


def find(connection: Connection, name: str, version: int | None) -> VersionKey | None:
    """Find a version of a stored flowsheet.

    Parameters
    ----------
    connection : Connection
        A connection to the store.
    name : str
        The name, as the caller gave it.
    version : int or None
        The version, or None for the newest.

    Returns
    -------
    VersionKey or None
        None if there is no such version, or it has been deleted.
    """
    query = _SELECT_NEWEST if version is None else _SELECT_VERSIONS.where(flowsheets.c.version == version)
    row = connection.execute(query, {"name": as_label(name)}).first()
    if row is None:
        return None
    return VersionKey(row.version, row.digest)


def list_versions(store: Store, name: str) -> list[Version]:
    """Return the versions of one flowsheet, the newest first."""
    with store.connect() as connection:
        rows = connection.execute(_SELECT_VERSIONS, {"name": as_label(name)})
        return [Version(name=name, version=row.version, created=row.created) for row in rows]


def list_newest(store: Store) -> list[Version]:
    """Return the newest version of each stored flowsheet, in order of their names."""
    newest_version = func.max(flowsheets.c.version)
    newest_time = func.max(flowsheets.c.created)
    query = select(flowsheets.c.name, newest_version, newest_time).where(_NOT_DELETED).group_by(flowsheets.c.name)
    with store.connect() as connection:
        rows = sorted(connection.execute(query))  # here, since the two databases order text differently
    return [Version(name=name, version=version, created=created) for name, version, created in rows]


def delete(store: Store, name: str) -> None:
    """Delete all versions of a flowsheet. Runs and jobs keep their own copies.

    Parameters
    ----------
    store : Store
        The store.
    name : str
        The name, as the caller gave it.

    Raises
    ------
    Conflict
        If a monitor uses the flowsheet.
    NotFound
        If no stored flowsheet has that name.
    """
    name = as_label(name)
    # A monitor without a version uses the built-in flowsheet of that name.
    select_monitors = select(monitors.c.name).where(monitors.c.flowsheet == name, monitors.c.version.is_not(None))
    mark_deleted = flowsheets.update().where(flowsheets.c.name == name, _NOT_DELETED).values(digest=None)
    with store.transaction() as connection:
        monitor_names = connection.scalars(select_monitors).all()
        if monitor_names:
            raise Conflict(f"The flowsheet is in use. First delete the monitors on it: {listing(monitor_names)}.")
        if not connection.execute(mark_deleted).rowcount:
            raise NotFound(f"No stored flowsheet is named '{name}'. GET /flowsheets lists them.")
        delete_unused_documents(connection)
