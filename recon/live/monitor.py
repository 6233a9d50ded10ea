"""Takes readings a step at a time to steady windows, results and bias. It can be put away and taken up again."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..arrays import Flags, Floats
from ..errors import InputError, did_you_mean, listing
from ..flowsheet import Flowsheet, plant_of
from ..model.document import LARGEST
from ..model.expressions import names_in
from ..model.instruments import MOST_FRACTION
from ..model.switches import decide
from ..reconciliation.inputs import Inputs
from ..results.many import Results
from .bias import TrackedBias, biases, evidence
from .cleaning import FEWEST_TO_JUDGE, Limits, Sampled, Weighed, weigh
from .clock import iso, length
from .memory import Memory
from .options import LiveOptions
from .regimes import further_tags, labels
from .steadiness import suspicious, wander

if TYPE_CHECKING:
    from ..regimes.known import KnownRegimes

Event = dict[str, Any]


class Sample(NamedTuple):
    due: int  # the start of the step that counts it
    tag: str
    time: int
    value: float  # NaN if its quality is bad


class _Step(NamedTuple):
    end: int
    sampled: Sampled
    window: Floats
    weighed: Weighed
    age: int

    @property
    def usable(self) -> Flags:
        """The tags that have a value now, and in half of the window."""
        present = ~np.isnan(self.window)
        usable: Flags = present[-1] & (2 * present.sum(axis=0) >= len(present))
        return usable

    @property
    def means(self) -> Floats:
        weights = self.weighed.weights
        means: Floats = np.nansum(self.window * weights, axis=0) / np.where(self.usable, weights.sum(axis=0), np.nan)
        return means


def tags_of(flowsheet: Flowsheet, regimes: "KnownRegimes | None") -> list[str]:
    """What a monitor reads: its sensors' tags, those that switch streams, then those that only its regimes need."""
    plant = plant_of(flowsheet)
    tags = Inputs.of(plant).tags
    if regimes is None:
        return tags
    return tags + further_tags(regimes, {*tags, *plant.instruments.tags, *plant.quantities, *plant.kpis})


