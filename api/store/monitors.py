"""Monitors, their readings and their events.

A reading is given its step when it is stored. Events are then a function of the stored readings alone, and are
written in one transaction with the monitor's memory, so a crash at any moment skips and repeats nothing.
"""

import math
import zlib
from collections import Counter
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import orjson
from pydantic import BaseModel, Field
from sqlalchemy import Connection, func, select

from recon.live.monitor import Event, Sample, iso
from recon.live.options import LiveOptions, micros

from .common import Conflict, Full, Missing, Paging, drop_unused_documents, keep_document, label, now, packed, page
from .database import Store
from .flowsheets import Edition
from .tables import events, monitors, points, readings
from .trends import Points

_SUMMARY = [column for column in monitors.c if column.name != "memory"]
_MOST_WAITING = 1_000_000  # readings that are stored and not yet taken


class Reading(NamedTuple):
    tag: str
    time: int
    value: float | None
    good: bool


class Counts(BaseModel):
    accepted: int = Field(0, description="Stored. The late, the bad and the corrections are among them.")
    repeated: int = Field(0, description="Stored before, and not counted again.")
    late: int = Field(0, description="Their steps had closed.")
    bad: int = Field(0, description="Of bad quality, or without a value.")
    corrections: int = Field(0, description="Another value for a tag and time that had one.")


class EventQuery(Paging):
    kind: Literal["step", "bias", "status"] | None = None
    order: Literal["newest", "oldest"] = "newest"


class ReadingQuery(Paging):
    tag: str | None = None
    limit: int = Field(10_000, ge=1, le=100_000)
    format: Literal["json", "csv"] = "json"


def get(store: Store, name: str) -> Any:
    with store.reading() as connection:
        return _row(connection, name, monitors.c.memory)


def listed(store: Store) -> Sequence[Any]:
    with store.reading() as connection:
        return connection.execute(select(*_SUMMARY).order_by(monitors.c.name)).all()


def define(store: Store, name: str, edition: Edition, options: LiveOptions, source: Any, most: int) -> bool:
    """Whether it is new. A changed definition keeps the readings and events, and starts its window afresh."""
    content = edition.content
    with store.writing() as connection:
        definition = {
            "flowsheet": edition.name,
            "version": edition.version,
            "digest": keep_document(connection, content),
            "options": options.model_dump(mode="json"),
            "source": source,
        }
        old = connection.execute(select(*_SUMMARY).where(monitors.c.name == name)).first()
        if old is None:
            if (connection.scalar(select(func.count()).select_from(monitors)) or 0) >= most:
                raise Conflict(f"There are {most} monitors already. Delete one, or raise RECON_MAX_MONITORS.")
            first = {"name": name, "created": now(), "revision": 1, "running": True, "counts": {}}
            adding = monitors.insert().values(**first, **definition).returning(monitors.c.number)
            _announce(connection, connection.execute(adding).scalar_one(), "started")
        elif any(getattr(old, key) != value for key, value in definition.items()):
            if old.options["step"] != (step := options.model_dump(mode="json")["step"]):
                raise Conflict(f"options.step: it is {old.options['step']} for good. For {step}, make another monitor.")
            _change(connection, old, **definition, revision=old.revision + 1, memory=None, problem=None)
            _announce(connection, old.number, "changed")
    return old is None


def set_running(store: Store, name: str, running: bool) -> None:
    with store.writing() as connection:
        if (row := _row(connection, name)).running != running:
            _change(connection, row, running=running, problem=None)
            _announce(connection, row.number, "started" if running else "stopped")


def report(store: Store, monitor: Any, status: str, detail: str | None = None, *, problem: bool = False) -> None:
    """Tells followers of a change. The same problem is told once."""
    detail = detail and detail.replace("\0", "")
    with store.writing() as connection:
        row = connection.execute(select(*_SUMMARY).where(monitors.c.number == monitor.number)).first()
        if row is not None and not (problem and row.problem == detail):
            _change(connection, row, problem=detail if problem else None)
            _announce(connection, row.number, status, detail)


def delete(store: Store, name: str) -> None:
    with store.writing() as connection:
        connection.execute(monitors.delete().where(monitors.c.number == _row(connection, name).number))
        drop_unused_documents(connection)


def forget(store: Store, name: str, until: int) -> int:
    """Deletes what is older than `until`, except for readings that have not been taken yet."""
    with store.writing() as connection:
        row = _row(connection, name)
        taken = readings.c.due < row.done if row.done is not None else readings.c.due.is_(None)
        return sum(
            connection.execute(
                table.delete().where(table.c.monitor == row.number, table.c.time < until, *also)
            ).rowcount
            for table, *also in ((readings, taken), (events,), (points,))
        )


