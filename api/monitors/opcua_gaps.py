"""Marks the stretches of time in which a subscribed tag is not known.

A subscribed value stands until the next. So where changes may have been lost, a bad reading without a value is stored
as a *marker*. It ends the value before, and the monitor sets the tag aside until its next reading.
"""

from ..store.readings import TagReading
from .opcua_values import DataValue, has_overflowed, server_time


class GapTracker:
    """Follows each tag's readings, and puts a marker before any that comes after a gap.

    All times are in microseconds since 1970.

    Parameters
    ----------
    last_readings : dict of TagReading
        Each tag's last stored reading. It is kept up to date in place.
    step_length : int
        The monitor's step, in microseconds. A gap that is too short to hide a whole step needs no marker.

    Attributes
    ----------
    last_readings, step_length
        As given.
    gap_starts : dict of int
        By tag, where its first gap began. Whoever reports the gaps clears it.
    """

    def __init__(self, last_readings: dict[str, TagReading], step_length: int) -> None:
        self.last_readings = last_readings
        self.step_length = step_length
        self.gap_starts: dict[str, int] = {}

    def add(self, reading: TagReading, unknown_since: int | None = None) -> list[TagReading]:
        """Take a tag's next reading.

        Parameters
        ----------
        reading : TagReading
            The reading.
        unknown_since : int, optional
            The time from which changes before this reading may have been lost, if any may.

        Returns
        -------
        list of TagReading
            What to store: the reading, after a marker if it needs one.
        """
        last = self.last_readings.get(reading.tag)
        self.last_readings[reading.tag] = reading
        if unknown_since is None:
            return [reading]
        if last is None or last.usable is None:  # no value stands that a marker would have to end
            return [reading]

        gap_start = max(unknown_since, last.time + 1)
        if reading.time - gap_start <= self.step_length:
            return [reading]
        self.gap_starts.setdefault(reading.tag, gap_start)
        marker = TagReading(reading.tag, gap_start, value=None, quality="bad")
        return [marker, reading]

    def add_change(self, reading: TagReading, data_value: DataValue, last_heartbeat: int) -> list[TagReading]:
        """Take a change that a subscription has delivered.

        Parameters
        ----------
        reading : TagReading
            The change, as a reading. Its tag must have a last reading.
        data_value : asyncua.ua.DataValue
            The change, as the server sent it.
        last_heartbeat : int
            The server's time up to which all changes have arrived.

        Returns
        -------
        list of TagReading
            What to store. It is empty if the change is known already.
        """
        last = self.last_readings[reading.tag]
        if reading.time <= last.time:
            if reading.value == last.value and reading.quality == last.quality:
                return []
            # A value may turn bad and keep its time. It would then not count as the newer one.
            reading = reading._replace(time=max(server_time(data_value), last.time + 1))
        return self.add(reading, unknown_since=last_heartbeat if has_overflowed(data_value) else None)
