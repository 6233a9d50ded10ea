"""Opens the store, brings it to the present format, and hands out connections and transactions.

Several services may share one store. Two locks keep them in order:

- The write lock is held for the length of each transaction.
- The leader's lock is held for as long as possible, by the one service that runs the jobs and monitors.

In PostgreSQL both are advisory locks. In SQLite the first is the database's own, and the second is that of the empty
file `recon.lock`.
"""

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
# The formats that this version knows, oldest first. Each is the number that starts the name of its migration's file.
FORMATS = sorted(path.stem.partition("_")[0] for path in (MIGRATIONS / "versions").glob("[0-9]*.py"))
FORMAT_TABLE = "recon_format"  # Alembic's usual name may belong to another program in the same database

# Every version of recon must take these same locks.
_WRITE_LOCK_KEY = 0x7265636F6E01  # "recon" in ASCII, and 1
_LEADER_LOCK_KEY = 0x7265636F  # "reco", since the first of two keys has only 32 bits
_TAKE_WRITE_LOCK = f"SELECT pg_advisory_xact_lock({_WRITE_LOCK_KEY})"
# The second key is the id of the store's own table, so that each of several stores in one database has a leader.
_TRY_LEADER_LOCK = f"SELECT pg_try_advisory_lock({_LEADER_LOCK_KEY}, '{FORMAT_TABLE}'::regclass::oid::int)"

_FOLDER_MODE = 0o700  # a plant's data are for the service's own user alone


