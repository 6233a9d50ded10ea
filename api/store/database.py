"""Opens the store, brings it to the present format, and hands out transactions."""

import contextlib
import sqlite3
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Engine, NullPool, create_engine, event, inspect, make_url, text
from sqlalchemy.exc import ArgumentError, DBAPIError, OperationalError, SQLAlchemyError

from recon.errors import InputError

MIGRATIONS = Path(__file__).parent / "migrations"
FORMATS = sorted(path.stem.partition("_")[0] for path in (MIGRATIONS / "versions").glob("[0-9]*.py"))
_WRITING, _LEADING = 0x7265636F6E01, 0x7265636F6E02  # PostgreSQL advisory locks
_PATIENCE = 60  # seconds to wait for a connection, or for another service's write


class Store:
    """One write at a time in either database, so that a check and the write that follows it are never parted."""

    def __init__(self, folder: Path, url: str | None = None) -> None:
        self.folder = folder.expanduser().absolute()
        self._writing = threading.Lock()
        self._leading: Connection | None = None
        try:
            self.folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        except OSError as error:
            raise InputError(f"{self.folder}: it cannot hold the data ({error.strerror}). Give --data.") from None
        file = self.folder / "recon.sqlite"
        self._engine = _postgresql(url) if url else _sqlite(file)
        self._is_sqlite = not url
        try:
            self._migrate(file)
        except BaseException:
            self.close()
            raise

    def reading(self) -> Connection:
        return self._engine.connect()

    @contextlib.contextmanager
    def writing(self) -> Iterator[Connection]:
        """What is written is on the disk when the block ends, or none of it is."""
        with self._writing, self._engine.begin() as connection:
            connection.exec_driver_sql(
                "BEGIN IMMEDIATE" if self._is_sqlite else f"SELECT pg_advisory_xact_lock({_WRITING})"
            )
            yield connection

    def answers(self) -> bool:
        try:
            with self.reading() as connection:
                return bool(connection.scalar(text("SELECT count(*) FROM alembic_version")))
        except SQLAlchemyError:
            return False

    def lead(self) -> bool:
        """Whether this service is the one, of those on the store, that runs jobs and monitors.

        The lock goes with its connection, so it passes on as soon as a service dies.
        """
        try:
            if self._leading is not None:
                self._leading.exec_driver_sql("SELECT 1").close()
            elif self._is_sqlite:
                lock = URL.create("sqlite", database=str(self.folder / "recon.lock"))
                arguments = {"timeout": 0, "check_same_thread": False}
                self._leading = create_engine(lock, poolclass=NullPool, connect_args=arguments).connect()
                self._leading.exec_driver_sql("BEGIN EXCLUSIVE")
            else:
                self._leading = self._engine.connect().execution_options(isolation_level="AUTOCOMMIT")
                if not self._leading.scalar(text(f"SELECT pg_try_advisory_lock({_LEADING})")):
                    self._leading.close()
                    self._leading = None
        except OperationalError:
            self._resign()
        return self._leading is not None

    def close(self) -> None:
        self._resign()
        self._engine.dispose()

    def _resign(self) -> None:
        if self._leading is not None:
            self._leading.invalidate()
            self._leading.close()
            self._leading = None

    def _migrate(self, file: Path) -> None:
        place = str(file) if self._is_sqlite else "RECON_DATABASE"
        try:
            if self._is_sqlite:
                found = _format_of_file(file)
            else:
                with self.reading() as connection:
                    found = _format(connection)
            if found not in (None, *FORMATS):
                raise InputError(
                    f"{place}: the store has format {found!s:.40}, from a newer recon; this one reads up to "
                    f"{FORMATS[-1]}. It was left as it is. Upgrade recon, or use another store."
                )
            with self.writing() as connection:
                if found != FORMATS[-1]:
                    _upgrade(connection)
        except DBAPIError as error:
            cause = str(error.orig).splitlines()[0]
            raise InputError(f"{place}: the store cannot be opened ({cause}). Correct that, or use another.") from None


def _format(connection: Connection) -> str | None:
    if not inspect(connection).has_table("alembic_version"):
        return None
    found: str | None = connection.scalar(text("SELECT version_num FROM alembic_version"))
    return found


def _format_of_file(file: Path) -> str | None:
    """Read-only, since an ordinary connection writes to the file when it opens and closes."""
    if not file.exists():
        return None
    engine = create_engine(
        "sqlite://", poolclass=NullPool, creator=lambda: sqlite3.connect(f"{file.as_uri()}?mode=ro", uri=True)
    )
    with engine.connect() as connection:
        return _format(connection)


def _upgrade(connection: Connection) -> None:
    from alembic import command, config

    settings = config.Config(attributes={"connection": connection})
    settings.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    command.upgrade(settings, "head")


def _sqlite(file: Path) -> Engine:
    engine = create_engine(
        URL.create("sqlite", database=str(file)),
        connect_args={"timeout": _PATIENCE, "isolation_level": None},
        pool_size=8,
        max_overflow=-1,
        hide_parameters=True,
    )

    @event.listens_for(engine, "connect")
    def durable(connection: sqlite3.Connection, _: Any) -> None:
        for setting in ("journal_mode=WAL", "synchronous=FULL", "foreign_keys=ON", "journal_size_limit=67108864"):
            connection.execute(f"PRAGMA {setting}")

    return engine


def _postgresql(given: str) -> Engine:
    try:
        url = make_url(given)
    except (ArgumentError, ValueError):
        url = None
    if url is None or url.get_backend_name() not in ("postgresql", "postgres"):
        raise InputError("RECON_DATABASE: write it like postgresql://user:password@host/name, or unset it for SQLite.")
    try:
        return create_engine(
            url.set(drivername="postgresql+psycopg"),
            connect_args={"connect_timeout": 10},
            pool_pre_ping=True,
            pool_timeout=_PATIENCE,
            hide_parameters=True,
        )
    except ImportError:
        raise InputError("RECON_DATABASE: PostgreSQL needs psycopg. Install recon with its `postgres` extra.") from None
