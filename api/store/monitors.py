"""Monitors and their events.

A reading is given its step when it is stored. Events are then a function of the stored readings alone, and are
written in one transaction with the monitor's memory, so a crash at any moment skips and repeats nothing.
"""

import zlib
from collections.abc import Sequence
from datetime import datetime
from typing import Any, Literal

import orjson
from sqlalchemy import Connection, false, func, select

from recon.live.clock import iso, micros
from recon.live.memory import without_window
from recon.live.monitor import Event
from recon.live.options import LiveOptions

from .common import (
    Conflict,
    Missing,
    Paging,
    delete_rows,
    drop_unused_documents,
    keep_document,
    label,
    now,
    packed,
    page,
)
from .database import Store
from .flowsheets import Edition
from .tables import events, monitors, points, readings
from .trends import Points

Status = Literal["started", "stopped", "changed", "connected", "disconnected", "gap", "failing", "recovered"]
# The problem that each status sets to its detail. The one is never cleared by news of the other.
_PROBLEM = {
    "connected": "source_problem",
    "disconnected": "source_problem",
    "failing": "step_problem",
    "recovered": "step_problem",
}
_SUMMARY = [column for column in monitors.c if column.name not in ("regimes", "memory")]
_AT_ONCE = 10_000  # rows deleted in one write


class EventQuery(Paging):
    kind: Literal["step", "bias", "status"] | None = None
    order: Literal["newest", "oldest"] = "newest"


def get(store: Store, name: str, *, with_memory: bool = False) -> Any:
    with store.reading() as connection:
        return named(connection, name, monitors.c.regimes, *[monitors.c.memory] * with_memory)


def named(connection: Connection, name: str, *more: Any) -> Any:
    if (row := connection.execute(select(*_SUMMARY, *more).where(monitors.c.name == label(name))).first()) is None:
        raise Missing(f"There is no monitor '{label(name)}'. GET /monitors lists them.")
    return row


def listed(store: Store) -> Sequence[Any]:
    with store.reading() as connection:
        return connection.execute(select(*_SUMMARY).order_by(monitors.c.name)).all()


def define(store: Store, name: str, edition: Edition, options: LiveOptions, most: int, **parts: Any) -> bool:
    """Whether it is new. A changed definition keeps the readings and events, and starts its window afresh.

    `parts` are its `source` and `regimes`, as JSON.
    """
    content, spelt = edition.content, options.model_dump(mode="json")
    with store.writing() as connection:
        parts |= {"flowsheet": edition.name, "version": edition.version, "digest": keep_document(connection, content)}
        if (old := connection.execute(select(monitors).where(monitors.c.name == name)).first()) is None:
            if (connection.scalar(select(func.count()).select_from(monitors)) or 0) >= most:
                raise Conflict(f"There are {most} monitors already. Delete one, or raise RECON_MAX_MONITORS.")
            first = {"name": name, "created": now(), "revision": 1, "running": True, "counts": {}, "options": spelt}
            adding = monitors.insert().values(**first, **parts).returning(monitors.c.number)
            _announce(connection, connection.execute(adding).scalar_one(), "started")
            return True
        # Parsed, since the recon that stored them may have had fewer options.
        before = LiveOptions.model_validate(old.options)
        if before.step != options.step:
            raise Conflict(
                f"options.step: it is {old.options['step']} for good. For {spelt['step']}, make another monitor."
            )
        if before.model_dump() != options.model_dump() or any(getattr(old, key) != parts[key] for key in parts):
            kept = old.memory and old.source == parts["source"]
            parts["memory"] = packed(without_window(zlib.decompress(old.memory))) if kept else None
            parts |= {"options": spelt, "revision": old.revision + 1, "source_problem": None, "step_problem": None}
            change(connection, old, **parts)
            _announce(connection, old.number, "changed")
    return False


def change(connection: Connection, row: Any, **values: Any) -> None:
    connection.execute(monitors.update().where(monitors.c.number == row.number).values(**values))


def set_running(store: Store, name: str, running: bool) -> None:
    with store.writing() as connection:
        if (row := named(connection, name)).running != running:
            change(connection, row, running=running, source_problem=None)
            _announce(connection, row.number, "started" if running else "stopped")


def report(store: Store, monitor: Any, status: Status, detail: str | None = None) -> None:
    """Tells followers of a change. The same problem is told once, and none about an earlier definition."""
    detail, problem = detail and detail.replace("\0", ""), _PROBLEM.get(status)
    same = (monitors.c.number == monitor.number, monitors.c.revision == monitor.revision)
    with store.writing() as connection:
        row = connection.execute(select(*_SUMMARY).where(*same)).first()
        if row is not None and not (problem and detail and getattr(row, problem) == detail):
            if problem:
                change(connection, row, **{problem: detail})
            _announce(connection, row.number, status, detail)


def problems(row: Any) -> list[str]:
    return [problem for problem in (row.source_problem, row.step_problem) if problem]


def delete(store: Store, name: str) -> None:
    """Its many rows go first, so that the last write, which takes any stragglers with it, is short."""
    row = get(store, name)
    set_running(store, name, False)
    for table in (events, points, readings):
        delete_rows(store, table, [table.c.monitor == row.number], _AT_ONCE)
    with store.writing() as connection:
        connection.execute(monitors.delete().where(monitors.c.number == row.number))
        drop_unused_documents(connection)


def forget(store: Store, name: str, until: int) -> int:
    """Deletes what is older than `until`, except for readings that have not been taken yet."""
    row = get(store, name)
    taken = false() if row.processed_until is None else readings.c.due < row.processed_until
    return sum(
        delete_rows(store, table, [table.c.monitor == row.number, table.c.time < until, *also], _AT_ONCE)
        for table, *also in ((readings, taken), (events,), (points,))
    )


def advance(store: Store, monitor: Any, until: int, memory: bytes, news: list[Event], rows: Points | None) -> None:
    """Does nothing if the monitor was changed, deleted or advanced since it was read."""
    contents = [_event(monitor.number, event) for event in news]
    moving = monitors.update().values(processed_until=until, memory=packed(memory))
    same = (
        monitors.c.number == monitor.number,
        monitors.c.revision == monitor.revision,
        monitors.c.processed_until.is_not_distinct_from(monitor.processed_until),
    )
    with store.writing() as connection:
        if connection.execute(moving.where(*same)).rowcount:
            if contents:
                connection.execute(events.insert(), contents)
            if rows:
                rows.insert(connection, monitor=monitor.number)


def events_of(store: Store, name: str, asked: EventQuery) -> tuple[list[tuple[int, str, bytes]], int | None]:
    """Each one's id, kind and JSON."""
    with store.reading() as connection:
        query = select(events).where(events.c.monitor == named(connection, name).number, *asked.holds(events.c.time))
        query = query.where(events.c.kind == asked.kind) if asked.kind else query
        rows, cursor = page(connection, events, query, asked, asked.order == "newest")
    return [(r.number, r.kind, b'{"id":%d,%b' % (r.number, zlib.decompress(r.content)[1:])) for r in rows], cursor


def _announce(connection: Connection, monitor: int, status: Status, detail: str | None = None) -> None:
    event = {"kind": "status", "time": iso(now()), "status": status, "detail": detail}
    connection.execute(events.insert(), _event(monitor, event))


def _event(monitor: int, event: Event) -> dict[str, Any]:
    time = micros(datetime.fromisoformat(event["time"]))
    return {"monitor": monitor, "kind": event["kind"], "time": time, "content": packed(orjson.dumps(event))}
