"""The store's tables. A change here, or in what a column holds, needs a migration.

Times are microseconds since 1970, in UTC. Binary columns hold JSON under zlib, except where they say otherwise.
"""

from typing import Any

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
)

# A migration can only alter a constraint that has a name.
metadata = MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_name)s",
        "ix": "ix_%(table_name)s_%(column_0_name)s",
    }
)


def _numbered_table(name: str, *parts: Any) -> Table:
    """Return a table whose rows are numbered in the order in which they were written, with no number used twice."""
    # SQLite numbers rows by itself only in a column of the type INTEGER, which has 64 bits there.
    number = Column("number", BigInteger().with_variant(Integer, "sqlite"), primary_key=True)
    return Table(name, metadata, number, *parts, sqlite_autoincrement=True)


def _owned_by(table: str) -> ForeignKey:
    """Return a reference to a row of a numbered table. Deleting that row deletes those that refer to it."""
    return ForeignKey(f"{table}.number", ondelete="CASCADE")


# Flowsheet documents and the layouts of trends, each held once under its SHA-256.
documents = Table(
    "documents",
    metadata,
    Column("digest", Text, primary_key=True),
    Column("content", LargeBinary, nullable=False),
)

# A row for each version of each name.
flowsheets = Table(
    "flowsheets",
    metadata,
    Column("name", Text, primary_key=True),
    Column("version", Integer, primary_key=True, autoincrement=False),
    Column("digest", Text, ForeignKey("documents.digest")),  # null once deleted
    Column("created", BigInteger, nullable=False),
)

# A row for each /reconcile request that was stored. `runs.RunSummary` describes most of the columns.
runs = _numbered_table(
    "runs",
    Column("id", Text, nullable=False, unique=True),
    Column("created", BigInteger, nullable=False, index=True),
    Column("flowsheet", Text, nullable=False, index=True),
    Column("version", Integer),
    Column("digest", Text, ForeignKey("documents.digest"), nullable=False, index=True),
    Column("recon_version", Text, nullable=False),
    Column("options", JSON, nullable=False),
    Column("statuses", JSON, nullable=False),
    Column("repeat_of", Text),
    Column("spans", LargeBinary, nullable=False),  # as they were sent
    Column("reply", LargeBinary, nullable=False),  # as it was given
)

# A row for each job, uploads included. `jobs.Job` describes the columns.
jobs = _numbered_table(
    "jobs",
    Column("id", Text, nullable=False, unique=True),
    Column("kind", Text, nullable=False),
    Column("status", Text, nullable=False, index=True),
    Column("created", BigInteger, nullable=False),
    Column("started", BigInteger),
    Column("finished", BigInteger),
    Column("attempts", Integer, nullable=False),
    Column("flowsheet", Text),
    Column("version", Integer),
    Column("filename", Text),
    Column("recon_version", Text),
    Column("problems", JSON, nullable=False),
    Column("files", JSON, nullable=False),
    Column("result", LargeBinary),
)

# A row for each monitor. `monitors.MonitorRow` describes the columns.
monitors = _numbered_table(
    "monitors",
    Column("name", Text, nullable=False, unique=True),
    Column("created", BigInteger, nullable=False),
    Column("revision", Integer, nullable=False),
    Column("flowsheet", Text, nullable=False),
    Column("version", Integer),
    Column("digest", Text, ForeignKey("documents.digest"), nullable=False),
    Column("options", JSON, nullable=False),
    Column("source", JSON(none_as_null=True)),
    Column("running", Boolean, nullable=False),
    Column("source_problem", Text),
    Column("step_problem", Text),
    Column("counts", JSON, nullable=False),
    Column("closed_until", BigInteger),  # steps before this take no more readings
    Column("processed_until", BigInteger),  # steps before this have their events
    Column("regimes", JSON(none_as_null=True)),
    Column("memory", LargeBinary),  # it states its own format
)

# A row for each reading that a monitor has accepted.
readings = _numbered_table(
    "readings",
    Column("monitor", BigInteger, _owned_by("monitors"), nullable=False),
    Column("tag", Text, nullable=False),
    Column("time", BigInteger, nullable=False),
    Column("value", Double),
    Column("quality", Text, nullable=False),
    Column("due", BigInteger, nullable=False),  # the start of its own step, or of a later one if it came late
    Index("ix_readings_monitor", "monitor", "number"),
    Index("ix_readings_time", "monitor", "time"),
    Index("ix_readings_due", "monitor", "due"),
)

# A row for each event of a monitor. Its number is the event's id.
events = _numbered_table(
    "events",
    Column("monitor", BigInteger, _owned_by("monitors"), nullable=False),
    Column("kind", Text, nullable=False),
    Column("time", BigInteger, nullable=False),
    Column("content", LargeBinary, nullable=False),
    Index("ix_events_monitor", "monitor", "number"),
    Index("ix_events_time", "monitor", "time"),
    Index("ix_events_kind", "monitor", "kind", "number"),
)

# A row for each reconciled span, of either a run or a monitor. `trends.py` describes how they are written and read.
points = _numbered_table(
    "points",
    Column("run", BigInteger, _owned_by("runs"), index=True),
    Column("monitor", BigInteger, _owned_by("monitors")),
    Column("flowsheet", Text, nullable=False),
    Column("version", Integer),
    Column("time", BigInteger, nullable=False),  # the span's start, else its end, else when it was stored
    Column("layout", Text, ForeignKey("documents.digest"), nullable=False, index=True),
    Column("span", JSON, nullable=False),  # its id, start, end and status
    Column("numbers", LargeBinary, nullable=False),  # little-endian doubles, in the order that the layout spells out
    Index("ix_points_flowsheet", "flowsheet", "monitor", "time", "layout"),
    Index("ix_points_monitor", "monitor", "time", "layout"),
)
