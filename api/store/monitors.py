"""Monitors and their events.

A monitor divides time into steps. Two times in its row say how far it has come:

    processed_until <= closed_until

The steps before `closed_until` are *closed*: they take no more readings. Those before `processed_until` also have their
events. `readings.receive` moves the one, and `advance` moves the other up to it.

A reading is given its step when it is stored. Events are then a function of the stored readings alone, and are written
in one transaction with the monitor's memory, so a crash at any moment skips and repeats nothing.
"""

from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal, NamedTuple

import orjson
from pydantic import Field
from sqlalchemy import Column, Connection, false, func, select

from recon.live.clock import format_timestamp, timestamp_of
from recon.live.events import EventJson
from recon.live.memory import without_window
from recon.live.options import LiveOptions

from .database import Store
from .deletion import delete_in_batches
from .documents import delete_unused_documents, save_document
from .errors import Conflict, NotFound
from .flowsheets import NamedFlowsheet
from .paging import AnyRow, ItemPage, Paging, fetch_page
from .tables import events, monitors, points, readings
from .trends import TrendRows
from .values import as_label, compress, decompress, now

MonitorStatus = Literal["started", "stopped", "changed", "connected", "disconnected", "gap", "failing", "recovered"]

# The column that each of these statuses sets to its detail. News of the source never clears a problem with the steps,
# nor the other way round.
_PROBLEM_COLUMNS = {
    "connected": "source_problem",
    "disconnected": "source_problem",
    "failing": "step_problem",
    "recovered": "step_problem",
}
_SUMMARY_COLUMNS = [column for column in monitors.c if column.name not in ("regimes", "memory")]  # those are large
# A monitor's rows are small and nothing depends on them, so many can be deleted in one short write.
_DELETE_BATCH_SIZE = 10_000


@dataclass(frozen=True, kw_only=True)
class MonitorRow:
    """A monitor as it was when it was read, without its large columns. Times are in microseconds since 1970."""

    number: int  # unlike its name, this is never used for another monitor
    name: str
    created: int
    revision: int  # counts its definitions, from 1
    flowsheet: str
    version: int | None  # None for a built-in flowsheet
    digest: str  # of the flowsheet's document
    options: dict[str, Any]  # its LiveOptions, as JSON values
    source: dict[str, Any] | None  # the OPC UA `server` and the `nodes` by tag; None if readings are pushed
    running: bool
    source_problem: str | None  # what keeps it from reading
    step_problem: str | None  # what keeps it from reconciling
    counts: dict[str, int]  # of its readings, by the fields of `readings.Counts`; zeros are left out
    closed_until: int | None
    processed_until: int | None


@dataclass(frozen=True, kw_only=True)
class FullMonitorRow(MonitorRow):
    """A monitor as it was when it was read, with its large columns."""

    regimes: dict[str, Any] | None  # its KnownRegimes, as JSON values
    memory: bytes | None = None  # what it carries from step to step, compressed; None if it has none or was not asked


class EventQuery(Paging):
    """The query parameters that choose one page of a monitor's events."""

    kind: Literal["step", "bias", "status"] | None = None
    order: Literal["newest", "oldest"] = Field("newest", description="Which events come first.")


class StoredEvent(NamedTuple):
    """One of a monitor's events."""

    id: int  # a later event has a larger one
    kind: str
    json: bytes  # the whole event, with its id


def get(store: Store, name: str, *, with_memory: bool = False) -> FullMonitorRow:
    """Return a monitor.

    Parameters
    ----------
    store : Store
        The store.
    name : str
        Its name, as the caller gave it.
    with_memory : bool, default False
        Whether to read its memory too, which may be large.

    Returns
    -------
    FullMonitorRow
        The monitor.

    Raises
    ------
    NotFound
        If there is no such monitor.
    """
    large_columns = [monitors.c.regimes]
    if with_memory:
        large_columns.append(monitors.c.memory)
    with store.connect() as connection:
        return FullMonitorRow(**_select_by_name(connection, name, *large_columns)._asdict())


def get_row(connection: Connection, name: str) -> MonitorRow:
    """Return a monitor without its large columns. Raise NotFound if there is no such monitor."""
    return MonitorRow(**_select_by_name(connection, name)._asdict())


def list_monitors(store: Store) -> list[MonitorRow]:
    """Return all monitors, in order of their names."""
    with store.connect() as connection:
        rows = connection.execute(select(*_SUMMARY_COLUMNS).order_by(monitors.c.name))
        return [MonitorRow(**row._asdict()) for row in rows]


def problems_of(monitor: MonitorRow) -> list[str]:
    """Return what keeps a monitor from reading or reconciling, at present."""
    return [problem for problem in (monitor.source_problem, monitor.step_problem) if problem]


