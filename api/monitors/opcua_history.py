"""Recovers from an OPC UA server's history what a monitor missed, and marks as unknown what cannot be recovered.

All times are in microseconds since 1970.
"""

from collections.abc import AsyncIterator, Callable
from typing import Any, NamedTuple

from recon.live.clock import MICROSECONDS_PER_SECOND, datetime_of

from ..store.readings import TagReading
from .opcua_gaps import GapTracker
from .opcua_values import DataValue

OpcNode = Any  # asyncua.Node

# History is read and stored an hour at a time, so that a long outage is never in memory whole.
_SLICE_LENGTH = 3600 * MICROSECONDS_PER_SECOND


class Outage(NamedTuple):
    """The time for which a monitor had no connection."""

    start: int  # where its closed steps end; what is earlier can no longer be used
    end: int  # the server's time when the connection was made again


class HistoryRecovery:
    """Finds each tag's readings from the start of an outage up to its current one.

    Parameters
    ----------
    gaps : GapTracker
        It has each tag's last reading before the outage, and is given all that are found.
    nodes : dict of asyncua.Node
        Each tag's node.
    current : dict of TagReading
        Each tag's reading at the end of the outage.
    outage : Outage
        The time without a connection.
    to_reading : callable
        Turns a tag and a DataValue into a reading.
    """

    def __init__(
        self,
        gaps: GapTracker,
        nodes: dict[str, OpcNode],
        current: dict[str, TagReading],
        outage: Outage,
        to_reading: Callable[[str, DataValue], TagReading],
    ) -> None:
        self._gaps = gaps
        self._nodes = nodes
        self._current = current
        self._outage = outage
        self._to_reading = to_reading

        # By tag, the earliest time that a reading can have and not be stored yet.
        self._needed_from = dict.fromkeys(current, outage.start)
        for tag in current:
            if tag in gaps.last_readings:
                self._needed_from[tag] = max(outage.start, gaps.last_readings[tag].time + 1)
        # By tag, the time up to which its history has been read, with any gap before that marked.
        self._read_until: dict[str, int] = {}

    async def batches(self) -> AsyncIterator[list[TagReading]]:
        """Yield the readings and markers to store: those of each slice of history, and then the current ones."""
        changed_tags = [tag for tag, reading in self._current.items() if reading.time >= self._needed_from[tag]]
        # Reading a step past the current values shows whether the history reaches them.
        ends = [self._current[tag].time + self._gaps.step_length for tag in changed_tags]
        end = max(ends, default=self._outage.start)

        for slice_start in range(self._outage.start, end, _SLICE_LENGTH):
            slice_end = min(slice_start + _SLICE_LENGTH, end)
            batch = []
            for tag in list(changed_tags):
                data_values = await _read_history(self._nodes[tag], slice_start, slice_end)
                if data_values is None:  # the server has none for this tag, so it is not asked again
                    changed_tags.remove(tag)
                    continue
                for data_value in data_values:
                    batch += await self._add_from_history(self._to_reading(tag, data_value))
            yield batch

        batch = []
        for reading in self._current.values():
            batch += self._add_current(reading)
        yield batch

    async def _add_from_history(self, reading: TagReading) -> list[TagReading]:
        """Return what to store for a reading from the history."""
        tag = reading.tag
        nothing_is_lost = await self._nothing_is_lost_before(reading)
        is_needed = self._needed_from[tag] <= reading.time < self._current[tag].time
        if is_needed or nothing_is_lost:
            self._read_until[tag] = reading.time
        if not is_needed:
            return []
        self._needed_from[tag] = reading.time + 1
        return self._gaps.add(reading, unknown_since=None if nothing_is_lost else self._outage.start)

    async def _nothing_is_lost_before(self, reading: TagReading) -> bool:
        """Return whether the history has all of a tag's changes from the start of the outage up to a reading."""
        tag = reading.tag
        if tag in self._read_until or reading.time - self._needed_from[tag] <= self._gaps.step_length:
            return True
        # A server that keeps only so many values may have dropped the first. It has not if it still has an older one.
        older = await _read_history(self._nodes[tag], start=self._outage.start, end=0, most=1)
        return bool(older)

    def _add_current(self, reading: TagReading) -> list[TagReading]:
        """Return what to store for a tag's current reading, once its history has been read."""
        tag = reading.tag
        if reading.time >= self._needed_from[tag]:
            # The history may lag behind the present, which leaves a gap at its end.
            history_reaches_it = (
                tag in self._read_until and reading.time - self._read_until[tag] <= self._gaps.step_length
            )
            return self._gaps.add(reading, unknown_since=None if history_reaches_it else self._outage.start)

        last = self._gaps.last_readings.get(tag)
        if last is not None and last.usable == reading.usable:
            return []
        # The value has changed, but its time does not tell when.
        time = max(self._outage.end, self._needed_from[tag])
        return self._gaps.add(reading._replace(time=time), unknown_since=self._outage.start)


async def _read_history(node: OpcNode, start: int, end: int, most: int = 0) -> list[DataValue] | None:
    """Return a node's values between two times, or None if the server refuses.

    It reads backwards if `end` is the earlier. `most` limits the number of values, unless it is 0.

    asyncua's own loop fails on a reply without data, and stops short if a server uses a continuation point twice.
    """
    from asyncua import ua

    details = ua.ReadRawModifiedDetails(
        IsReadModified=False,
        StartTime=datetime_of(start),
        EndTime=datetime_of(end),
        NumValuesPerNode=most,
        ReturnBounds=False,
    )
    data_values: list[DataValue] = []
    continuation_point = None
    previous_reply = None
    while True:
        try:
            result = await node.history_read(details, continuation_point)
        except ua.UaStatusCodeError:
            return None
        if result.StatusCode.is_bad():
            return None

        page = getattr(result.HistoryData, "DataValues", None) or []
        continuation_point = result.ContinuationPoint
        if (page, continuation_point) == previous_reply:  # the server would repeat itself for ever
            return None
        previous_reply = (page, continuation_point)

        data_values += page
        if most or not continuation_point:
            return data_values
