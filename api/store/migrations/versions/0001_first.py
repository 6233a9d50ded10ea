"""Creates the tables of the store's first format.

`store/tables.py` says what the columns hold. Stores in use have had this migration, so its effect must never change.
"""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

# SQLite numbers rows by itself only in a column of the type INTEGER, which has 64 bits there.
NUMBER = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    """Create each table after those to which it refers."""
    _create_documents()
    _create_jobs()
    _create_flowsheets()
    _create_monitors()
    _create_runs()
    _create_events()
    _create_points()
    _create_readings()


def _create_documents() -> None:
    op.create_table(
        "documents",
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("digest", name="pk_documents"),
    )


def _create_jobs() -> None:
    op.create_table(
        "jobs",
        sa.Column("number", NUMBER, nullable=False),
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("created", sa.BigInteger(), nullable=False),
        sa.Column("started", sa.BigInteger(), nullable=True),
        sa.Column("finished", sa.BigInteger(), nullable=True),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("flowsheet", sa.Text(), nullable=True),
        sa.Column("version", sa.Integer(), nullable=True),
        sa.Column("filename", sa.Text(), nullable=True),
        sa.Column("recon_version", sa.Text(), nullable=True),
        sa.Column("problems", sa.JSON(), nullable=False),
        sa.Column("files", sa.JSON(), nullable=False),
        sa.Column("result", sa.LargeBinary(), nullable=True),
        sa.PrimaryKeyConstraint("number", name="pk_jobs"),
        sa.UniqueConstraint("id", name="uq_jobs_id"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_jobs_status", "jobs", ["status"])


def _create_flowsheets() -> None:
    op.create_table(
        "flowsheets",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("version", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("digest", sa.Text(), nullable=True),
        sa.Column("created", sa.BigInteger(), nullable=False),
        sa.ForeignKeyConstraint(["digest"], ["documents.digest"], name="fk_flowsheets_digest"),
        sa.PrimaryKeyConstraint("name", "version", name="pk_flowsheets"),
    )


def _create_monitors() -> None:
    op.create_table(
        "monitors",
        sa.Column("number", NUMBER, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("created", sa.BigInteger(), nullable=False),
        sa.Column("revision", sa.Integer(), nullable=False),
        sa.Column("flowsheet", sa.Text(), nullable=False),
        sa.Column("version", sa.Integer(), nullable=True),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("options", sa.JSON(), nullable=False),
        sa.Column("source", sa.JSON(none_as_null=True), nullable=True),
        sa.Column("running", sa.Boolean(), nullable=False),
        sa.Column("source_problem", sa.Text(), nullable=True),
        sa.Column("step_problem", sa.Text(), nullable=True),
        sa.Column("counts", sa.JSON(), nullable=False),
        sa.Column("closed_until", sa.BigInteger(), nullable=True),
        sa.Column("processed_until", sa.BigInteger(), nullable=True),
        sa.Column("regimes", sa.JSON(none_as_null=True), nullable=True),
        sa.Column("memory", sa.LargeBinary(), nullable=True),
        sa.ForeignKeyConstraint(["digest"], ["documents.digest"], name="fk_monitors_digest"),
        sa.PrimaryKeyConstraint("number", name="pk_monitors"),
        sa.UniqueConstraint("name", name="uq_monitors_name"),
        sqlite_autoincrement=True,
    )


def _create_runs() -> None:
    op.create_table(
        "runs",
        sa.Column("number", NUMBER, nullable=False),
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("created", sa.BigInteger(), nullable=False),
        sa.Column("flowsheet", sa.Text(), nullable=False),
        sa.Column("version", sa.Integer(), nullable=True),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("recon_version", sa.Text(), nullable=False),
        sa.Column("options", sa.JSON(), nullable=False),
        sa.Column("statuses", sa.JSON(), nullable=False),
        sa.Column("repeat_of", sa.Text(), nullable=True),
        sa.Column("spans", sa.LargeBinary(), nullable=False),
        sa.Column("reply", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["digest"], ["documents.digest"], name="fk_runs_digest"),
        sa.PrimaryKeyConstraint("number", name="pk_runs"),
        sa.UniqueConstraint("id", name="uq_runs_id"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_runs_created", "runs", ["created"])
    op.create_index("ix_runs_digest", "runs", ["digest"])
    op.create_index("ix_runs_flowsheet", "runs", ["flowsheet"])


def _create_events() -> None:
    op.create_table(
        "events",
        sa.Column("number", NUMBER, nullable=False),
        sa.Column("monitor", sa.BigInteger(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("time", sa.BigInteger(), nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["monitor"], ["monitors.number"], name="fk_events_monitor", ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("number", name="pk_events"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_events_kind", "events", ["monitor", "kind", "number"])
    op.create_index("ix_events_monitor", "events", ["monitor", "number"])
    op.create_index("ix_events_time", "events", ["monitor", "time"])


def _create_points() -> None:
    op.create_table(
        "points",
        sa.Column("number", NUMBER, nullable=False),
        sa.Column("run", sa.BigInteger(), nullable=True),
        sa.Column("monitor", sa.BigInteger(), nullable=True),
        sa.Column("flowsheet", sa.Text(), nullable=False),
        sa.Column("version", sa.Integer(), nullable=True),
        sa.Column("time", sa.BigInteger(), nullable=False),
        sa.Column("layout", sa.Text(), nullable=False),
        sa.Column("span", sa.JSON(), nullable=False),
        sa.Column("numbers", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["layout"], ["documents.digest"], name="fk_points_layout"),
        sa.ForeignKeyConstraint(["monitor"], ["monitors.number"], name="fk_points_monitor", ondelete="CASCADE"),
        sa.ForeignKeyConstraint(["run"], ["runs.number"], name="fk_points_run", ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("number", name="pk_points"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_points_flowsheet", "points", ["flowsheet", "monitor", "time", "layout"])
    op.create_index("ix_points_layout", "points", ["layout"])
    op.create_index("ix_points_monitor", "points", ["monitor", "time", "layout"])
    op.create_index("ix_points_run", "points", ["run"])


def _create_readings() -> None:
    op.create_table(
        "readings",
        sa.Column("number", NUMBER, nullable=False),
        sa.Column("monitor", sa.BigInteger(), nullable=False),
        sa.Column("tag", sa.Text(), nullable=False),
        sa.Column("time", sa.BigInteger(), nullable=False),
        sa.Column("value", sa.Double(), nullable=True),
        sa.Column("quality", sa.Text(), nullable=False),
        sa.Column("due", sa.BigInteger(), nullable=False),
        sa.ForeignKeyConstraint(["monitor"], ["monitors.number"], name="fk_readings_monitor", ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("number", name="pk_readings"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_readings_due", "readings", ["monitor", "due"])
    op.create_index("ix_readings_monitor", "readings", ["monitor", "number"])
    op.create_index("ix_readings_time", "readings", ["monitor", "time"])
