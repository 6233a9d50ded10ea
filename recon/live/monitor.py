"""Takes readings a step at a time to steady windows, results and bias. It can be put away and taken up again."""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import asdict
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Flags, Floats
from ..engine.spans import Inputs
from ..errors import InputError, did_you_mean, listing
from ..flowsheet import Flowsheet
from ..history.ratio import RatioFilter
from ..model.document import LARGEST
from ..model.expressions import names_in
from ..model.switches import decide
from ..results.many import Results
from .bias import Evidence, biases, evidence
from .cleaning import FEWEST_TO_JUDGE, Latest, Limits, Sampled, Weighed, weigh
from .options import LiveOptions, micros
from .steadiness import suspicious, wander

Event = dict[str, Any]
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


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


class Monitor:
    """`on_change`: the source reports a tag only when it changes, so a reading stands until the next."""

    def __init__(self, flowsheet: Flowsheet, options: LiveOptions, on_change: bool = False) -> None:
        self.flowsheet, self.options = flowsheet, options
        plant = flowsheet._plant
        inputs, instruments = Inputs.of(plant), plant.instruments
        self.tags, self._column = inputs.tags, {tag: at for at, tag in enumerate(inputs.tags)}
        self._sensors, self._gauges = np.arange(len(self.tags)) < inputs.sensor_count, self._among(inputs.ends)
        self._switches = {stream: node for stream, node in plant.temporary.items() if node is not None}
        self._require_tags()
        self._key = self._among(options.key_tags) if options.key_tags else self._sensors & ~self._gauges

        def of_sensors(numbers: Floats, otherwise: float) -> Floats:
            return self._by_tag(dict(zip(instruments.source, numbers, strict=True)), otherwise)

        self._share, self._absolute = of_sensors(instruments.share, 0.0), of_sensors(instruments.absolute, np.inf)
        self._scatter = self._by_tag(options.scatter, np.nan)
        own = {tag: float(micros(duration)) for tag, duration in options.slow.items()}
        own |= dict.fromkeys([*options.keep, *self.tags[inputs.sensor_count :]], np.inf)
        self._limits = Limits(
            self._by_tag({} if on_change else own, np.inf if on_change else micros(options.hold)),
            self._by_tag(own, micros(options.frozen_after)),
            np.maximum(of_sensors(instruments.low, -np.inf), -LARGEST),
            np.minimum(of_sensors(instruments.high, np.inf), LARGEST),
        )

        count = len(self.tags)
        self._latest = Latest(*(np.full(count, first) for first in (np.nan, -np.inf, np.nan, np.inf)))
        self._window = np.full((options.rows, count), np.nan)
        self._filters = [RatioFilter() for _ in self.tags]
        self._doubted = np.full(count, -np.inf)  # when the ratio test last failed
        self._last: int | None = None  # the end of the last step that was taken
        self._age = 0  # steps since the window was empty
        self._counted: int | None = None  # the end of the last window that was searched for bias
        self._evidence: list[Evidence] = []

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
            steps = self._judge(list(self._take(due, until)))
        if not (spans := [event["span"] for _, event in steps if event["span"]]):
            return [event for _, event in steps], None
        results = self.flowsheet.reconcile(spans, workers=workers, **self.options.reconcile.model_dump())
        answers, events = iter(results.to_dict()["results"]), []
        for end, event in steps:
            events.append(event)
            if event["span"]:
                event["result"] = next(answers)
                events += self._track(end, event["result"])
        return events, results

    @property
    def idle(self) -> bool:
        """No sensor has a value, so nothing happens before the next reading."""
        return bool(np.isnan(self._window[-1, self._sensors]).all())

    @property
    def evidence(self) -> list[Evidence]:
        return self._evidence

    def memory(self) -> bytes:
        """Python's own JSON, which keeps NaN and infinity."""
        state = {
            "latest": {name: numbers.tolist() for name, numbers in vars(self._latest).items()},
            "window": self._window.tolist(),
            "doubted": self._doubted.tolist(),
            "filters": [asdict(own) for own in self._filters],
            "counters": [self._last, self._age, self._counted],
            "evidence": self._evidence,
        }
        return json.dumps(state).encode()

    def recall(self, memory: bytes) -> None:
        state = json.loads(memory)
        self._latest = Latest(**{name: np.array(numbers) for name, numbers in state["latest"].items()})
        self._window, self._doubted = np.array(state["window"]), np.array(state["doubted"])
        self._filters = [RatioFilter(**own) for own in state["filters"]]
        self._last, self._age, self._counted = state["counters"]
        self._evidence = state["evidence"]

    def _take(self, due: dict[int, dict[tuple[int, int], float]], until: int) -> Iterator[_Step]:
        step, waiting = micros(self.options.step), sorted(due, reverse=True)
        while (start := (waiting[-1] if waiting else None) if self.idle else self._last) is not None:
            if (end := start + step) > until:
                return
            readings = due[waiting.pop()] if waiting[-1:] == [start] else {}
            in_order = ((at, time, value) for (time, at), value in sorted(readings.items()))
            sampled = self._latest.sample(in_order, start, end, self._limits)
            passed = 1 if self._last is None else (end - self._last) // step
            window = np.full(self._window.shape, np.nan)
            window[:-passed] = self._window[passed:]
            self._age = 1 if np.isnan(window[:, self._sensors]).all() else self._age + passed
            window[-1] = sampled.values
            window[:, sampled.reasons["frozen"]] = np.nan  # it was frozen before that could be known
            self._window, self._last = window, end
            yield _Step(end, sampled, window, weigh(window, self._share, self._absolute), self._age)

    def _judge(self, steps: list[_Step]) -> list[tuple[int, Event]]:
        if not steps:
            return []
        # A spike would blind the ratio test for many windows, and a held value would pass for a calm one.
        fed = [
            s.sampled.fresh & ~s.weighed.outlying[-1] & ((~np.isnan(s.window)).sum(axis=0) >= FEWEST_TO_JUDGE)
            for s in steps
        ]
        doubts, events = suspicious(self._filters, np.where(fed, [s.sampled.values for s in steps], np.nan)), []
        for step, doubted in zip(steps, doubts, strict=True):
            self._doubted[doubted] = step.end
            events.append((step.end, self._verdict(step)))
        return events

    def _verdict(self, step: _Step) -> Event:
        window, weighed, start = step.window, step.weighed, step.end - micros(self.options.window)
        has_value = ~np.isnan(window[-1])
        usable = has_value & (2 * (~np.isnan(window)).sum(axis=0) >= len(window))
        key, outlying = self._key & usable, weighed.outlying[-1]
        sigma = np.hypot(self._share * weighed.centre, self._absolute)
        allowed = np.where(np.isnan(self._scatter), sigma, 2 * self._scatter)
        drifting = (self._doubted > start) & (wander(np.where(weighed.outlying, np.nan, window)) > allowed)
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
        span = None
        if state == "steady":
            span = {"id": iso(step.end), "start": iso(start), "end": iso(step.end)}
            known = {stream: bool(np.nanmax(state)) for stream, state in states.items() if not np.isnan(state).all()}
            span |= {"readings": self._means(step, usable), "open": known}  # type: ignore[dict-item]
        return {
            "kind": "step",
            "time": iso(step.end),
            "state": state,
            "moving": self._named(moving),
            "switching": switching,
            "outliers": self._named(outlying & ~moving & ~weighed.jumped),
            "set_aside": {tag: reason for reason, flags in reasons.items() for tag in self._named(flags)},
            "values": {tag: _number(value) for tag, value in zip(self.tags, window[-1].tolist(), strict=True)},
            "span": span,
            "result": None,
        }

    def _means(self, step: _Step, usable: Flags) -> dict[str, Any]:
        window, weights = step.window, step.weighed.weights
        means = np.nansum(window * weights, axis=0) / np.where(usable, weights.sum(axis=0), np.nan)
        readings: dict[str, Any] = dict(
            zip(self.tags, np.where(self._sensors, means, window[-1]).tolist(), strict=True)
        )
        readings = {tag: _number(value) for tag, value in readings.items()}
        for at in np.flatnonzero(self._gauges & usable):
            first, last = np.where(weights[[0, -1], at] == 1, window[[0, -1], at], np.nan).tolist()
            half_step = (last - first) / (2 * (len(window) - 1))  # a step's mean belongs to its middle
            ends = {"opening": _number(first - half_step), "closing": _number(last + half_step)}
            readings[self.tags[at]] = {"value": readings[self.tags[at]], **ends}
        return readings

    def _track(self, end: int, result: dict[str, Any]) -> list[Event]:
        overlaps = self._counted is not None and end - self._counted < micros(self.options.window)
        if overlaps or result["status"] in ("failed", "unchecked"):
            return []
        before = [bias.name for bias in biases(self._evidence) if bias.suspect]
        self._counted, self._evidence = end, [*self._evidence, evidence(result)][-self.options.bias_windows :]
        suspects = {bias.name: bias.model_dump() for bias in biases(self._evidence) if bias.suspect}
        raised, cleared = [name for name in suspects if name not in before], [n for n in before if n not in suspects]
        event = {"kind": "bias", "time": iso(end), "raised": raised, "cleared": cleared}
        return [event | {"suspects": list(suspects.values())}] if raised or cleared else []

    def _require_tags(self) -> None:
        if not self._sensors.any():
            raise InputError("The flowsheet has no sensors, so there is nothing to monitor. Add `sensors` to it.")
        problems = [
            f"options.{option}: the flowsheet reads no tag '{tag}'."
            + (did_you_mean(tag, self.tags) or f" Its tags are {listing(self.tags)}.")
            for option in ("key_tags", "keep", "slow", "scatter")
            for tag in [tag for tag in getattr(self.options, option) if tag not in self._column][:10]
        ]
        if problems:
            raise InputError(*problems)

    def _among(self, tags: Iterable[str]) -> Flags:
        return self._by_tag(dict.fromkeys(tags, 1.0), 0.0) > 0

    def _by_tag(self, given: dict[str, float], otherwise: float) -> Floats:
        return np.array([given.get(tag, otherwise) for tag in self.tags], float)

    def _named(self, flags: Flags) -> list[str]:
        return [self.tags[at] for at in np.flatnonzero(flags)]


def iso(time: int) -> str:
    return (_EPOCH + timedelta(microseconds=time)).isoformat().replace("+00:00", "Z")


def _number(value: float) -> float | None:
    return None if value != value else value