def receive(store: Store, monitor: Any, batch: Sequence[Reading], complete_until: int | None) -> Counts:
    """Stores the readings that are new, then closes the steps that end by `complete_until`."""
    options, counts = LiveOptions.model_validate(monitor.options), Counter[str]()
    with store.writing() as connection:
        row = _row(connection, monitor.name)
        if not row.running or row.number != monitor.number:
            raise Conflict(f"The monitor is stopped, so nothing was stored. POST /monitors/{row.name}/start starts it.")
        own = readings.c.monitor == row.number
        if batch and row.closed is not None:
            waiting = [own, readings.c.due < row.closed, *([] if row.done is None else [readings.c.due >= row.done])]
            if connection.scalar(select(readings.c.due).where(*waiting).offset(_MOST_WAITING).limit(1)) is not None:
                raise Full("The monitor is a million readings behind, so nothing was stored. Send these again later.")
        times, known = sorted({reading.time for reading in batch}), set[tuple[Any, ...]]()
        for first in range(0, len(times), 5000):
            same_time = readings.c.time.in_(times[first : first + 5000])
            known.update(map(tuple, connection.execute(select(*readings.c[Reading._fields]).where(own, same_time))))
        stamps, rows = {reading[:2] for reading in known}, []
        for reading in batch:
            if reading in known:
                counts["repeated"] += 1
                continue
            due = options.step_of(reading.time)
            late = row.closed is not None and due < row.closed
            counts["late"] += late
            counts["bad"] += not reading.good
            counts["corrections"] += reading[:2] in stamps
            known.add(reading)
            stamps.add(reading[:2])
            rows.append({**reading._asdict(), "monitor": row.number, "due": row.closed if late else due})
        if rows:
            counts["accepted"] = len(rows)
            connection.execute(readings.insert(), rows)
        ends = [row.closed, None if complete_until is None else options.step_of(min(complete_until, now()))]
        closed = max((end for end in ends if end is not None), default=None)
        _change(connection, row, closed=closed, counts=Counter(row.counts) + counts)
    return Counts(**counts)


def reached(store: Store, name: str) -> tuple[int | None, dict[str, int]]:
    """Where the closed steps end, and the time of each tag's newest reading beyond that."""
    with store.reading() as connection:
        row = _row(connection, name)
        beyond = (readings.c.monitor == row.number, readings.c.time >= (row.closed or 0))
        newest = select(readings.c.tag, func.max(readings.c.time)).where(*beyond).group_by(readings.c.tag)
        return row.closed, dict(connection.execute(newest).all())


def next_samples(store: Store, monitor: Any, idle: bool, steps: int) -> tuple[list[Sample], int]:
    """The readings of the next few closed steps, and where those end."""
    ahead = [readings.c.monitor == monitor.number, *([] if monitor.done is None else [readings.c.due >= monitor.done])]
    step = micros(LiveOptions.model_validate(monitor.options).step)
    with store.reading() as connection:
        start = connection.scalar(select(func.min(readings.c.due)).where(*ahead)) if idle else monitor.done
        until: int = monitor.closed if start is None else min(monitor.closed, start + steps * step)
        rows = connection.execute(select(readings).where(*ahead, readings.c.due < until))
        in_order = sorted(rows, key=lambda row: row.number)
    return [Sample(row.due, row.tag, row.time, row.value if row.good else math.nan) for row in in_order], until


def advance(
    store: Store, monitor: Any, until: int, memory: bytes, news: list[tuple[int, Event]], rows: Points | None
) -> None:
    """Does nothing if the monitor was changed, deleted or advanced since it was read."""
    contents = [_event(monitor.number, time, event) for time, event in news]
    same = (
        monitors.c.number == monitor.number,
        monitors.c.revision == monitor.revision,
        monitors.c.done.is_not_distinct_from(monitor.done),
    )
    with store.writing() as connection:
        if connection.execute(monitors.update().where(*same).values(done=until, memory=packed(memory))).rowcount:
            if contents:
                connection.execute(events.insert(), contents)
            if rows:
                rows.insert(connection, monitor=monitor.number)


def events_of(store: Store, name: str, asked: EventQuery) -> tuple[list[tuple[int, str, bytes]], int | None]:
    """Each one's id, kind and JSON."""
    with store.reading() as connection:
        query = select(events).where(events.c.monitor == _row(connection, name).number, *asked.holds(events.c.time))
        query = query.where(events.c.kind == asked.kind) if asked.kind else query
        rows, cursor = page(connection, events, query, asked, asked.order == "newest")
    return [(r.number, r.kind, b'{"id":%d,%b' % (r.number, zlib.decompress(r.content)[1:])) for r in rows], cursor


def readings_of(store: Store, name: str, asked: ReadingQuery) -> tuple[list[dict[str, Any]], int | None]:
    with store.reading() as connection:
        monitor = _row(connection, name)
        query = select(readings).where(readings.c.monitor == monitor.number, *asked.holds(readings.c.time))
        query = query if asked.tag is None else query.where(readings.c.tag == label(asked.tag))
        rows, cursor = page(connection, readings, query, asked, newest_first=False)
    return [
        {
            "time": iso(row.time),
            "tag": row.tag,
            "value": row.value,
            "quality": "good" if row.good else "bad",
            "late": row.due > row.time,
        }
        for row in rows
    ], cursor


def _row(connection: Connection, name: str, *more: Any) -> Any:
    if (row := connection.execute(select(*_SUMMARY, *more).where(monitors.c.name == label(name))).first()) is None:
        raise Missing(f"There is no monitor '{label(name)}'. GET /monitors lists them.")
    return row


def _change(connection: Connection, row: Any, **values: Any) -> None:
    connection.execute(monitors.update().where(monitors.c.number == row.number).values(**values))


def _announce(connection: Connection, monitor: int, status: str, detail: str | None = None) -> None:
    event = {"kind": "status", "time": iso(time := now()), "status": status, "detail": detail}
    connection.execute(events.insert(), _event(monitor, time, event))


def _event(monitor: int, time: int, event: Event) -> dict[str, Any]:
    return {"monitor": monitor, "kind": event["kind"], "time": time, "content": packed(orjson.dumps(event))}
