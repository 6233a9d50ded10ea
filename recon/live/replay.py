"""A recorded history, handed out as if it were arriving."""

from collections.abc import Iterator
from datetime import timedelta

import numpy as np

from ..errors import InputError, listing
from ..flowsheet import plant_of
from ..history import History
from ..history.timing import micros, round_duration, times_of
from ..reconciliation.tables import in_sensor_units
from .clock import length
from .monitor import Monitor, Sample

_MOST_STEPS, _MOST_READINGS = 200, 50_000  # at once


def usual_step(history: History) -> timedelta:
    """The usual time between readings of the typical tag."""
    times = micros(times_of(history.frame))
    gaps = [np.diff(np.unique(times[values.notna().to_numpy()])) for _, values in history.frame.items()]
    usual = [float(np.median(own.astype(float))) for own in gaps if len(own)]
    if not usual:
        raise InputError("The history has readings at only one time, so there is nothing to replay.")
    step = timedelta(microseconds=float(np.median(usual)))
    # A steady scan keeps its own period, since a rounder one would leave some steps empty.
    return min(step if step.microseconds == 0 else round_duration(step), timedelta(days=1))


class Recording:
    def __init__(self, history: History, monitor: Monitor) -> None:
        frame, self.warnings = in_sensor_units(history, plant_of(monitor.flowsheet))
        self._tags, self._options = [tag for tag in monitor.tags if tag in frame], monitor.options
        if not self._tags:
            raise InputError(
                f"No tag matches a sensor. The history has {listing(frame.columns, 5)}; the flowsheet reads "
                f"{listing(monitor.tags, 5)}. Name each sensor as the data name its tag."
            )
        if absent := [tag for tag in monitor.tags if tag not in frame]:
            self.warnings.append(f"The history has no readings of {listing(absent)}, which the flowsheet uses.")
        if times_of(frame).tz is None:
            self.warnings.append("The times have no zone, and are taken as UTC. --timezone gives theirs.")
        order = np.argsort(times := micros(times_of(frame)), kind="stable")
        self._times, self._values = times[order], frame[self._tags].to_numpy(float)[order]
        self._bad = history.bad[self._tags].to_numpy(bool)[order]

    def batches(self, steps: int = _MOST_STEPS) -> Iterator[tuple[list[Sample], int]]:
        """The readings of a few whole steps, and where those steps end."""
        first, step, times = 0, length(self._options.step), self._times
        while first < len(times):
            last_row = min(first + max(1, _MOST_READINGS // len(self._tags)), len(times)) - 1
            start, last = (self._options.step_of(int(times[row])) for row in (first, last_row))
            until = min(start + min(steps, _MOST_STEPS) * step, last + step)
            part = slice(first, first := int(np.searchsorted(times, until)))
            rows, columns = np.nonzero(~np.isnan(self._values[part]) | self._bad[part])
            found = zip(times[part][rows].tolist(), columns, self._values[part][rows, columns].tolist(), strict=True)
            yield [Sample(time - time % step, self._tags[at], time, value) for time, at, value in found], until