def define(
    store: Store,
    name: str,
    named: NamedFlowsheet,
    options: LiveOptions,
    max_monitors: int,
    *,
    source: Any,
    regimes: Any,
) -> bool:
    """Make a monitor and start it, or change the definition of one.

    A changed monitor keeps its readings and events, and starts its window afresh. The same definition changes nothing.

    Parameters
    ----------
    store : Store
        The store.
    name : str
        The monitor's name, which has been checked.
    named : NamedFlowsheet
        Its flowsheet.
    options : LiveOptions
        Its options.
    max_monitors : int
        How many monitors there may be.
    source : dict or None
        The OPC UA `server` and the `nodes` by tag, or None if readings are pushed.
    regimes : dict or None
        Its known regimes, as JSON values.

    Returns
    -------
    bool
        Whether the monitor is a new one.

    Raises
    ------
    Conflict
        If there are too many monitors, or the length of an existing monitor's step would change.
    """
    document_json = named.document_json  # made before the store is locked
    with store.transaction() as connection:
        columns = {
            "source": source,
            "regimes": regimes,
            "flowsheet": named.name,
            "version": named.version,
            "digest": save_document(connection, document_json),
        }
        row = connection.execute(select(monitors).where(monitors.c.name == name)).first()
        if row is None:
            _create(connection, name, options, columns, max_monitors)
            return True
        _redefine(connection, FullMonitorRow(**row._asdict()), options, columns)
        return False


def _create(
    connection: Connection, name: str, options: LiveOptions, columns: dict[str, Any], max_monitors: int
) -> None:
    """Insert a running monitor. `columns` hold all of its definition but the options."""
    count = connection.scalar(select(func.count()).select_from(monitors)) or 0
    if count >= max_monitors:
        raise Conflict(f"There are {max_monitors} monitors already. Delete one, or raise RECON_MAX_MONITORS.")
    insert = monitors.insert().values(
        name=name,
        created=now(),
        revision=1,
        running=True,
        counts={},
        options=options.model_dump(mode="json"),
        **columns,
    )
    number = connection.execute(insert.returning(monitors.c.number)).scalar_one()
    _add_status_event(connection, number, "started")


def _redefine(connection: Connection, old: FullMonitorRow, options: LiveOptions, columns: dict[str, Any]) -> None:
    """Give a monitor its next revision, if its definition differs. `columns` hold all of that but the options."""
    # The stored options are parsed, since the recon that stored them may have had fewer.
    old_options = LiveOptions.model_validate(old.options)
    options_json = options.model_dump(mode="json")
    if old_options.step != options.step:  # the stored readings have been given their steps
        raise Conflict(
            f"options.step: it is {old.options['step']} for good. For {options_json['step']}, make another monitor."
        )

    same_options = old_options.model_dump() == options.model_dump()
    if same_options and all(getattr(old, column) == value for column, value in columns.items()):
        return

    # Each tag's last reading still holds, unless the readings come from another source.
    memory = None
    if old.memory and old.source == columns["source"]:
        memory = compress(without_window(decompress(old.memory)))
    update_columns(
        connection,
        old,
        **columns,
        options=options_json,
        revision=old.revision + 1,
        memory=memory,
        source_problem=None,
        step_problem=None,
    )
    _add_status_event(connection, old.number, "changed")


def update_columns(connection: Connection, monitor: MonitorRow, **columns: Any) -> None:
    """Set some columns of a monitor's row in the store. `monitor` itself stays as it was read."""
    connection.execute(monitors.update().where(monitors.c.number == monitor.number).values(**columns))


def set_running(store: Store, name: str, running: bool) -> None:
    """Start or stop a monitor, with an event if that is a change. Raise NotFound if there is no such monitor."""
    with store.transaction() as connection:
        monitor = get_row(connection, name)
        if monitor.running != running:
            update_columns(connection, monitor, running=running, source_problem=None)
            _add_status_event(connection, monitor.number, "started" if running else "stopped")


def report_status(store: Store, monitor: MonitorRow, status: MonitorStatus, detail: str | None = None) -> None:
    """Add a status event, and set or clear the monitor's problem if the status is about one.

    A problem that the monitor has already is not reported again.

    Parameters
    ----------
    store : Store
        The store.
    monitor : MonitorRow
        The monitor. If it has been redefined or deleted since it was read, the news is stale and is dropped.
    status : MonitorStatus
        What has happened.
    detail : str, optional
        What is wrong. None clears the problem.
    """
    if detail is not None:
        detail = detail.replace("\0", "")  # PostgreSQL cannot hold it
    problem_column = _PROBLEM_COLUMNS.get(status)
    same_revision = select(*_SUMMARY_COLUMNS).where(
        monitors.c.number == monitor.number, monitors.c.revision == monitor.revision
    )
    with store.transaction() as connection:
        row = connection.execute(same_revision).first()
        if row is None:
            return
        if problem_column is not None:
            if detail and getattr(row, problem_column) == detail:
                return
            update_columns(connection, monitor, **{problem_column: detail})
        _add_status_event(connection, monitor.number, status, detail)


