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


def _numbered(name: str, *parts: Any) -> Table:
    """Its rows are numbered in the order in which they were written, and no number is used twice."""
    number = Column("number", BigInteger().with_variant(Integer, "sqlite"), primary_key=True)
    return Table(name, metadata, number, *parts, sqlite_autoincrement=True)


def _owner(table: str) -> ForeignKey:
    return ForeignKey(f"{table}.number", ondelete="CASCADE")


# Flowsheet documents and the layouts of trends, each held once under its SHA-256.
documents = Table(
    "documents",
    metadata,
    Column("digest", Text, primary_key=True),
    Column("content", LargeBinary, nullable=False),
)

flowsheets = Table(
    "flowsheets",
    metadata,
    Column("name", Text, primary_key=True),
    Column("version", Integer, primary_key=True, autoincrement=False),
    Column("digest", Text, ForeignKey("documents.digest")),  # null once deleted
    Column("created", BigInteger, nullable=False),
)

runs = _numbered(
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
    Column("spans", LargeBinary, nullable=False),
    Column("reply", LargeBinary, nullable=False),
)

jobs = _numbered(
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

monitors = _numbered(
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

readings = _numbered(
    "readings",
    Column("monitor", BigInteger, _owner("monitors"), nullable=False),
    Column("tag", Text, nullable=False),
    Column("time", BigInteger, nullable=False),
    Column("value", Double),
    Column("quality", Text, nullable=False),
    Column("due", BigInteger, nullable=False),  # the step that counts it: its own, or a later one if it came late
    Index("ix_readings_monitor", "monitor", "number"),
    Index("ix_readings_time", "monitor", "time"),
    Index("ix_readings_due", "monitor", "due"),
)

events = _numbered(
    "events",
    Column("monitor", BigInteger, _owner("monitors"), nullable=False),
    Column("kind", Text, nullable=False),
    Column("time", BigInteger, nullable=False),
    Column("content", LargeBinary, nullable=False),
    Index("ix_events_monitor", "monitor", "number"),
    Index("ix_events_time", "monitor", "time"),
    Index("ix_events_kind", "monitor", "kind", "number"),
)

# A row for each reconciled span. `numbers` are little-endian doubles, in the order that its layout spells out.
points = _numbered(
    "points",
    Column("run", BigInteger, _owner("runs"), index=True),
    Column("monitor", BigInteger, _owner("monitors")),
    Column("flowsheet", Text, nullable=False),
    Column("version", Integer),
    Column("time", BigInteger, nullable=False),
    Column("layout", Text, ForeignKey("documents.digest"), nullable=False, index=True),
    Column("span", JSON, nullable=False),
    Column("numbers", LargeBinary, nullable=False),
    Index("ix_points_flowsheet", "flowsheet", "monitor", "time", "layout"),
    Index("ix_points_monitor", "monitor", "time", "layout"),
)
