"""The monitor, which takes readings a step at a time to steady windows, their results, and lasting faults."""

from collections import defaultdict
from collections.abc import Iterable
from concurrent.futures import Executor
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..flowsheet import Flowsheet
from ..results.many import Results
from .bias import TrackedBias, evidence_of, track_biases
from .classification import classify_step
from .clock import microseconds_in
from .events import MonitorEvent, StepOutcome, SuspectsChange
from .memory import MonitorMemory
from .options import LiveOptions
from .regimes import label_windows
from .result import WindowResult
from .sampling import Sample, StepReadings
from .steadiness import run_ratio_tests
from .tags import MonitoredTags
from .window import Window, weigh_window

if TYPE_CHECKING:
    from ..regimes.known import KnownRegimes


class MonitorOutput(NamedTuple):
    """What some steps of a monitor gave."""

    events: list[MonitorEvent]  # in order of time
    results: Results | None  # of the steady windows among them, if there were any


class Monitor:
    """Cleans readings, tests for steadiness, reconciles and tracks bias, a step at a time.

    Parameters
    ----------
    flowsheet : Flowsheet
        The plant.
    options : LiveOptions
        How to treat the readings.
    regimes : KnownRegimes, optional
        Saved regimes, with which to label each steady window.
    on_change : bool, default False
        Whether the source reports a tag only when it changes, so that a reading stands until the next.
    memory : bytes, optional
        What an earlier monitor's `save_memory` gave. This one then goes on where that one stopped.

    Attributes
    ----------
    flowsheet, options, regimes
        As given.
    tags : list of str
        The tags that it reads.

    Raises
    ------
    InputError
        If the flowsheet has no sensors, or the options or the regimes do not fit it.
    """

    def __init__(
        self,
        flowsheet: Flowsheet,
        options: LiveOptions,
        regimes: "KnownRegimes | None" = None,
        *,
        on_change: bool = False,
        memory: bytes | None = None,
    ) -> None:
        self.flowsheet = flowsheet
        self.options = options
        self.regimes = regimes
        self._tags = MonitoredTags(flowsheet, options, regimes, on_change=on_change)
        self.tags = self._tags.names
        self._step_length = microseconds_in(options.step)
        self._window_length = microseconds_in(options.window)
        self._memory = MonitorMemory.from_json(memory, self.tags, options.window_steps)

    def advance(self, samples: Iterable[Sample], until: int, workers: int | Executor = 0) -> MonitorOutput:
        """Take every step that ends by some time. The events are the same however the steps are divided among calls.

        Parameters
        ----------
        samples : iterable of Sample
            All readings that are due in those steps, in order of arrival. Those of other tags are ignored.
        until : int
            In microseconds since 1970.
        workers : int or Executor, default 0
            Where to reconcile, as for `Flowsheet.reconcile`.

        Returns
        -------
        MonitorOutput
            An event for each step, followed by one for the change of suspects if it brings any, and the results.
        """
        readings_by_step = self._group_by_step(samples)
        with np.errstate(over="ignore", invalid="ignore"):  # readings may be huge, and NaN marks those that are missing
            windows = self._take_steps(readings_by_step, until)
            steps = self._classify(windows)
        results = self._reconcile(windows, steps, workers)

        events: list[MonitorEvent] = []
        for step in steps:
            events.append(step)
            change = self._track_bias(step)
            if change is not None:
                events.append(change)
        return MonitorOutput(events, results)

    @property
    def is_idle(self) -> bool:
        """Whether no sensor has a value, so that nothing happens before the next reading."""
        return bool(np.isnan(self._memory.window_values[-1, self._tags.is_sensor]).all())

    @property
    def biases(self) -> list[TrackedBias]:
        """What the recent windows say about each sensor and leak, with the suspects first."""
        return track_biases(self._memory.evidence)

    def save_memory(self) -> bytes:
        """Return, as JSON, all that another monitor needs to go on from here."""
        return self._memory.to_json()

    def _group_by_step(self, samples: Iterable[Sample]) -> dict[int, StepReadings]:
        """Return the readings by the start of the step in which they are due. A correction replaces the first value."""
        column_of = self._tags.column_of
        readings_by_step: dict[int, StepReadings] = defaultdict(dict)
        for sample in samples:
            if sample.tag in column_of:
                readings_by_step[sample.due][sample.time, column_of[sample.tag]] = sample.value
        return readings_by_step

    def _take_steps(self, readings_by_step: dict[int, StepReadings], until: int) -> list[Window]:
        """Move the window on through each step that ends by `until`, and return it as it was after each."""
        waiting = sorted(readings_by_step, reverse=True)  # the starts of the steps with readings; the next is last
        windows: list[Window] = []
        while True:
            next_with_readings = waiting[-1] if waiting else None
            # An idle monitor skips ahead, so that a long outage gives one event and not one for each of its steps.
            start = next_with_readings if self.is_idle else self._memory.last_step_end
            if start is None or start + self._step_length > until:
                return windows
            readings = readings_by_step[waiting.pop()] if start == next_with_readings else {}
            windows.append(self._take_step(start, readings))

    def _take_step(self, start: int, readings: StepReadings) -> Window:
        """Move the window on so that it ends with the step from `start`."""
        memory = self._memory
        end = start + self._step_length
        newest = memory.last_readings.take_step(readings, start, end, self._tags.limits)

        steps_passed = 1
        if memory.last_step_end is not None:
            steps_passed = (end - memory.last_step_end) // self._step_length
        values = np.full(memory.window_values.shape, np.nan)  # a copy, since the earlier windows are still needed
        values[:-steps_passed] = memory.window_values[steps_passed:]
        if np.isnan(values[:, self._tags.is_sensor]).all():
            memory.window_age = 1
        else:
            memory.window_age += steps_passed

        values[-1] = newest.values
        values[:, newest.set_aside["frozen"]] = np.nan  # such a tag was frozen before that could be known
        memory.window_values = values
        memory.last_step_end = end
        return weigh_window(values, self._tags, newest=newest, end=end, age=memory.window_age)

    def _classify(self, windows: list[Window]) -> list[StepOutcome]:
        """Test each window for steadiness. The ratio tests take all steps at once, which is much quicker."""
        if not windows:
            return []
        last_failure = self._memory.last_ratio_failure
        failures = run_ratio_tests(self._memory.ratio_filters, windows)
        steps = []
        for window, failed in zip(windows, failures, strict=True):
            last_failure[failed] = window.end
            start = window.end - self._window_length
            steps.append(classify_step(window, start, self._tags, failed_ratio_test=last_failure > start))
        return steps

    def _reconcile(self, windows: list[Window], steps: list[StepOutcome], workers: int | Executor) -> Results | None:
        """Reconcile the steady windows in one batch, and set the `result` and `regime` of their steps in place."""
        spans = [step.span for step in steps if step.span is not None]
        if not spans:
            return None
        results = self.flowsheet.reconcile(spans, workers=workers, **self.options.reconcile.model_dump())

        steady_steps = [step for step in steps if step.span is not None]
        for step, json_values in zip(steady_steps, results.to_dict()["results"], strict=True):
            step.result = WindowResult(json_values)

        if self.regimes is not None:
            means = [window.means() for window, step in zip(windows, steps, strict=True) if step.span is not None]
            labels = label_windows(self.regimes, results, self.tags, means)
            for step, label in zip(steady_steps, labels, strict=True):
                step.regime = label
        return results

    def _track_bias(self, step: StepOutcome) -> SuspectsChange | None:
        """Add a step's result to the evidence, unless its window overlaps the last one there. Return any change."""
        memory = self._memory
        if step.result is None or step.result.status in ("failed", "unchecked"):
            return None
        if memory.last_evidence_end is not None and step.time - memory.last_evidence_end < self._window_length:
            return None

        names_before = [bias.name for bias in self.biases if bias.suspect]
        memory.evidence.append(evidence_of(step.result))
        memory.evidence = memory.evidence[-self.options.bias_windows :]
        memory.last_evidence_end = step.time
        suspects = [bias for bias in self.biases if bias.suspect]
        names_after = [bias.name for bias in suspects]

        raised = [name for name in names_after if name not in names_before]
        cleared = [name for name in names_before if name not in names_after]
        if not raised and not cleared:
            return None
        return SuspectsChange(time=step.time, raised=raised, cleared=cleared, suspects=suspects)
