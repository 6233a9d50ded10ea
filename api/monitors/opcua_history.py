"""Recovers from an OPC UA server's history what a monitor missed, and marks as unknown what cannot be recovered."""

from collections.abc import AsyncIterator, Callable
from typing import Any

from recon.live.clock import moment

from ..store.readings import Reading
from .opcua_values import overflowed, received

_SLICE = 3_600_000_000  # microseconds of history asked for at once


class Trail:
    """Each tag's last reading. A value stands until the next, so every stretch that is not known needs a marker."""

    def __init__(self, last: dict[str, Reading], step: int) -> None:
        self.last, self.step = last, step
        self.gaps: dict[str, int] = {}  # where the first unknown stretch of a tag began

    def heard(self, reading: Reading, value: Any, beat: int) -> list[Reading]:
        """What to store for a change, which came as the DataValue `value`. All changes up to `beat` were heard."""
        if reading.time <= (last := self.last[reading.tag]).time:  # a value may turn bad, and keep its time
            if (reading.value, reading.quality) == (last.value, last.quality):
                return []
            reading = reading._replace(time=max(received(value), last.time + 1))
        return self.add(reading, beat if overflowed(value) else None)

    def add(self, reading: Reading, unknown_since: int | None = None) -> list[Reading]:
        """What to store for a reading. A stretch too short to hide a whole step needs no marker."""
        tag, last = reading.tag, self.last.get(reading.tag)
        self.last[tag] = reading
        if unknown_since is None or last is None or last.usable is None:
            return [reading]
        if reading.time - (start := max(unknown_since, last.time + 1)) <= self.step:
            return [reading]
        self.gaps.setdefault(tag, start)
        return [Reading(tag, start), reading]


async def missed(
    trail: Trail,
    nodes: dict[str, Any],
    standing: dict[str, Reading],
    period: tuple[int, int],
    reading_of: Callable[[str, Any], Reading],
) -> AsyncIterator[list[Reading]]:
    """Batches to store: each tag's readings in the `period` without a connection, up to its `standing` one."""
    closed, began = period
    since = {tag: max(closed, trail.last[tag].time + 1) if tag in trail.last else closed for tag in standing}
    changed = {tag: nodes[tag] for tag, reading in standing.items() if reading.time >= since[tag]}
    end = max((standing[tag].time + trail.step for tag in changed), default=closed)
    reached: dict[str, int] = {}  # the history of a tag is whole up to here
    for start in range(closed, end, _SLICE):
        batch = []
        for tag, node in list(changed.items()):
            if (values := await _read(node, start, min(start + _SLICE, end))) is None:
                del changed[tag]
            for reading in (reading_of(tag, value) for value in values or ()):
                # A server that keeps only so many values may have dropped the first of them.
                follows = tag in reached or reading.time - since[tag] <= trail.step
                whole = follows or bool(await _read(node, closed, 0, most=1))
                reached[tag] = reading.time
                if since[tag] <= reading.time < standing[tag].time:
                    batch += trail.add(reading, None if whole else closed)
                    since[tag] = reading.time + 1
                elif not whole:
                    del reached[tag]
        yield batch

    batch = []
    for tag, reading in standing.items():
        if reading.time >= since[tag]:  # an archive may lag behind the present, too
            whole = tag in reached and reading.time - reached[tag] <= trail.step
            batch += trail.add(reading, None if whole else closed)
        elif tag not in trail.last or trail.last[tag].usable != reading.usable:  # its time does not tell when
            batch += trail.add(reading._replace(time=max(began, since[tag])), closed)
    yield batch


async def _read(node: Any, start: int, end: int, most: int = 0) -> list[Any] | None:
    """None if the server refuses. It reads backwards if `end` is the earlier.

    asyncua's own loop fails on a reply without data, and stops short if a server uses a continuation point twice.
    """
    from asyncua import ua

    details = ua.ReadRawModifiedDetails(
        IsReadModified=False, StartTime=moment(start), EndTime=moment(end), NumValuesPerNode=most, ReturnBounds=False
    )
    values: list[Any] = []
    point, before = None, None
    while True:
        try:
            result = await node.history_read(details, point)
        except ua.UaStatusCodeError:
            return None
        part, point = getattr(result.HistoryData, "DataValues", None) or [], result.ContinuationPoint
        if result.StatusCode.is_bad() or (part, point) == before:
            return None
        values += part
        before = part, point
        if most or not point:
            return values