class Monitor:
    """`on_change`: the source reports a tag only when it changes, so a reading stands until the next.

    `memory` is what an earlier monitor's `memory()` gave.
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
        self.flowsheet, self.options, self.regimes = flowsheet, options, regimes
        plant, self.tags = plant_of(flowsheet), tags_of(flowsheet, regimes)
        inputs, instruments = Inputs.of(plant), plant.instruments
        self._reconciled, self._column = inputs.tags, {tag: at for at, tag in enumerate(self.tags)}
        self._sensors, self._gauges = np.arange(len(self.tags)) < inputs.sensor_count, self._among(inputs.ends)
        self._switches = {stream: node for stream, node in plant.temporary.items() if node is not None}
        self._require_names([*plant.quantities, *plant.kpis])
        self._key = self._among(options.key_tags) if options.key_tags else self._sensors & ~self._gauges

        def of_sensors(numbers: Floats, otherwise: float) -> Floats:
            return self._by_tag(dict(zip(instruments.source, numbers, strict=True)), otherwise)

        self._share, self._absolute = of_sensors(instruments.share, 0.0), of_sensors(instruments.absolute, np.inf)
        self._scatter = self._by_tag(options.scatter, np.nan)
        own = {tag: float(length(duration)) for tag, duration in options.slow.items()}
        own |= dict.fromkeys([*options.keep, *self.tags[inputs.sensor_count :]], np.inf)
        # A batch of such readings is refused whole, which would hold a monitor up for good.
        high = np.where(instruments.unitless_share, np.minimum(instruments.high, MOST_FRACTION), instruments.high)
        self._limits = Limits(
            self._by_tag({} if on_change else own, np.inf if on_change else length(options.hold)),
            self._by_tag(own, length(options.frozen_after)),
            np.maximum(of_sensors(instruments.low, -np.inf), -LARGEST),
            np.minimum(of_sensors(high, np.inf), LARGEST),
        )
        self._memory = Memory.of(self.tags, options.rows, memory)

    def advance(
        self, samples: Iterable[Sample], until: int, workers: int | Executor = 0
    ) -> tuple[list[Event], Results | None]:
        """Takes every step that ends by `until`. `samples` are all those due in them, in order of arrival.

        The events are the same however the steps are divided among calls.
        """
        due: dict[int, dict[tuple[int, int], float]] = defaultdict(dict)
        for sample in samples:
            if sample.tag in self._column:  # a correction replaces what it corrects
                due[sample.due][sample.time, self._column[sample.tag]] = sample.value
        with np.errstate(over="ignore", invalid="ignore"):
            steps = list(self._take(due, until))
            judged = list(zip(steps, self._judge(steps), strict=True))
        if not (steady := [(step, event) for step, event in judged if event["span"]]):
            return [event for _, event in judged], None
        spans = [event["span"] for _, event in steady]
        results = self.flowsheet.reconcile(spans, workers=workers, **self.options.reconcile.model_dump())
        for (_, event), result in zip(steady, results.to_dict()["results"], strict=True):
            event["result"] = result
        if self.regimes:
            found = labels(self.regimes, results, self.tags, [step.means for step, _ in steady])
            for (_, event), regime in zip(steady, found, strict=True):
                event["regime"] = regime
        return [own for step, event in judged for own in (event, *self._track(step.end, event["result"]))], results

    @property
    def idle(self) -> bool:
        """No sensor has a value, so nothing happens before the next reading."""
        return bool(np.isnan(self._memory.window[-1, self._sensors]).all())

    @property
    def biases(self) -> list[TrackedBias]:
        return biases(self._memory.evidence)

    def memory(self) -> bytes:
        return self._memory.to_json()

    def _take(self, due: dict[int, dict[tuple[int, int], float]], until: int) -> Iterator[_Step]:
        memory, step, waiting = self._memory, length(self.options.step), sorted(due, reverse=True)
        while (start := (waiting[-1] if waiting else None) if self.idle else memory.last) is not None:
            if (end := start + step) > until:
                return
            readings = due[waiting.pop()] if waiting[-1:] == [start] else {}
            in_order = ((at, time, value) for (time, at), value in sorted(readings.items()))
            sampled = memory.latest.sample(in_order, start, end, self._limits)
            passed = 1 if memory.last is None else (end - memory.last) // step
            window = np.full(memory.window.shape, np.nan)
            window[:-passed] = memory.window[passed:]
            memory.age = 1 if np.isnan(window[:, self._sensors]).all() else memory.age + passed
            window[-1] = sampled.values
            window[:, sampled.reasons["frozen"]] = np.nan  # it was frozen before that could be known
            memory.window, memory.last = window, end
            yield _Step(end, sampled, window, weigh(window, self._share, self._absolute), memory.age)

    def _judge(self, steps: list[_Step]) -> list[Event]:
        if not steps:
            return []
        # A spike would blind the ratio test for many windows, and a held value would pass for a calm one.
        fed = [
            s.sampled.fresh & ~s.weighed.outlying[-1] & ((~np.isnan(s.window)).sum(axis=0) >= FEWEST_TO_JUDGE)
            for s in steps
        ]
        doubts = suspicious(self._memory.filters, np.where(fed, [s.sampled.values for s in steps], np.nan))
        events = []
        for step, doubted in zip(steps, doubts, strict=True):
            self._memory.doubted[doubted] = step.end
            events.append(self._verdict(step))
        return events

    def _verdict(self, step: _Step) -> Event:
        window, weighed, start = step.window, step.weighed, step.end - length(self.options.window)
        has_value, usable = ~np.isnan(window[-1]), step.usable
        key, outlying = self._key & usable, weighed.outlying[-1]
        sigma = np.hypot(self._share * weighed.centre, self._absolute)
        allowed = np.where(np.isnan(self._scatter), sigma, 2 * self._scatter)
        drifting = (self._memory.doubted > start) & (wander(np.where(weighed.outlying, np.nan, window)) > allowed)
        # One tag that leaps may be a spike. Several at once are the plant.
        moving = key & (drifting | weighed.jumped | (outlying & ((outlying & key).sum() > 1)))
        states = {
            stream: np.atleast_1d(decide(node, {tag: window[:, self._column[tag]] for tag in names_in(node)}))
            for stream, node in self._switches.items()
        }
        switching = [stream for stream, state in states.items() if (state == 0).any() and (state == 1).any()]

        warming = step.age < len(window)
        if not (has_value & self._sensors).any() or (not warming and self._key.any() and not key.any()):
            state = "no_data"
        else:
            state = "warming" if warming else "unsteady" if moving.any() or switching else "steady"
        reasons = step.sampled.reasons | ({} if warming else {"too_few": has_value & ~usable & self._sensors})
        span: dict[str, Any] | None = None
        if state == "steady":
            span = {"id": iso(step.end), "start": iso(start), "end": iso(step.end)}
            known = {stream: bool(np.nanmax(state)) for stream, state in states.items() if not np.isnan(state).all()}
            span |= {"readings": self._readings(step), "open": known}
        return {
            "kind": "step",
            "time": iso(step.end),
            "state": state,
            "moving": self._named(moving),
            "switching": switching,
            "outliers": self._named(outlying & ~moving & ~weighed.jumped),
            "set_aside": {tag: reason for reason, flags in reasons.items() for tag in self._named(flags)},
            "readings": {tag: _number(value) for tag, value in zip(self.tags, window[-1].tolist(), strict=True)},
            "span": span,
            "result": None,
            "regime": None,
        }

    def _readings(self, step: _Step) -> dict[str, Any]:
        window, weights = step.window, step.weighed.weights
        numbers = np.where(self._sensors, step.means, window[-1]).tolist()
        readings: dict[str, Any] = {tag: _number(numbers[at]) for at, tag in enumerate(self._reconciled)}
        for at in np.flatnonzero(self._gauges & step.usable):
            first, last = np.where(weights[[0, -1], at] == 1, window[[0, -1], at], np.nan).tolist()
            half_step = (last - first) / (2 * (len(window) - 1))  # a step's mean belongs to its middle
            ends = {"opening": _number(first - half_step), "closing": _number(last + half_step)}
            readings[self.tags[at]] = {"value": readings[self.tags[at]], **ends}
        return readings

    def _track(self, end: int, result: dict[str, Any] | None) -> list[Event]:
        memory = self._memory
        overlaps = memory.counted is not None and end - memory.counted < length(self.options.window)
        if overlaps or result is None or result["status"] in ("failed", "unchecked"):
            return []
        before = [bias.name for bias in self.biases if bias.suspect]
        memory.counted, memory.evidence = end, [*memory.evidence, evidence(result)][-self.options.bias_windows :]
        suspects = {bias.name: bias.model_dump() for bias in self.biases if bias.suspect}
        raised, cleared = [name for name in suspects if name not in before], [n for n in before if n not in suspects]
        event = {"kind": "bias", "time": iso(end), "raised": raised, "cleared": cleared}
        return [event | {"suspects": list(suspects.values())}] if raised or cleared else []

    def _require_names(self, estimates: list[str]) -> None:
        if not self._sensors.any():
            raise InputError("The flowsheet has no sensors, so there is nothing to monitor. Add `sensors` to it.")
        problems = [
            f"options.{option}: the flowsheet reads no tag '{tag}'."
            + (did_you_mean(tag, self.tags) or f" Its tags are {listing(self.tags)}.")
            for option in ("key_tags", "keep", "slow", "scatter")
            for tag in [tag for tag in getattr(self.options, option) if tag not in self._column][:10]
        ]
        problems += [
            f"options.reconcile.contributions: '{name}' is no variable or KPI.{did_you_mean(name, estimates)}"
            for name in self.options.reconcile.contributions
            if name not in estimates
        ]
        if problems:
            raise InputError(*problems)

    def _among(self, tags: Iterable[str]) -> Flags:
        return self._by_tag(dict.fromkeys(tags, 1.0), 0.0) > 0

    def _by_tag(self, given: dict[str, float], otherwise: float) -> Floats:
        return np.array([given.get(tag, otherwise) for tag in self.tags], float)

    def _named(self, flags: Flags) -> list[str]:
        return [self.tags[at] for at in np.flatnonzero(flags)]


def _number(value: float) -> float | None:
    return None if value != value else value
