"""Turns spans as users give them into the numbers that the solver takes."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
from scipy import sparse

from ..arrays import Flags, Floats
from ..errors import listing
from ..model.document import LARGEST
from ..model.expressions import names_in
from ..model.plant import Plant
from ..model.ports import FLOWS
from ..model.registry import DURATION
from ..model.switches import decide
from ..model.topology import Routes
from ..records import Codes, SensorStatus
from ..solve.problem import SpanData
from ..solve.solver import Solver
from .inputs import Inputs, SpanArrays

# A share of the reading means nothing at zero. Such specifications hold down to about a tenth of range.
_TURNDOWN = 0.1


@dataclass
class PreparedSpans:
    data: SpanData
    measured: Floats  # in the sensors' units
    correction: Floats
    status: Codes  # SensorStatus codes
    closed: Flags  # by variable
    warnings: list[list[str]]


class SpanPreparer:
    """Knows which variable and which equations belong to each stream."""

    def __init__(self, plant: Plant, solver: Solver) -> None:
        self._solver, self._instruments = solver, plant.instruments
        self._routes = Routes.of(plant.topology.streams, plant.circuits)
        self._switches = plant.temporary
        self.inputs = Inputs.of(plant)

        problem = solver.problem
        column = {name: at for at, name in enumerate(problem.names)}
        stream = {name: at for at, name in enumerate(plant.topology.streams)}
        self._flow = np.array([column[f"{name}.flow"] for name in stream], np.int64)
        self._temporary = np.array([stream[name] for name in plant.temporary], np.int64)
        self._row_streams = _incidence(
            [[stream[s] for s in row.while_flowing] for row in problem.equations], len(stream)
        )
        self.timed = np.flatnonzero([row.timed for row in problem.equations])
        self.duration = column.get(DURATION) if len(self.timed) else None
        # A flow in other terms, such as by volume, is zero whenever the flow itself is.
        self._carrier = np.arange(problem.size)
        for name, quantity in plant.quantities.items():
            if quantity.kind in FLOWS:
                self._carrier[column[name]] = column[f"{quantity.stream}.flow"]
        self._soft = np.flatnonzero(plant.instruments.soft)
        about = (names_in(plant.measured[plant.instruments.tags[sensor]]) for sensor in self._soft)
        streams = [[plant.quantities[name].stream for name in names] for names in about]
        self._soft_streams = _incidence([[stream[s] for s in names if s] for names in streams], len(stream))

    def __call__(self, spans: SpanArrays) -> PreparedSpans:
        instruments, warnings = self._instruments, [list(earlier) for earlier in spans.warnings]
        is_open = self._switch(spans, warnings)
        data, closed = self.switched(is_open)
        data.id = spans.id

        readings = spans.values[:, : self.inputs.instrument_count]
        if len(self._soft):
            readings = np.where(np.isnan(readings), instruments.assumed, readings)
        if self.duration is not None:
            self._time(data, spans, readings, warnings)
        usable = (np.abs(readings) < LARGEST) & (readings >= instruments.low) & (readings <= instruments.high)
        usable &= ~(in_percent := instruments.in_percent(readings))
        status = np.where(usable, SensorStatus.ok, SensorStatus.out_of_range).astype(np.int8)
        status[np.isnan(readings)] = SensorStatus.missing
        corrected = (readings - instruments.known_offset) / instruments.known_gain
        sigma = np.hypot(instruments.share * corrected, instruments.absolute)
        data.readings = np.where(usable, corrected * instruments.factor + instruments.offset, np.nan)
        data.sigma = np.where(np.isnan(spans.sigma), sigma, spans.sigma) * instruments.factor

        relative = usable & (instruments.absolute == 0) & np.isnan(spans.sigma)
        self._floor_sigmas(data, relative, warnings)
        undefined = self._undefined(data)
        status[undefined] = SensorStatus.undefined
        self._warn(
            warnings,
            (status == SensorStatus.out_of_range) & ~in_percent,
            "{} read outside the sensor's range, and was left out.",
        )
        self._warn(
            warnings, in_percent, '{} read far above 1, and was left out. If that is in percent, add `uom: "%"`.'
        )
        self._warn(warnings, undefined, "What {} measures is undefined while a stream is closed, so it was left out.")
        if len(self._soft):  # what is assumed of a running stream says nothing of one that stands still
            idle = (data.upper[:, self._flow] == 0) & (data.lower[:, self._flow] == 0)
            undefined[:, self._soft] |= (self._soft_streams @ idle.T).T > 0
            status[undefined] = SensorStatus.undefined
            status[(status == SensorStatus.ok) & instruments.soft] = SensorStatus.soft
        return PreparedSpans(data.without_readings(undefined), readings, readings - corrected, status, closed, warnings)

    def switched(self, is_open: Flags) -> tuple[SpanData, Flags]:
        """Conditions without readings for these states of the temporary streams, and the closed flows."""
        problem, count = self._solver.problem, len(is_open)
        lower, upper = np.tile(problem.lower, (count, 1)), np.tile(problem.upper, (count, 1))
        rows, closed = np.ones((count, len(problem.equations)), bool), np.zeros(lower.shape, bool)
        for state in np.unique(is_open, axis=0) if len(self._flow) else ():
            spans = np.flatnonzero((is_open == state).all(axis=1))[:, None]
            shut = np.zeros(len(self._flow), bool)
            shut[self._temporary] = ~state
            low, high = problem.lower[self._flow], problem.upper[self._flow]
            # An idle stream that is not allowed to stand still stays as it is, and shows up as a conflict.
            idle = self._routes.idle(shut | ((low == 0) & (high == 0)), low < 0) & (low <= 0) & (high >= 0) | shut
            still = np.flatnonzero(np.isin(self._carrier, self._flow[idle]))
            lower[spans, still] = upper[spans, still] = 0.0
            closed[spans, self._flow[shut]] = True
            rows[spans, np.flatnonzero(self._row_streams @ idle)] = False
        unread = np.full((count, self.inputs.instrument_count), np.nan)
        return SpanData(unread, np.ones(unread.shape), lower, upper, rows, np.full(count, None)), closed

    def in_any_span(self) -> SpanData:
        """Only what holds whichever streams are open."""
        problem, switched = self._solver.problem, self._flow[self._temporary]
        lower, upper, rows = problem.lower.copy(), problem.upper.copy(), np.ones(len(problem.equations), bool)
        switched = np.flatnonzero(np.isin(self._carrier, switched))
        lower[switched], upper[switched] = -np.inf, np.inf
        if len(switched) or (problem.upper[self._flow] == 0).any():
            rows = np.diff(self._row_streams.indptr) == 0
        unread = np.full((1, self.inputs.instrument_count), np.nan)
        return SpanData(unread, np.ones(unread.shape), lower[None], upper[None], rows[None], np.full(1, None))

    def _time(self, data: SpanData, spans: SpanArrays, readings: Floats, warnings: list[list[str]]) -> None:
        """Gives each span its duration. Without one, a tank's two ends say nothing of its flows."""
        hours = np.array(list(map(_hours, spans.start, spans.end)))
        timed = hours > 0
        data.lower[timed, self.duration] = data.upper[timed, self.duration] = hours[timed]
        data.rows[np.ix_(~timed, self.timed)] = False
        unread = np.isnan(readings) & np.isin(self._instruments.source, self.inputs.ends)
        for span in np.flatnonzero((~timed | unread.any(axis=1)) & bool(self.inputs.ends)):
            gauges = dict.fromkeys(self._instruments.source[sensor] for sensor in np.flatnonzero(unread[span]))
            lacking = (
                f"`opening` and `closing` values of {listing(gauges)}" if gauges else "a `start` and a later `end`"
            )
            warnings[span].append(f"A tank's change of inventory was not measured, for want of {lacking}.")

    def _switch(self, spans: SpanArrays, warnings: list[list[str]]) -> Flags:
        state = spans.open.copy()
        values = dict(zip(self.inputs.columns, spans.values.T, strict=True))
        for at, (stream, condition) in enumerate(self._switches.items()):
            if condition is not None:
                state[:, at] = np.where(np.isnan(state[:, at]), decide(condition, values), state[:, at])
                for span in np.flatnonzero(np.isnan(state[:, at])):
                    tags = listing(dict.fromkeys(names_in(condition)))
                    warnings[span].append(f"Stream '{stream}' was taken as open, for want of a reading of {tags}.")
        is_open: Flags = state != 0
        return is_open

    def _floor_sigmas(self, data: SpanData, relative: Flags, warnings: list[list[str]]) -> None:
        """Where a reading says "nothing flows", takes its share of the flows around it instead."""
        problem, instruments = self._solver.problem, self._instruments
        column = np.minimum(problem.sensor_column, problem.size - 1)
        direct = problem.sensor_column < problem.size
        shut = direct & (data.upper[:, column] == 0) & (data.lower[:, column] == 0)
        below = direct & (data.readings < 0) & (data.lower[:, self._carrier[column]] == 0)
        empty = relative & (~(data.sigma > 1 / LARGEST) | shut | below)
        if not len(spans := np.flatnonzero(empty.any(axis=1))):
            return
        initialiser = self._solver.initialiser
        typical = initialiser.fill(initialiser.as_read(data[spans].without_readings(empty[spans])).values)
        usual = np.where(direct, typical[:, column], problem.evaluate(typical).predicted)
        usual = np.where(np.isfinite(instruments.high), instruments.high * instruments.factor, usual)
        floor = instruments.share * np.where(np.abs(usual) > 0, np.abs(usual), 1.0)
        floor *= np.where(shut | below, 1.0, _TURNDOWN)[spans]
        data.sigma[spans] = np.where(empty[spans], np.maximum(data.sigma[spans], floor), data.sigma[spans])
        self._warn(
            warnings,
            empty & ~shut,
            "{} read zero or less, where a percentage means nothing, so it was taken of a typical value. "
            "Add an `absolute` part to the tolerance.",
        )

    def _undefined(self, data: SpanData) -> Flags:
        """Sensors on expressions, such as ratios, that closed streams leave without a value."""
        problem = self._solver.problem
        if len(problem.direct) == len(problem.sensor_column) or data.free.all():
            return np.zeros(data.readings.shape, bool)
        start, _ = self._solver.initialiser.start(data.without_readings(True))
        point, anywhere = (
            problem.evaluate(start),
            problem.evaluate(np.where(data.free, start, start + 0.37)),
        )
        undefined: Flags = data.present & ~np.isfinite(point.predicted) & np.isfinite(anywhere.predicted)
        return undefined

    def _warn(self, warnings: list[list[str]], sensors: Flags, sentence: str) -> None:
        for span in np.flatnonzero(sensors.any(axis=1)):
            warnings[span].append(
                sentence.format(listing(self._instruments.tags[i] for i in np.flatnonzero(sensors[span])))
            )


def _incidence(members: list[list[int]], width: int) -> sparse.csr_array:
    columns = np.array([member for group in members for member in group], np.int64)
    starts = np.cumsum([0, *map(len, members)])
    return sparse.csr_array((np.ones(len(columns)), columns, starts), shape=(len(members), width))


def _hours(start: str | None, end: str | None) -> float:
    if not (start and end):
        return np.nan
    first, last = datetime.fromisoformat(start), datetime.fromisoformat(end)
    return (last - first).total_seconds() / 3600 if (first.tzinfo is None) == (last.tzinfo is None) else np.nan
