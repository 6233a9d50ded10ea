"""Opens the store, brings it to the present format, and hands out transactions."""

import contextlib
import threading
from collections.abc import Iterator
from pathlib import Path

from sqlalchemy import Connection, inspect
from sqlalchemy.exc import DBAPIError, SQLAlchemyError

from recon.errors import InputError

from . import engines
from .errors import Unavailable

MIGRATIONS = Path(__file__).parent / "migrations"
FORMATS = sorted(path.stem.partition("_")[0] for path in (MIGRATIONS / "versions").glob("[0-9]*.py"))
FORMAT_TABLE = "recon_format"  # Alembic's usual name may belong to another program in the same database
# Every version of recon must take these same locks. The second is a store's own, where several share a database.
_WRITING = f"SELECT pg_advisory_xact_lock({0x7265636F6E01})"
_LEADING = f"SELECT pg_try_advisory_lock({0x7265636F}, '{FORMAT_TABLE}'::regclass::oid::int)"


class Store:
    """One write at a time in either database.

    So a check and the write that follows it are never parted, and rows become visible in the order of their numbers.
    """

    def __init__(self, folder: Path, url: str | None = None) -> None:
        self.folder = folder.expanduser().absolute()
        self._writing, self._superseded = threading.Lock(), False
        self._leading: Connection | None = None
        try:
            self.folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        except OSError as error:
            raise InputError(f"{self.folder}: it cannot hold the data ({error.strerror}). Give --data.") from None
        self._file = None if url else self.folder / "recon.sqlite"
        self._engine = engines.sqlite(self._file) if self._file else engines.postgresql(url or "")
        try:
            self._migrate()
        except BaseException:
            self.close()
            raise

    def reading(self) -> Connection:
        """Each statement sees what was committed before it."""
        return self._engine.connect()

    @contextlib.contextmanager
    def writing(self) -> Iterator[Connection]:
        """What is written is on the disk when the block ends, or none of it is."""
        with self._writing, self._engine.begin() as connection:
            self._lock(connection)
            if not self._is_current(connection):
                raise Unavailable("A newer recon has upgraded the store. Upgrade this service too.")
            yield connection

    def answers(self) -> bool:
        try:
            with self.reading() as connection:
                return self._is_current(connection)
        except SQLAlchemyError:
            return False

    def lead(self) -> bool:
        """Whether this service is the one, of those on the store, that runs jobs and monitors.

        The lock goes with its connection, so it passes on as soon as a service dies.
        """
        try:
            if self._superseded:
                self._resign()
            elif self._leading is not None:
                self._leading.exec_driver_sql("SELECT 1").close()
            elif self._file:
                self._leading = engines.sqlite_lock(self.folder / "recon.lock").connect()
                self._leading.exec_driver_sql("BEGIN EXCLUSIVE")
            else:
                self._leading = self._engine.connect().execution_options(isolation_level="AUTOCOMMIT")
                if not self._leading.exec_driver_sql(_LEADING).scalar():
                    self._leading.close()
                    self._leading = None
        except DBAPIError:
            self._resign()
        return self._leading is not None

    def close(self) -> None:
        self._resign()
        self._engine.dispose()

    def _lock(self, connection: Connection) -> None:
        connection.exec_driver_sql("BEGIN IMMEDIATE" if self._file else _WRITING)

    def _is_current(self, connection: Connection) -> bool:
        self._superseded = _format(connection) != FORMATS[-1]
        return not self._superseded

    def _resign(self) -> None:
        if self._leading is not None:
            self._leading.invalidate()
            self._leading.close()
            self._leading = None

    def _migrate(self) -> None:
        place = str(self._file or "RECON_DATABASE")
        try:
            if self._file and self._file.exists():
                with engines.sqlite_untouched(self._file).connect() as connection:
                    _known_format(connection, place)
            with self._engine.connect() as connection:
                connection.detach()  # so that the pragma ends with it
                if self._file:  # SQLite alters a table by copying it and dropping the old, which would cascade
                    connection.exec_driver_sql("PRAGMA foreign_keys=OFF")
                self._lock(connection)  # another service may be migrating
                if _known_format(connection, place) != FORMATS[-1]:
                    _upgrade(connection)
                connection.commit()
        except DBAPIError as error:
            cause = str(error.orig).splitlines()[0]
            raise InputError(f"{place}: the store cannot be opened ({cause}). Correct that, or use another.") from None


def _format(connection: Connection) -> str | None:
    return connection.exec_driver_sql(f"SELECT version_num FROM {FORMAT_TABLE}").scalar()


def _known_format(connection: Connection, place: str) -> str | None:
    found = _format(connection) if inspect(connection).has_table(FORMAT_TABLE) else None
    if found not in (None, *FORMATS):
        raise InputError(
            f"{place}: the store has format {found!s:.40}, from a newer recon; this one reads up to "
            f"{FORMATS[-1]}. It was left as it is. Upgrade recon, or use another store."
        )
    return found


def _upgrade(connection: Connection) -> None:
    from alembic import command, config

    settings = config.Config(attributes={"connection": connection, "version_table": FORMAT_TABLE})
    settings.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    command.upgrade(settings, "head")
