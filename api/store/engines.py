"""Connections to either database, set up so that a write lasts and no wait is endless."""

import sqlite3
import time
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Engine, NullPool, create_engine, event, make_url
from sqlalchemy.exc import ArgumentError

from recon.errors import InputError

_PATIENCE = 60  # seconds to wait for a connection, or for another service's write
_PRAGMAS = ("synchronous=FULL", "fullfsync=ON", "foreign_keys=ON", "journal_size_limit=67108864")
# A machine that drops off the network closes no connection. Unless both ends probe, its locks stay for two hours.
_CLIENT = {
    "connect_timeout": 10,
    "keepalives_idle": 10,
    "keepalives_interval": 5,
    "keepalives_count": 4,
    "tcp_user_timeout": 30_000,
    "client_encoding": "utf8",
}
_SESSION = f"""
    SET tcp_keepalives_idle = 10; SET tcp_keepalives_interval = 5; SET tcp_keepalives_count = 4;
    SET tcp_user_timeout = '30s'; SET lock_timeout = '{_PATIENCE}s';
    SELECT set_config('synchronous_commit', 'local', false) WHERE current_setting('synchronous_commit') = 'off'
"""


def sqlite(file: Path) -> Engine:
    """The driver begins no transaction of its own: one that began as a read could not wait to become a write."""
    engine = create_engine(
        URL.create("sqlite", database=str(file)),
        connect_args={"timeout": _PATIENCE, "isolation_level": None},
        pool_size=8,
        max_overflow=-1,
        hide_parameters=True,
    )

    @event.listens_for(engine, "connect")
    def prepare(connection: sqlite3.Connection, _: Any) -> None:
        _write_ahead(connection)
        for pragma in _PRAGMAS:
            connection.execute(f"PRAGMA {pragma}")

    return engine


def _write_ahead(connection: sqlite3.Connection) -> None:
    """When two services make the change at once, SQLite refuses one without waiting."""
    deadline = time.monotonic() + _PATIENCE
    while True:
        try:
            connection.execute("PRAGMA journal_mode=WAL")
            return
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(0.02)


def sqlite_untouched(file: Path) -> Engine:
    """An ordinary connection writes to the file when it opens and closes."""
    uri = f"{file.as_uri()}?mode=ro"
    return create_engine("sqlite://", poolclass=NullPool, creator=lambda: sqlite3.connect(uri, _PATIENCE, uri=True))


def sqlite_lock(file: Path) -> Engine:
    """For a file that is only ever locked, and never waited for."""
    arguments = {"timeout": 0, "check_same_thread": False}
    return create_engine(URL.create("sqlite", database=str(file)), poolclass=NullPool, connect_args=arguments)


def postgresql(given: str) -> Engine:
    try:
        url = make_url(given)
    except (ArgumentError, ValueError):
        url = None
    if url is None or url.get_backend_name() not in ("postgresql", "postgres"):
        raise InputError("RECON_DATABASE: write it like postgresql://user:password@host/name, or unset it for SQLite.")
    try:
        engine = create_engine(
            url.set(drivername="postgresql+psycopg"),
            connect_args={key: value for key, value in _CLIENT.items() if key not in url.query},
            # At a stricter level, a write would see the store as it was before it waited for the lock.
            isolation_level="READ COMMITTED",
            pool_pre_ping=True,
            pool_timeout=_PATIENCE,
            hide_parameters=True,
        )
    except ImportError:
        raise InputError("RECON_DATABASE: PostgreSQL needs psycopg. Install recon with its `postgres` extra.") from None

    @event.listens_for(engine, "connect")
    def prepare(connection: Any, _: Any) -> None:
        if (encoding := connection.info.parameter_status("server_encoding")) != "UTF8":
            connection.close()
            raise InputError(f"RECON_DATABASE: its encoding is {encoding}. Create the database with ENCODING 'UTF8'.")
        connection.execute(_SESSION)
        connection.commit()

    return engine
