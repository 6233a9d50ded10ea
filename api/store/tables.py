"""The store's tables. A change here needs a migration. Times are microseconds since 1970, in UTC."""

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

metadata = MetaData()


def _numbered(name: str, *parts: Any) -> Table:
    """Its rows are numbered in the order in which they were written, and no number is used twice."""
    number = Column("number", BigInteger().with_variant(Integer, "sqlite"), primary_key=True)
    return Table(name, metadata, number, *parts, sqlite_autoincrement=True)


def _owner(table: str) -> ForeignKey:
    return ForeignKey(f"{table}.number", ondelete="CASCADE")


# Flowsheet documents and the layouts of trends, each held once.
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
    Column("recon", Text, nullable=False),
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
    Column("recon", Text),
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
    Column("problem", Text),
    Column("counts", JSON, nullable=False),
    Column("closed", BigInteger),  # steps before this take no more readings
    Column("done", BigInteger),  # steps before this have their events
    Column("memory", LargeBinary),
)

readings = _numbered(
    "readings",
    Column("monitor", BigInteger, _owner("monitors"), nullable=False),
    Column("tag", Text, nullable=False),
    Column("time", BigInteger, nullable=False),
    Column("value", Double),
    Column("good", Boolean, nullable=False),
    Column("due", BigInteger, nullable=False),  # the step that counts it: its own, or a later one if it came late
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
    Index("ix_events_kind", "monitor", "kind", "number"),
)

# A row for each reconciled span. Its layout says where in `numbers` each name's are.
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
