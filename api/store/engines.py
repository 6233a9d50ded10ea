"""SQLAlchemy engines for either database, set up so that a write lasts and no wait is endless."""

import sqlite3
import time
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Engine, NullPool, create_engine, event, make_url
from sqlalchemy.exc import ArgumentError

from recon.errors import InputError

# The longest wait for a connection, or for another service's write. No sound write takes nearly so long.
_TIMEOUT_SECONDS = 60

_SQLITE_POOL_SIZE = 8  # connections that stay open; more are opened whenever they are needed
_SQLITE_RETRY_SECONDS = 0.02  # long enough not to spin, and too short to delay a start
_SQLITE_MAX_JOURNAL_BYTES = 64 * 2**20  # or the write-ahead log would keep the size of the largest write
_SQLITE_PRAGMAS = (
    "synchronous=FULL",  # flush each commit to the disk
    "fullfsync=ON",  # on macOS, through the disk's own cache too
    "foreign_keys=ON",  # so that deleting a run or a monitor deletes its rows in other tables
    f"journal_size_limit={_SQLITE_MAX_JOURNAL_BYTES}",
)

# A machine that drops off the network closes no connection. Unless both ends probe, its locks stay for two hours.
# With these settings either end gives up after 10 s of silence and 4 probes that are 5 s apart, which makes 30 s.
_POSTGRESQL_CLIENT_SETTINGS = {
    "connect_timeout": 10,
    "keepalives_idle": 10,
    "keepalives_interval": 5,
    "keepalives_count": 4,
    "tcp_user_timeout": 30_000,  # milliseconds
    "client_encoding": "utf8",
}
# The last statement has each commit flushed even if the server's default is not to. It leaves a stricter default alone.
_POSTGRESQL_SESSION_SETUP = f"""
    SET tcp_keepalives_idle = 10;
    SET tcp_keepalives_interval = 5;
    SET tcp_keepalives_count = 4;
    SET tcp_user_timeout = '30s';
    SET lock_timeout = '{_TIMEOUT_SECONDS}s';
    SELECT set_config('synchronous_commit', 'local', false) WHERE current_setting('synchronous_commit') = 'off'
"""


def sqlite_engine(file: Path) -> Engine:
    """Return the engine for ordinary work on a SQLite file."""
    engine = create_engine(
        URL.create("sqlite", database=str(file)),
        # The driver begins no transaction of its own: one that began as a read could not wait to become a write.
        connect_args={"timeout": _TIMEOUT_SECONDS, "isolation_level": None},
        pool_size=_SQLITE_POOL_SIZE,
        max_overflow=-1,  # no limit
        hide_parameters=True,  # keeps users' data out of error messages, and so out of the log
    )
    event.listen(engine, "connect", _set_up_sqlite_connection)
    return engine


def sqlite_read_only_engine(file: Path) -> Engine:
    """Return an engine that leaves a SQLite file as it is. An ordinary one writes when it connects and closes."""
    uri = f"{file.as_uri()}?mode=ro"

    def connect() -> sqlite3.Connection:
        return sqlite3.connect(uri, _TIMEOUT_SECONDS, uri=True)

    return create_engine("sqlite://", poolclass=NullPool, creator=connect)


def sqlite_lock_engine(file: Path) -> Engine:
    """Return an engine for a SQLite file that serves only as a lock. It does not wait for a lock that is taken."""
    arguments = {"timeout": 0, "check_same_thread": False}
    return create_engine(URL.create("sqlite", database=str(file)), poolclass=NullPool, connect_args=arguments)


def postgresql_engine(address: str) -> Engine:
    """Return the engine for a PostgreSQL database.

    Parameters
    ----------
    address : str
        The database's URL. It may hold a password, so no message repeats it. Settings in its query replace recon's.

    Returns
    -------
    Engine
        The engine, which has not connected yet.

    Raises
    ------
    InputError
        If the URL is not that of a PostgreSQL database, or the driver is not installed.
    """
    try:
        url = make_url(address)
    except (ArgumentError, ValueError):
        url = None
    if url is None or url.get_backend_name() not in ("postgresql", "postgres"):
        raise InputError("RECON_DATABASE: write it like postgresql://user:password@host/name, or unset it for SQLite.")

    client_settings = {key: value for key, value in _POSTGRESQL_CLIENT_SETTINGS.items() if key not in url.query}
    try:
        engine = create_engine(
            url.set(drivername="postgresql+psycopg"),
            connect_args=client_settings,
            # At a stricter level, a write would see the store as it was before it waited for the lock.
            isolation_level="READ COMMITTED",
            pool_pre_ping=True,
            pool_timeout=_TIMEOUT_SECONDS,
            hide_parameters=True,
        )
    except ImportError:
        raise InputError("RECON_DATABASE: PostgreSQL needs psycopg. Install recon with its `postgres` extra.") from None
    event.listen(engine, "connect", _set_up_postgresql_connection)
    return engine


def _set_up_sqlite_connection(connection: sqlite3.Connection, _: Any) -> None:
    """Apply the pragmas to a connection that has just been opened."""
    _enable_write_ahead_log(connection)
    for pragma in _SQLITE_PRAGMAS:
        connection.execute(f"PRAGMA {pragma}")


def _enable_write_ahead_log(connection: sqlite3.Connection) -> None:
    """Switch to the journal with which reads do not wait for writes.

    When two services make the change at once, SQLite refuses one of them without waiting, so this tries again.
    """
    deadline = time.monotonic() + _TIMEOUT_SECONDS
    while True:
        try:
            connection.execute("PRAGMA journal_mode=WAL")
            return
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(_SQLITE_RETRY_SECONDS)


def _set_up_postgresql_connection(connection: Any, _: Any) -> None:
    """Check the database's encoding, and apply the session's settings to a connection that has just been opened."""
    encoding = connection.info.parameter_status("server_encoding")
    if encoding != "UTF8":
        connection.close()
        raise InputError(f"RECON_DATABASE: its encoding is {encoding}. Create the database with ENCODING 'UTF8'.")
    connection.execute(_POSTGRESQL_SESSION_SETUP)
    connection.commit()