class Store:
    """An open store, in the present format.

    Only one transaction writes at a time, in either database. So nothing comes between a check and the write that
    follows it, and rows become visible in the order of their numbers.

    Parameters
    ----------
    folder : Path
        The data folder, which is made if it does not exist. It holds the jobs' files, and the SQLite file if any.
    url : str, optional
        The URL of a PostgreSQL database to use instead of SQLite.

    Attributes
    ----------
    folder : Path
        The data folder, as an absolute path.

    Raises
    ------
    InputError
        If the folder or the database cannot be opened, or the store is from a newer recon.
    """

    def __init__(self, folder: Path, url: str | None = None) -> None:
        self.folder = folder.expanduser().absolute()
        self._thread_lock = threading.Lock()  # this service's threads queue here, without holding a connection
        self._superseded = False  # whether a newer recon has upgraded the store since it was opened
        self._leader_connection: Connection | None = None  # it holds the leader's lock

        try:
            self.folder.mkdir(parents=True, exist_ok=True, mode=_FOLDER_MODE)
        except OSError as error:
            raise InputError(f"{self.folder}: it cannot hold the data ({error.strerror}). Give --data.") from None

        self._sqlite_file: Path | None = None
        if url:
            self._engine = engines.postgresql_engine(url)
        else:
            self._sqlite_file = self.folder / "recon.sqlite"
            self._engine = engines.sqlite_engine(self._sqlite_file)

        try:
            self._migrate()
        except BaseException:
            self.close()
            raise

    def connect(self) -> Connection:
        """Return a connection to read from, for a `with` block. Each statement sees what was committed before it."""
        return self._engine.connect()

    @contextlib.contextmanager
    def transaction(self) -> Iterator[Connection]:
        """Take the write lock, and hold it until the block ends.

        Yields
        ------
        Connection
            A connection to write to. When the block ends, all that was written is on the disk, or none of it is.

        Raises
        ------
        Unavailable
            If a newer recon has upgraded the store.
        """
        with self._thread_lock, self._engine.begin() as connection:
            self._take_write_lock(connection)
            if not self._check_format(connection):
                raise Unavailable("A newer recon has upgraded the store. Upgrade this service too.")
            yield connection

    def is_up(self) -> bool:
        """Return whether the database answers, and still has this version's format."""
        try:
            with self.connect() as connection:
                return self._check_format(connection)
        except SQLAlchemyError:
            return False

    def try_to_lead(self) -> bool:
        """Take or keep the leader's lock, without waiting for it.

        The lock ends with its connection, so it passes to another service as soon as the leader dies.

        Returns
        -------
        bool
            Whether this service is the one, of those on the store, that runs the jobs and monitors.
        """
        try:
            if self._superseded:
                self._release_leader_lock()
            elif self._leader_connection is not None:
                self._leader_connection.exec_driver_sql("SELECT 1").close()  # fails if the connection has been lost
            else:
                self._try_leader_lock()
        except DBAPIError:
            self._release_leader_lock()
        return self._leader_connection is not None

    def close(self) -> None:
        """Release the leader's lock, and close all connections."""
        self._release_leader_lock()
        self._engine.dispose()

    def _take_write_lock(self, connection: Connection) -> None:
        """Wait for the write lock. It is released when the connection's transaction ends."""
        connection.exec_driver_sql("BEGIN IMMEDIATE" if self._sqlite_file else _TAKE_WRITE_LOCK)

    def _try_leader_lock(self) -> None:
        """Take the leader's lock if it is free. If it is not, SQLite raises an error and PostgreSQL does not."""
        if self._sqlite_file:
            self._leader_connection = engines.sqlite_lock_engine(self.folder / "recon.lock").connect()
            self._leader_connection.exec_driver_sql("BEGIN EXCLUSIVE")
            return
        self._leader_connection = self._engine.connect().execution_options(isolation_level="AUTOCOMMIT")
        if not self._leader_connection.exec_driver_sql(_TRY_LEADER_LOCK).scalar():
            self._leader_connection.close()
            self._leader_connection = None

    def _release_leader_lock(self) -> None:
        if self._leader_connection is not None:
            self._leader_connection.invalidate()  # or it would go back to the pool with the lock
            self._leader_connection.close()
            self._leader_connection = None

    def _check_format(self, connection: Connection) -> bool:
        """Return whether the store has this version's format, and remember the answer for `try_to_lead`."""
        self._superseded = _stored_format(connection) != FORMATS[-1]
        return not self._superseded

    def _migrate(self) -> None:
        """Create the tables, or bring them to the present format. A store from a newer recon is left untouched."""
        place = str(self._sqlite_file or "RECON_DATABASE")  # for messages; the URL may hold a password
        try:
            if self._sqlite_file and self._sqlite_file.exists():
                with engines.sqlite_read_only_engine(self._sqlite_file).connect() as connection:
                    _require_known_format(connection, place)

            with self._engine.connect() as connection:
                connection.detach()  # so that the pragma below ends with it
                if self._sqlite_file:
                    # SQLite alters a table by copying it and dropping the old one, which would cascade.
                    connection.exec_driver_sql("PRAGMA foreign_keys=OFF")
                self._take_write_lock(connection)  # another service may be migrating
                if _require_known_format(connection, place) != FORMATS[-1]:
                    _upgrade(connection)
                connection.commit()
        except DBAPIError as error:
            cause = str(error.orig).splitlines()[0]
            raise InputError(f"{place}: the store cannot be opened ({cause}). Correct that, or use another.") from None


def _stored_format(connection: Connection) -> str | None:
    """Return the number of the last migration that was applied."""
    return connection.exec_driver_sql(f"SELECT version_num FROM {FORMAT_TABLE}").scalar()


def _require_known_format(connection: Connection, place: str) -> str | None:
    """Return the store's format, or None if it is empty. Raise InputError if the format is that of a newer recon."""
    if not inspect(connection).has_table(FORMAT_TABLE):
        return None
    stored_format = _stored_format(connection)
    if stored_format is not None and stored_format not in FORMATS:
        raise InputError(
            f"{place}: the store has format {stored_format!s:.40}, from a newer recon; this one reads up to "
            f"{FORMATS[-1]}. It was left as it is. Upgrade recon, or use another store."
        )
    return stored_format


def _upgrade(connection: Connection) -> None:
    """Apply the migrations that the store lacks, inside the connection's transaction."""
    from alembic import command, config  # few starts need it

    # migrations/env.py hands these attributes to Alembic.
    settings = config.Config(attributes={"connection": connection, "version_table": FORMAT_TABLE})
    settings.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))  # configparser gives % a meaning
    command.upgrade(settings, "head")
