"""A monitor's readings: each stored once, with the step that counts it.

A reading is *due* in the step that holds its time. If that step has closed, the reading is *late*, and is due in the
first step that is still open. So the readings of a closed step never change. `monitors.py` says how steps are closed
and processed. All times here are in microseconds since 1970.
"""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, TypedDict

from pydantic import BaseModel, Field
from sqlalchemy import ColumnElement, Connection, func, select

from recon.live.clock import format_timestamp, microseconds_in
from recon.live.memory import last_values
from recon.live.options import LiveOptions
from recon.live.sampling import Sample

from . import monitors
from .database import Store
from .errors import Conflict, Unavailable
from .monitors import MonitorRow
from .paging import DEFAULT_TABLE_ROWS, MAX_TABLE_ROWS, ItemPage, Paging, fetch_page
from .tables import readings
from .values import as_label, decompress, now

Quality = Literal["good", "uncertain", "bad"]

# Readings of closed steps that may wait to be processed. Beyond this, the sender must slow down.
_MAX_BACKLOG = 1_000_000
# Each time is a parameter of the statement, and SQLite takes at most 32,766 of those.
_TIMES_PER_QUERY = 5000


class TagReading(NamedTuple):
    """One reading of one tag. With no value, it marks the time from which the tag is unknown."""

    tag: str
    time: int
    value: float | None = None
    quality: Quality = "bad"

    @property
    def usable(self) -> float | None:
        """The value if its quality is good, and otherwise None."""
        return self.value if self.quality == "good" else None


_READING_COLUMNS = readings.c[TagReading._fields]


class Counts(BaseModel):
    """How many readings a monitor has been sent."""

    accepted: int = Field(0, description="Stored. The late, the bad and the corrections are among them.")
    repeated: int = Field(0, description="Stored before, and not counted again.")
    late: int = Field(0, description="Their steps had closed.")
    bad: int = Field(0, description="Of bad or uncertain quality, or without a value.")
    corrections: int = Field(0, description="Another value for a tag and time that had one.")


class ReadingQuery(Paging):
    """The query parameters that choose one page of a monitor's readings."""

    tag: str | None = Field(None, description="Only the readings of this tag.")
    limit: int = Field(DEFAULT_TABLE_ROWS, ge=1, le=MAX_TABLE_ROWS, description="The most readings on a page.")
    format: Literal["json", "csv"] = "json"


class ListedReading(TypedDict):
    """A stored reading, as a row of the list that users get."""

    time: str  # ISO 8601
    tag: str
    value: float | None
    quality: Quality
    late: bool


class ResumePoint(NamedTuple):
    """How far a monitor's readings go, for a source that connects again."""

    closed_until: int | None  # where the closed steps end; None if none has closed
    newest: dict[str, TagReading]  # by tag


class SampleBatch(NamedTuple):
    """The readings of some closed steps in a row."""

    samples: list[Sample]  # in order of arrival
    until: int  # the end of the last step


def receive(store: Store, monitor: MonitorRow, batch: Sequence[TagReading], complete_until: int | None) -> Counts:
    """Store the readings that are not stored yet, and then close the steps that are complete.

    Parameters
    ----------
    store : Store
        The store.
    monitor : MonitorRow
        The monitor, as the sender knows it.
    batch : sequence of TagReading
        The readings, in order of arrival.
    complete_until : int or None
        The steps that end by this time are closed, but none that ends in the future. None closes no step.

    Returns
    -------
    Counts
        What became of this batch. The monitor's own counts grow by as much.

    Raises
    ------
    NotFound
        If the monitor has been deleted.
    Conflict
        If the monitor is stopped, or has been replaced or given another source.
    Unavailable
        If too many readings are waiting to be processed.
    """
    options = LiveOptions.model_validate(monitor.options)
    with store.transaction() as connection:
        current = monitors.get_row(connection, monitor.name)
        if not current.running:
            raise Conflict(
                f"The monitor is stopped, so nothing was stored. POST /monitors/{current.name}/start starts it."
            )
        if current.number != monitor.number or current.source != monitor.source:
            raise Conflict("The monitor has just been replaced, so nothing was stored. Send the readings again.")
        if batch:
            _require_small_backlog(connection, current)

        counts = _insert_new(connection, current, options, batch)

        closed_until = current.closed_until
        if complete_until is not None:
            end = options.step_start(min(complete_until, now()))
            closed_until = end if closed_until is None else max(closed_until, end)
        monitors.update_columns(connection, current, closed_until=closed_until, counts=Counter(current.counts) + counts)
    return Counts(**counts)


def _require_small_backlog(connection: Connection, monitor: MonitorRow) -> None:
    """Raise Unavailable if too many readings of closed steps have not been processed."""
    if monitor.closed_until is None:
        return
    backlog = select(readings.c.due).where(*_unprocessed(monitor), readings.c.due < monitor.closed_until)
    if connection.scalar(backlog.offset(_MAX_BACKLOG).limit(1)) is not None:
        raise Unavailable("The monitor is a million readings behind, so nothing was stored. Send these later.")


