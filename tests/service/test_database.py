"""Formats, locks and lost connections, in both databases."""

import contextlib
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.operations import Operations
from sqlalchemy import Column, Text, func, select, text
from support import run_cli, tee
from waiting import until

from recon import InputError
from recon.api.store import flowsheets, monitors, tables
from recon.api.store.database import FORMAT_TABLE, FORMATS, Store
from recon.api.store.errors import Unavailable
from recon.live.options import LiveOptions

only_postgresql = pytest.mark.parametrize("database", ["postgresql"], indirect=True)


@pytest.fixture
def opened(database, tmp_path):
    """Opens the same store, as one more service would."""
    with contextlib.ExitStack() as stack:
        yield lambda: stack.enter_context(contextlib.closing(Store(tmp_path, database.get("RECON_DATABASE"))))


def execute(store, statement):
    with store.transaction() as connection:
        connection.execute(text(statement))


def set_for_all(database, setting):
    import psycopg

    with psycopg.connect(database["RECON_DATABASE"], autocommit=True) as connection:
        connection.execute(f"ALTER DATABASE {connection.info.dbname} SET {setting}")


def test_the_migrations_make_the_tables_that_the_code_expects(opened):
    with opened().connect() as connection:
        context = MigrationContext.configure(connection, opts={"version_table": FORMAT_TABLE})
        assert compare_metadata(context, tables.metadata) == []


def test_services_that_start_and_write_at_once_take_turns(database, opened):
    if database:
        set_for_all(database, "default_transaction_isolation = 'repeatable read'")
    together = threading.Barrier(4)

    def service(number):
        together.wait(60)
        store = opened()
        together.wait(60)
        return [flowsheets.save(store, "mill", b"[%d, %d]" % (number, turn)).version.version for turn in range(5)]

    with ThreadPoolExecutor(4) as threads:
        assert sorted(version for own in threads.map(service, range(4)) for version in own) == list(range(1, 21))


def test_one_service_leads_and_another_takes_over(opened):
    first, second = opened(), opened()
    assert [first.try_to_lead(), second.try_to_lead(), first.try_to_lead()] == [True, False, True]
    first.close()
    assert until(second.try_to_lead)


@only_postgresql
def test_a_leader_that_loses_its_connection_knows_it_and_writes_on(opened):
    first, second = opened(), opened()
    assert first.try_to_lead()
    others = "datname = current_database() AND pid != pg_backend_pid()"
    execute(second, f"SELECT pg_terminate_backend(pid, 10000) FROM pg_stat_activity WHERE {others}")
    assert [second.try_to_lead(), first.try_to_lead(), first.try_to_lead()] == [True, False, False]
    assert flowsheets.save(first, "mill", b"{}").version.version == 1


@only_postgresql
def test_postgresql_flushes_each_write_and_ends_each_wait_whatever_its_defaults(database, opened):
    set_for_all(database, "synchronous_commit = off")
    with opened().transaction() as connection:
        names = ("synchronous_commit", "lock_timeout", "tcp_keepalives_idle")
        assert [connection.scalar(func.current_setting(name)) for name in names] == ["local", "1min", "10"]


def test_a_migration_that_rebuilds_a_table_keeps_the_rows_that_depend_on_it(opened, monkeypatch):
    store = opened()
    monitors.define(
        store, "m", flowsheets.NamedFlowsheet("tee", None, tee()), LiveOptions(), 1, source=None, regimes=None
    )
    execute(store, "INSERT INTO readings (monitor, tag, time, quality, due) VALUES (1, 'A', 0, 'bad', 0)")

    def upgrade(connection):
        with Operations(MigrationContext.configure(connection)).batch_alter_table("monitors") as table:
            table.add_column(Column("note", Text))
            table.alter_column("counts", nullable=True)
        connection.execute(text(f"UPDATE {FORMAT_TABLE} SET version_num = '9999'"))

    monkeypatch.setattr("recon.api.store.database.FORMATS", [*FORMATS, "9999"])
    monkeypatch.setattr("recon.api.store.database._upgrade", upgrade)
    with opened().transaction() as connection:
        assert connection.scalars(select(tables.readings.c.tag)).all() == ["A"]
        connection.execute(tables.monitors.delete())
        assert connection.scalars(select(tables.readings.c.tag)).all() == []


def test_news_of_one_problem_leaves_a_monitors_other(opened):
    store = opened()
    monitors.define(
        store, "m", flowsheets.NamedFlowsheet("tee", None, tee()), LiveOptions(), 1, source=None, regimes=None
    )
    for status, detail in (("disconnected", "No link."), ("failing", "No solver."), ("recovered", None)):
        monitors.report_status(store, monitors.get(store, "m"), status, detail)
    assert monitors.problems_of(monitors.get(store, "m")) == ["No link."]


def test_a_service_stands_back_once_a_newer_one_has_upgraded_the_store(opened):
    older = opened()
    assert older.try_to_lead()
    execute(opened(), f"UPDATE {FORMAT_TABLE} SET version_num = '9999'")
    with pytest.raises(Unavailable, match="newer recon"):
        flowsheets.save(older, "mill", b"{}")
    assert (older.is_up(), older.try_to_lead()) == (False, False)


def test_a_newer_store_is_refused_untouched(database, tmp_path, capsys, monkeypatch):
    with (
        contextlib.closing(Store(tmp_path, database.get("RECON_DATABASE"))) as store,
        store.transaction() as connection,
    ):
        connection.execute(text("UPDATE recon_format SET version_num = '9999'"))
    if not database:  # opening it in the ordinary way would change this back
        with contextlib.closing(sqlite3.connect(tmp_path / "recon.sqlite")) as connection:
            connection.execute("PRAGMA journal_mode=DELETE")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    monkeypatch.setenv("RECON_DATABASE", database.get("RECON_DATABASE", ""))
    for _ in range(2):
        status, _, errors = run_cli(capsys, "serve", "--data", tmp_path)
        assert (status, "format 9999, from a newer recon" in errors) == (2, True)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_what_is_no_store_is_refused_in_plain_words(tmp_path):
    (tmp_path / "recon.sqlite").write_text("notes " * 100)
    with pytest.raises(InputError, match="not a database"):
        Store(tmp_path)
    with pytest.raises(InputError, match="Give --data"):
        Store(tmp_path / "recon.sqlite")
    with pytest.raises(InputError, match="write it like postgresql"):
        Store(tmp_path, "mysql://user:secret@127.0.0.1/x")