def advance(
    store: Store,
    monitor: MonitorRow,
    until: int,
    memory: bytes,
    new_events: list[EventJson],
    trend_rows: TrendRows | None,
) -> None:
    """Store the outcome of some steps, all in one transaction.

    Parameters
    ----------
    store : Store
        The store.
    monitor : MonitorRow
        The monitor before the steps. If it has been redefined, deleted or advanced since, nothing is stored.
    until : int
        The end of the last step, in microseconds since 1970.
    memory : bytes
        The monitor's memory after the steps, as JSON.
    new_events : list of Event
        The steps' events.
    trend_rows : TrendRows or None
        The trend points of the steps that were reconciled, if any were.
    """
    event_rows = [_event_row(monitor.number, event) for event in new_events]
    update = (
        monitors.update()
        .values(processed_until=until, memory=compress(memory))
        .where(
            monitors.c.number == monitor.number,
            monitors.c.revision == monitor.revision,
            monitors.c.processed_until.is_not_distinct_from(monitor.processed_until),
        )
    )
    with store.transaction() as connection:
        if not connection.execute(update).rowcount:
            return
        if event_rows:
            connection.execute(events.insert(), event_rows)
        if trend_rows is not None:
            trend_rows.insert(connection, monitor=monitor.number)


def list_events(store: Store, name: str, query: EventQuery) -> ItemPage[StoredEvent]:
    """Return one page of a monitor's events. Raise NotFound if there is no such monitor."""
    with store.connect() as connection:
        monitor = get_row(connection, name)
        statement = select(events).where(events.c.monitor == monitor.number, *query.time_conditions(events.c.time))
        if query.kind is not None:
            statement = statement.where(events.c.kind == query.kind)
        page = fetch_page(connection, events, statement, query, newest_first=query.order == "newest")
    return ItemPage([_event_of(row) for row in page.items], page.next)


def delete(store: Store, name: str) -> None:
    """Delete a monitor with its readings, events and trend points. Raise NotFound if there is no such monitor."""
    monitor = get(store, name)
    set_running(store, name, False)
    # Its many rows go first, so that the last write, which takes any that are left with it, is short.
    for table in (events, points, readings):
        delete_in_batches(store, table, [table.c.monitor == monitor.number], _DELETE_BATCH_SIZE)
    with store.transaction() as connection:
        connection.execute(monitors.delete().where(monitors.c.number == monitor.number))
        delete_unused_documents(connection)


def delete_history(store: Store, name: str, until: int) -> int:
    """Delete a monitor's older readings, events and trend points. Readings that have not been processed stay.

    Parameters
    ----------
    store : Store
        The store.
    name : str
        The monitor's name, as the caller gave it.
    until : int
        What is older than this is deleted. It is in microseconds since 1970.

    Returns
    -------
    int
        The number of rows that were deleted, of all three kinds.

    Raises
    ------
    NotFound
        If there is no such monitor.
    """
    monitor = get(store, name)
    is_processed = false() if monitor.processed_until is None else readings.c.due < monitor.processed_until
    deleted = 0
    for table in (readings, events, points):
        conditions = [table.c.monitor == monitor.number, table.c.time < until]
        if table is readings:
            conditions.append(is_processed)
        deleted += delete_in_batches(store, table, conditions, _DELETE_BATCH_SIZE)
    return deleted


def _select_by_name(connection: Connection, name: str, *more_columns: Column[Any]) -> AnyRow:
    """Return a monitor's row, with the columns of a MonitorRow and some more."""
    query = select(*_SUMMARY_COLUMNS, *more_columns).where(monitors.c.name == as_label(name))
    row = connection.execute(query).first()
    if row is None:
        raise NotFound(f"There is no monitor '{as_label(name)}'. GET /monitors lists them.")
    return row


def _add_status_event(
    connection: Connection, monitor_number: int, status: MonitorStatus, detail: str | None = None
) -> None:
    event = {"kind": "status", "time": format_timestamp(now()), "status": status, "detail": detail}
    connection.execute(events.insert(), _event_row(monitor_number, event))


def _event_row(monitor_number: int, event: EventJson) -> dict[str, Any]:
    """Return the columns that store an event."""
    return {
        "monitor": monitor_number,
        "kind": event["kind"],
        "time": timestamp_of(datetime.fromisoformat(event["time"])),
        "content": compress(orjson.dumps(event)),
    }


def _event_of(row: AnyRow) -> StoredEvent:
    """Return the event in a row. Its id is the row's number, which is put into its JSON without parsing that."""
    after_opening_brace = decompress(row.content)[1:]
    return StoredEvent(id=row.number, kind=row.kind, json=b'{"id":%d,%b' % (row.number, after_opening_brace))