def _insert_new(
    connection: Connection, monitor: MonitorRow, options: LiveOptions, batch: Sequence[TagReading]
) -> Counter[str]:
    """Insert each reading that is neither stored nor earlier in the batch. Count them by the fields of Counts."""
    known = _stored_at(connection, monitor, sorted({reading.time for reading in batch}))
    known_tags_and_times = {(tag, time) for tag, time, _, _ in known}
    counts = Counter[str]()
    rows = []
    for reading in batch:
        if reading in known:
            counts["repeated"] += 1
            continue

        due = options.step_start(reading.time)
        if monitor.closed_until is not None and due < monitor.closed_until:
            counts["late"] += 1
            due = monitor.closed_until
        if reading.quality != "good":
            counts["bad"] += 1
        tag_and_time = (reading.tag, reading.time)
        if tag_and_time in known_tags_and_times:
            counts["corrections"] += 1

        known.add(reading)
        known_tags_and_times.add(tag_and_time)
        rows.append({**reading._asdict(), "monitor": monitor.number, "due": due})

    if rows:
        counts["accepted"] = len(rows)
        connection.execute(readings.insert(), rows)
    return counts


def _stored_at(connection: Connection, monitor: MonitorRow, times: list[int]) -> set[tuple[Any, ...]]:
    """Return the stored readings at some times. Each is a plain tuple, which equals the same TagReading."""
    of_monitor = select(*_READING_COLUMNS).where(readings.c.monitor == monitor.number)
    stored: set[tuple[Any, ...]] = set()
    for first in range(0, len(times), _TIMES_PER_QUERY):
        some_times = times[first : first + _TIMES_PER_QUERY]
        rows = connection.execute(of_monitor.where(readings.c.time.in_(some_times)))
        stored.update(tuple(row) for row in rows)
    return stored


def find_resume_point(store: Store, name: str) -> ResumePoint:
    """Return where a monitor's closed steps end, and each tag's newest reading."""
    monitor = monitors.get(store, name, with_memory=True)

    # Readings that have been processed may have been deleted, but the monitor remembers the last of each tag.
    memory = decompress(monitor.memory) if monitor.memory else None
    newest = {}
    for tag, (time, value) in last_values(memory).items():
        newest[tag] = TagReading(tag=tag, time=time, value=value, quality="bad" if value is None else "good")

    unprocessed = select(*_READING_COLUMNS).where(*_unprocessed(monitor)).order_by(readings.c.due, readings.c.number)
    with store.connect() as connection:
        for row in connection.execute(unprocessed):
            reading = TagReading._make(row)
            if reading.tag not in newest or reading.time >= newest[reading.tag].time:
                newest[reading.tag] = reading
    return ResumePoint(monitor.closed_until, newest)


def next_samples(store: Store, monitor: MonitorRow, idle: bool, steps: int) -> SampleBatch:
    """Return the readings of the next few steps that are closed and have not been processed.

    Parameters
    ----------
    store : Store
        The store.
    monitor : MonitorRow
        A monitor that has such steps.
    idle : bool
        Whether no sensor has a value, so that nothing happens before the next reading. The steps are then counted from
        that reading.
    steps : int
        The most steps to return.

    Returns
    -------
    SampleBatch
        The readings, with NaN for each value that is not good, and the time at which their steps end.
    """
    assert monitor.closed_until is not None
    step_length = microseconds_in(LiveOptions.model_validate(monitor.options).step)
    unprocessed = _unprocessed(monitor)
    with store.connect() as connection:
        start = monitor.processed_until
        if idle:
            start = connection.scalar(select(func.min(readings.c.due)).where(*unprocessed))
        until = monitor.closed_until
        if start is not None:
            until = min(until, start + steps * step_length)
        # They are sorted by number here, or the database might scan all of the monitor's readings in that order.
        rows = sorted(connection.execute(select(readings).where(*unprocessed, readings.c.due < until)))

    samples = []
    for row in rows:
        value = row.value if row.quality == "good" else math.nan
        samples.append(Sample(row.due, row.tag, row.time, value))
    return SampleBatch(samples, until)


def list_readings(store: Store, name: str, query: ReadingQuery) -> ItemPage[ListedReading]:
    """Return one page of a monitor's readings, in order of arrival. Raise NotFound if there is no such monitor."""
    with store.connect() as connection:
        monitor = monitors.get_row(connection, name)
        statement = select(readings).where(
            readings.c.monitor == monitor.number, *query.time_conditions(readings.c.time)
        )
        if query.tag is not None:
            statement = statement.where(readings.c.tag == as_label(query.tag))
        page = fetch_page(connection, readings, statement, query, newest_first=False)

    items: list[ListedReading] = [
        {
            "time": format_timestamp(row.time),
            "tag": row.tag,
            "value": row.value,
            "quality": row.quality,
            "late": row.due > row.time,  # its own step starts at or before its time
        }
        for row in page.items
    ]
    return ItemPage(items, page.next)


def _unprocessed(monitor: MonitorRow) -> list[ColumnElement[bool]]:
    """Return the SQL conditions for a monitor's readings that are due in steps that have not been processed."""
    conditions = [readings.c.monitor == monitor.number]
    if monitor.processed_until is not None:
        conditions.append(readings.c.due >= monitor.processed_until)
    return conditions
