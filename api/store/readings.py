"""A monitor's readings: each stored once, with the step that counts it."""

import math
import zlib
from collections import Counter
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from pydantic import BaseModel, Field
from sqlalchemy import ColumnElement, Connection, func, select

from recon.live.clock import iso, length
from recon.live.memory import last_values
from recon.live.monitor import Sample
from recon.live.options import LiveOptions

from . import monitors
from .common import Conflict, Paging, label, now, page
from .database import Store
from .errors import Unavailable
from .tables import readings

Quality = Literal["good", "uncertain", "bad"]
_MOST_WAITING = 1_000_000  # readings that are stored and not yet taken


class Reading(NamedTuple):
    tag: str
    time: int
    value: float | None = None
    quality: Quality = "bad"

    @property
    def usable(self) -> float | None:
        return self.value if self.quality == "good" else None


class Counts(BaseModel):
    accepted: int = Field(0, description="Stored. The late, the bad and the corrections are among them.")
    repeated: int = Field(0, description="Stored before, and not counted again.")
    late: int = Field(0, description="Their steps had closed.")
    bad: int = Field(0, description="Of bad or uncertain quality, or without a value.")
    corrections: int = Field(0, description="Another value for a tag and time that had one.")


class ReadingQuery(Paging):
    tag: str | None = None
    limit: int = Field(10_000, ge=1, le=100_000)
    format: Literal["json", "csv"] = "json"


def receive(store: Store, monitor: Any, batch: Sequence[Reading], complete_until: int | None) -> Counts:
    """Stores the readings that are new, then closes the steps that end by `complete_until`."""
    options, counts = LiveOptions.model_validate(monitor.options), Counter[str]()
    with store.writing() as connection:
        row = monitors.named(connection, monitor.name)
        if not row.running:
            raise Conflict(f"The monitor is stopped, so nothing was stored. POST /monitors/{row.name}/start starts it.")
        if (row.number, row.source) != (monitor.number, monitor.source):
            raise Conflict("The monitor has just been replaced, so nothing was stored. Send the readings again.")
        closed = row.closed_until
        if batch and closed is not None:
            waiting = select(readings.c.due).where(*_untaken(row), readings.c.due < closed)
            if connection.scalar(waiting.offset(_MOST_WAITING).limit(1)) is not None:
                raise Unavailable("The monitor is a million readings behind, so nothing was stored. Send these later.")
        known = _stored_at(connection, row.number, sorted({reading.time for reading in batch}))
        stamps, rows = {reading[:2] for reading in known}, []
        for reading in batch:
            if reading in known:
                counts["repeated"] += 1
                continue
            due = options.step_of(reading.time)
            late = closed is not None and due < closed
            counts["late"] += late
            counts["bad"] += reading.quality != "good"
            counts["corrections"] += reading[:2] in stamps
            known.add(reading)
            stamps.add(reading[:2])
            rows.append({**reading._asdict(), "monitor": row.number, "due": closed if late else due})
        if rows:
            counts["accepted"] = len(rows)
            connection.execute(readings.insert(), rows)
        if complete_until is not None:
            end = options.step_of(min(complete_until, now()))
            closed = end if closed is None else max(closed, end)
        monitors.change(connection, row, closed_until=closed, counts=Counter(row.counts) + counts)
    return Counts(**counts)


def reached(store: Store, name: str) -> tuple[int | None, dict[str, Reading]]:
    """Where the closed steps end, and each tag's newest reading."""
    row = monitors.get(store, name, with_memory=True)
    taken = last_values(row.memory and zlib.decompress(row.memory))
    newest = {
        tag: Reading(tag, time, value, "bad" if value is None else "good") for tag, (time, value) in taken.items()
    }
    with store.reading() as connection:
        untaken = select(*readings.c[Reading._fields]).where(*_untaken(row)).order_by(readings.c.due, readings.c.number)
        for reading in map(Reading._make, connection.execute(untaken)):
            if reading.time >= newest.get(reading.tag, reading).time:
                newest[reading.tag] = reading
    return row.closed_until, newest


def next_samples(store: Store, monitor: Any, idle: bool, steps: int) -> tuple[list[Sample], int]:
    """The readings of the next few closed steps, and where those end."""
    step, ahead = length(LiveOptions.model_validate(monitor.options).step), _untaken(monitor)
    with store.reading() as connection:
        start = connection.scalar(select(func.min(readings.c.due)).where(*ahead)) if idle else monitor.processed_until
        until: int = monitor.closed_until if start is None else min(monitor.closed_until, start + steps * step)
        # Sorted here, or the database might go through all of the monitor's readings in that order.
        rows = sorted(connection.execute(select(readings).where(*ahead, readings.c.due < until)))
    return [Sample(row.due, row.tag, row.time, row.value if row.quality == "good" else math.nan) for row in rows], until


def listed(store: Store, name: str, asked: ReadingQuery) -> tuple[list[dict[str, Any]], int | None]:
    with store.reading() as connection:
        own = readings.c.monitor == monitors.named(connection, name).number
        query = select(readings).where(own, *asked.holds(readings.c.time))
        query = query if asked.tag is None else query.where(readings.c.tag == label(asked.tag))
        rows, cursor = page(connection, readings, query, asked, newest_first=False)
    return [
        {"time": iso(row.time), "tag": row.tag, "value": row.value, "quality": row.quality, "late": row.due > row.time}
        for row in rows
    ], cursor


def _untaken(monitor: Any) -> list[ColumnElement[bool]]:
    taken = monitor.processed_until
    return [readings.c.monitor == monitor.number, *([] if taken is None else [readings.c.due >= taken])]


def _stored_at(connection: Connection, monitor: int, times: list[int]) -> set[tuple[Any, ...]]:
    own = select(*readings.c[Reading._fields]).where(readings.c.monitor == monitor)
    parts = (own.where(readings.c.time.in_(times[first : first + 5000])) for first in range(0, len(times), 5000))
    return {tuple(row) for part in parts for row in connection.execute(part)}
