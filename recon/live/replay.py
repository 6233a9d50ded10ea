"""A recorded history, handed to a monitor as if it were arriving."""

from collections.abc import Iterator
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from ..errors import InputError, listing
from ..flowsheet import plant_of
from ..history import History
from ..history.durations import round_duration
from ..history.tables import times_of, to_microseconds
from ..reconciliation.tables import in_sensor_units
from .clock import microseconds_in
from .monitor import Monitor
from .options import LONGEST_STEP
from .sampling import Sample

# A monitor holds a window for each step of a batch, and each reading is an object. These two bound that memory.
MAX_STEPS_PER_BATCH = 200
_MAX_READINGS_PER_BATCH = 50_000  # roughly, since a batch is made of whole steps
_TAGS_IN_MESSAGE = 5  # enough to see how they are spelt


class ReplayBatch(NamedTuple):
    """The readings of some whole steps, as `Monitor.advance` takes them."""

    samples: list[Sample]  # in order of time
    until: int  # the end of the last step, in microseconds since 1970


def usual_step(history: History) -> timedelta:
    """Choose a monitor's step for a history.

    Parameters
    ----------
    history : History
        The readings.

    Returns
    -------
    timedelta
        The median, over the tags, of each tag's median time between readings. It is at most a day.

    Raises
    ------
    InputError
        If no tag has readings at two times.
    """
    times = to_microseconds(times_of(history.frame))
    usual_intervals = []
    for _, values in history.frame.items():
        intervals = np.diff(np.unique(times[values.notna().to_numpy()]))
        if len(intervals):
            usual_intervals.append(float(np.median(intervals.astype(float))))
    if not usual_intervals:
        raise InputError("The history has readings at only one time, so there is nothing to replay.")

    step = timedelta(microseconds=float(np.median(usual_intervals)))
    # Whole seconds are the period of a regular scan. That is kept, since a rounder one would leave some steps empty.
    if step.microseconds != 0:
        step = round_duration(step)
    return min(step, LONGEST_STEP)


class Recording:
    """The readings that a history has for a monitor, in its sensors' units and in order of time.

    Parameters
    ----------
    history : History
        The readings.
    monitor : Monitor
        It gives the tags, their units and the step.

    Attributes
    ----------
    warnings : list of str
        What the user should know about how the history fits the monitor.

    Raises
    ------
    InputError
        If the history has none of the monitor's tags.
    """

    def __init__(self, history: History, monitor: Monitor) -> None:
        frame, self.warnings = in_sensor_units(history, plant_of(monitor.flowsheet))
        self._options = monitor.options
        self._tags = [tag for tag in monitor.tags if tag in frame]
        if not self._tags:
            raise InputError(
                f"No tag matches a sensor. The history has {listing(frame.columns, _TAGS_IN_MESSAGE)}; the flowsheet "
                f"reads {listing(monitor.tags, _TAGS_IN_MESSAGE)}. Name each sensor as the data name its tag."
            )

        absent = [tag for tag in monitor.tags if tag not in frame]
        if absent:
            self.warnings.append(f"The history has no readings of {listing(absent)}, which the flowsheet uses.")
        if times_of(frame).tz is None:
            self.warnings.append("The times have no zone, and are taken as UTC. --timezone gives theirs.")

        times = to_microseconds(times_of(frame))
        order = np.argsort(times, kind="stable")
        self._times = times[order]  # (rows,): in microseconds since 1970
        self._values = frame[self._tags].to_numpy(float)[order]  # (rows, tags): NaN for no reading, or a bad one
        self._is_bad = history.bad[self._tags].to_numpy(bool)[order]  # (rows, tags)

    def batches(self, steps: int = MAX_STEPS_PER_BATCH) -> Iterator[ReplayBatch]:
        """Hand out all readings, a few steps at a time.

        Parameters
        ----------
        steps : int, optional
            The most steps in a batch. More than the default are never given.

        Yields
        ------
        ReplayBatch
            The readings from the next one on, for that many steps or as many as keep the batch small.
        """
        step_length = microseconds_in(self._options.step)
        longest_batch = min(steps, MAX_STEPS_PER_BATCH) * step_length
        most_rows = max(1, _MAX_READINGS_PER_BATCH // len(self._tags))
        row_count = len(self._times)

        first_row = 0
        while first_row < row_count:
            last_allowed_row = min(first_row + most_rows, row_count) - 1
            first_step_start = self._options.step_start(int(self._times[first_row]))
            last_step_start = self._options.step_start(int(self._times[last_allowed_row]))
            until = min(first_step_start + longest_batch, last_step_start + step_length)

            end_row = int(np.searchsorted(self._times, until))
            yield ReplayBatch(self._samples_in(slice(first_row, end_row), step_length), until)
            first_row = end_row

    def _samples_in(self, rows: slice, step_length: int) -> list[Sample]:
        """Return the readings in some rows, the bad ones too. Each is due in its own step."""
        values = self._values[rows]
        row_numbers, columns = np.nonzero(~np.isnan(values) | self._is_bad[rows])
        times = self._times[rows][row_numbers]
        step_starts = times - times % step_length
        tags = [self._tags[column] for column in columns.tolist()]
        fields = zip(step_starts.tolist(), tags, times.tolist(), values[row_numbers, columns].tolist(), strict=True)
        return [Sample(due, tag, time, value) for due, tag, time, value in fields]
