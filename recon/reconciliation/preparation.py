"""The first step of a run: from spans as users give them to the numbers that the solver takes.

1. Decide which temporary streams are open. Fix the flows that must stand still at zero, and leave out the equations
   that hold only while they flow.
2. Give each span its duration, if the flowsheet has tanks.
3. Leave out the readings that are missing or out of range. Take known biases off the rest, and convert them and their
   sigmas to the flowsheet's units of measure.
4. Give a sigma to each reading of zero whose accuracy is only a percentage.
5. Leave out the sensors that closed streams make meaningless.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Flags, Floats
from ..errors import listing
from ..history.durations import hours_between
from ..model.document import LARGEST
from ..model.expressions import evaluate_condition, names_in
from ..model.plant import Plant
from ..model.ports import FLOWS
from ..model.registry import DURATION
from ..model.topology import CircuitGraph
from ..records import Codes, SensorStatus
from ..solve.problem import SpanData
from ..solve.solver import Solver
from .inputs import Inputs, SpanArrays

# A share of the reading means nothing at zero. Such specifications hold down to about a tenth of the range.
_TURNDOWN = 0.1
# Fixed variables are moved by this, to see whether their values make an expression undefined. Any number would do that
# is not round, so that it does not land on another pole.
_ARBITRARY_SHIFT = 0.37

# Warnings, each with a gap for the sensors' tags.
_OUT_OF_RANGE = "{} read outside the sensor's range, and was left out."
_IN_PERCENT = '{} read far above 1, and was left out. If that is in percent, add `uom: "%"`.'
_UNDEFINED = "What {} measures is undefined while a stream is closed, so it was left out."
_PERCENTAGE_OF_ZERO = (
    "{} read zero or less, where a percentage means nothing, so it was taken of a typical value. "
    "Add an `absolute` part to the tolerance."
)


@dataclass
class PreparedSpans:
    """Spans that are ready to solve, with what their records need to say of the readings."""

    data: SpanData
    measured: Floats  # (spans, sensors): as given, or as a soft sensor assumes, in the sensors' units
    correction: Floats  # (spans, sensors): the known bias that was taken off, in the same units
    status: Codes  # (spans, sensors): of `SensorStatus`
    closed: Flags  # (spans, variables): the flows of the temporary streams that are closed
    warnings: list[list[str]]  # by span


class SwitchedSpans(NamedTuple):
    """Spans without readings, for some states of the temporary streams."""

    data: SpanData
    closed: Flags  # (spans, variables): the flows of the temporary streams that are closed


class SpanPreparer:
    """Prepares the spans of one flowsheet. It knows which variables and equations belong to each stream.

    Parameters
    ----------
    plant : Plant
        The checked flowsheet.
    solver : Solver
        Its solver, for the compiled problem and for typical values.

    Attributes
    ----------
    inputs : Inputs
        What the flowsheet reads.
    timed_rows : ndarray of int
        The equations that hold only in a span of known duration, such as a tank's change of inventory.
    duration_column : int or None
        The variable that is the span's duration in hours. None if no equation needs it.
    """

    def __init__(self, plant: Plant, solver: Solver) -> None:
        problem = solver.problem
        self._solver = solver
        self._problem = problem
        self._instruments = plant.instruments
        self._circuits = CircuitGraph.of(plant.topology.streams, plant.circuits)
        self._open_when = plant.temporary
        self.inputs = Inputs.of(plant)

        column_of = {name: column for column, name in enumerate(problem.names)}
        self.timed_rows = np.flatnonzero([row.timed for row in problem.equations])
        self.duration_column = column_of.get(DURATION) if len(self.timed_rows) else None

        stream_number = {name: number for number, name in enumerate(plant.topology.streams)}
        self._flow_columns = np.array([column_of[f"{stream}.flow"] for stream in stream_number], np.int64)
        self._temporary_streams = np.array([stream_number[stream] for stream in plant.temporary], np.int64)
        # (equations, streams): the streams that all have to flow for an equation to hold.
        self._streams_of_rows = _incidence([list(row.while_flowing) for row in problem.equations], stream_number)

        # A flow in other terms, such as by volume, is zero whenever its stream's `flow` is. This gives the column of
        # that `flow` for each such variable, and its own column for any other.
        self._base_flow = np.arange(problem.size)
        for name, quantity in plant.quantities.items():
            if quantity.kind in FLOWS:
                self._base_flow[column_of[name]] = column_of[f"{quantity.stream}.flow"]

        self._soft_sensors = np.flatnonzero(plant.instruments.soft)
        soft_streams = [_streams_measured_by(plant, sensor) for sensor in self._soft_sensors.tolist()]
        self._streams_of_soft_sensors = _incidence(soft_streams, stream_number)  # (soft sensors, streams)

    def prepare(self, spans: SpanArrays) -> PreparedSpans:
        """Turn spans into the solver's data, by the steps in the module's docstring.

        Parameters
        ----------
        spans : SpanArrays
            They are not changed.

        Returns
        -------
        PreparedSpans
        """
        instruments = self._instruments
        warnings = [list(earlier) for earlier in spans.warnings]
        data, closed = self.switch_streams(self._find_open_streams(spans, warnings))
        data.id = spans.id

        measured = spans.values[:, : self.inputs.instrument_count]
        if len(self._soft_sensors):
            measured = np.where(np.isnan(measured), instruments.assumed, measured)
        if self.duration_column is not None:
            self._set_durations(data, spans, measured, warnings)

        in_percent = instruments.looks_like_percent(measured)
        in_range = (np.abs(measured) < LARGEST) & (measured >= instruments.low) & (measured <= instruments.high)
        usable = in_range & ~in_percent
        status = np.where(usable, SensorStatus.ok, SensorStatus.out_of_range).astype(np.int8)
        status[np.isnan(measured)] = SensorStatus.missing

        corrected = (measured - instruments.known_offset) / instruments.known_gain
        sensor_sigma = np.hypot(instruments.share * corrected, instruments.absolute)
        uses_sensor_sigma = np.isnan(spans.sigma)
        data.readings = np.where(usable, corrected * instruments.factor + instruments.offset, np.nan)
        data.sigma = np.where(uses_sensor_sigma, sensor_sigma, spans.sigma) * instruments.factor
        self._floor_sigmas(data, usable & uses_sensor_sigma & (instruments.absolute == 0), warnings)

        undefined = self._find_undefined_sensors(data)
        status[undefined] = SensorStatus.undefined
        self._warn(warnings, (status == SensorStatus.out_of_range) & ~in_percent, _OUT_OF_RANGE)
        self._warn(warnings, in_percent, _IN_PERCENT)
        self._warn(warnings, undefined, _UNDEFINED)
        if len(self._soft_sensors):
            undefined[:, self._soft_sensors] |= self._find_idle_soft_sensors(data)
            status[undefined] = SensorStatus.undefined
            status[(status == SensorStatus.ok) & instruments.soft] = SensorStatus.soft

        return PreparedSpans(
            data=data.without_readings(undefined),
            measured=measured,
            correction=measured - corrected,
            status=status,
            closed=closed,
            warnings=warnings,
        )

    def switch_streams(self, is_open: Flags) -> SwitchedSpans:
        """Return the bounds and equations that hold for some states of the temporary streams.

        Parameters
        ----------
        is_open : ndarray of bool, of shape (spans, temporary streams)
            The state of each stream in each span.

        Returns
        -------
        SwitchedSpans
            A closed stream has no flow, and nor has any other stream that it cuts off.
        """
        data = self._unread_spans(len(is_open))
        closed = np.zeros(data.lower.shape, bool)
        if len(self._flow_columns) == 0:
            return SwitchedSpans(data, closed)

        for state in np.unique(is_open, axis=0):
            spans = np.flatnonzero((is_open == state).all(axis=1))[:, None]  # a column, to index blocks with
            is_closed = np.zeros(len(self._flow_columns), bool)
            is_closed[self._temporary_streams] = ~state
            is_idle = self._find_idle_streams(is_closed)
            zero_columns = np.flatnonzero(np.isin(self._base_flow, self._flow_columns[is_idle]))
            data.lower[spans, zero_columns] = 0.0
            data.upper[spans, zero_columns] = 0.0
            data.rows[spans, np.flatnonzero(self._streams_of_rows @ is_idle)] = False
            closed[spans, self._flow_columns[is_closed]] = True
        return SwitchedSpans(data, closed)

    def data_common_to_all_spans(self) -> SpanData:
        """Return one span without readings, with only the bounds and equations that hold whichever streams are open."""
        data = self._unread_spans(1)
        temporary_flows = np.flatnonzero(np.isin(self._base_flow, self._flow_columns[self._temporary_streams]))
        data.lower[0, temporary_flows] = -np.inf
        data.upper[0, temporary_flows] = np.inf
        has_stopped_stream = (self._problem.upper[self._flow_columns] == 0).any()
        if len(temporary_flows) or has_stopped_stream:
            streams_needed = np.diff(self._streams_of_rows.indptr)
            data.rows[0] = streams_needed == 0
        return data

    def _unread_spans(self, count: int) -> SpanData:
        """Return spans without readings, with the flowsheet's own bounds and all its equations."""
        shape = (count, self.inputs.instrument_count)
        return SpanData(
            readings=np.full(shape, np.nan),
            sigma=np.ones(shape),
            lower=np.tile(self._problem.lower, (count, 1)),
            upper=np.tile(self._problem.upper, (count, 1)),
            rows=np.ones((count, len(self._problem.equations)), bool),
            id=np.full(count, None),
        )

    def _find_open_streams(self, spans: SpanArrays, warnings: list[list[str]]) -> Flags:
        """Return the state of each temporary stream: as its span says, else by its `open_when`, else open."""
        state = spans.open.copy()  # (spans, temporary streams)
        readings_by_tag = dict(zip(self.inputs.columns, spans.values.T, strict=True))
        for position, (stream, condition) in enumerate(self._open_when.items()):
            if condition is None:
                continue
            given = state[:, position]
            state[:, position] = np.where(np.isnan(given), evaluate_condition(condition, readings_by_tag), given)
            for span in np.flatnonzero(np.isnan(state[:, position])):
                tags = listing(dict.fromkeys(names_in(condition)))
                warnings[span].append(f"Stream '{stream}' was taken as open, for want of a reading of {tags}.")
        is_open: Flags = state != 0  # true for NaN too
        return is_open

    def _find_idle_streams(self, is_closed: Flags) -> Flags:
        """Return the streams that stand still if some are closed. Both arrays are of shape (streams,)."""
        lower = self._problem.lower[self._flow_columns]
        upper = self._problem.upper[self._flow_columns]
        is_fixed_at_zero = (lower == 0) & (upper == 0)
        is_reversible = lower < 0
        is_cut_off = self._circuits.find_idle_streams(is_closed | is_fixed_at_zero, is_reversible)
        # A stream that is cut off but is not allowed to stand still stays as it is, and shows up as a conflict.
        may_stand_still = (lower <= 0) & (upper >= 0)
        is_idle: Flags = is_closed | (is_cut_off & may_stand_still)
        return is_idle

    def _set_durations(self, data: SpanData, spans: SpanArrays, measured: Floats, warnings: list[list[str]]) -> None:
        """Fix each span's duration in `data`. Without one, a tank's two ends say nothing of its flows."""
        hours = np.array(list(map(hours_between, spans.start, spans.end)))
        has_duration = hours > 0
        data.lower[has_duration, self.duration_column] = hours[has_duration]
        data.upper[has_duration, self.duration_column] = hours[has_duration]
        data.rows[np.ix_(~has_duration, self.timed_rows)] = False
        if not self.inputs.ends:
            return

        tags = self._instruments.source
        is_unread_gauge = np.isnan(measured) & np.isin(tags, self.inputs.ends)
        for span in np.flatnonzero(~has_duration | is_unread_gauge.any(axis=1)):
            gauges = dict.fromkeys(tags[sensor] for sensor in np.flatnonzero(is_unread_gauge[span]))
            lacking = "a `start` and a later `end`"
            if gauges:
                lacking = f"`opening` and `closing` values of {listing(gauges)}"
            warnings[span].append(f"A tank's change of inventory was not measured, for want of {lacking}.")

    def _floor_sigmas(self, data: SpanData, is_relative: Flags, warnings: list[list[str]]) -> None:
        """Raise the sigma in `data` of each reading that says "nothing flows" to its share of a typical value.

        `is_relative`, of shape (spans, sensors), marks the readings whose sigmas are only a share of themselves.
        """
        problem = self._problem
        is_direct = problem.sensor_column < problem.size
        columns = np.where(is_direct, problem.sensor_column, problem.size - 1)  # any variable, for an expression
        is_stopped = is_direct & (data.upper[:, columns] == 0) & (data.lower[:, columns] == 0)
        is_negative = is_direct & (data.readings < 0) & (data.lower[:, self._base_flow[columns]] == 0)
        has_no_sigma = ~(data.sigma > 1 / LARGEST)
        needs_floor = is_relative & (has_no_sigma | is_stopped | is_negative)
        spans = np.flatnonzero(needs_floor.any(axis=1))
        if len(spans) == 0:
            return

        initialiser = self._solver.initialiser
        other_readings = initialiser.direct_readings(data[spans].without_readings(needs_floor[spans]))
        typical = initialiser.fill_with_typical(other_readings.values)
        typical_reading = np.where(is_direct, typical[:, columns], problem.evaluate(typical).predicted)
        floor = self._sigma_at_full_scale(typical_reading)
        floor *= np.where(is_stopped | is_negative, 1.0, _TURNDOWN)[spans]
        sigma = data.sigma[spans]
        data.sigma[spans] = np.where(needs_floor[spans], np.maximum(sigma, floor), sigma)
        self._warn(warnings, needs_floor & ~is_stopped, _PERCENTAGE_OF_ZERO)

    def _sigma_at_full_scale(self, typical_reading: Floats) -> Floats:
        """Return each sensor's share of the top of its range, or of its typical reading if it has no range."""
        instruments = self._instruments
        has_range = np.isfinite(instruments.high)
        full_scale = np.abs(np.where(has_range, instruments.high * instruments.factor, typical_reading))
        return instruments.share * np.where(full_scale > 0, full_scale, 1.0)

    def _find_undefined_sensors(self, data: SpanData) -> Flags:
        """Find the readings of expressions, such as ratios, that closed streams leave without a value."""
        problem = self._problem
        all_direct = len(problem.direct) == len(problem.sensor_column)
        if all_direct or data.free.all():
            return np.zeros(data.readings.shape, bool)
        x = self._solver.initialiser.initial_values(data.without_readings(True)).x
        shifted = np.where(data.free, x, x + _ARBITRARY_SHIFT)
        is_defined = np.isfinite(problem.evaluate(x).predicted)
        is_defined_if_shifted = np.isfinite(problem.evaluate(shifted).predicted)
        undefined: Flags = data.present & ~is_defined & is_defined_if_shifted
        return undefined

    def _find_idle_soft_sensors(self, data: SpanData) -> Flags:
        """Find the soft sensors that are about a stream without flow, as an array of shape (spans, soft sensors).

        What is assumed of a running stream says nothing of one that stands still.
        """
        is_idle = (data.upper[:, self._flow_columns] == 0) & (data.lower[:, self._flow_columns] == 0)
        is_about_idle_stream: Flags = (self._streams_of_soft_sensors @ is_idle.T).T > 0
        return is_about_idle_stream

    def _warn(self, warnings: list[list[str]], is_affected: Flags, sentence: str) -> None:
        """Add the sentence to each span that has affected sensors, with their tags in its gap."""
        for span in np.flatnonzero(is_affected.any(axis=1)):
            tags = [self._instruments.tags[sensor] for sensor in np.flatnonzero(is_affected[span])]
            warnings[span].append(sentence.format(listing(tags)))


def _streams_measured_by(plant: Plant, sensor: int) -> list[str]:
    """Return the streams whose variables a sensor measures."""
    expression = plant.measured[plant.instruments.tags[sensor]]
    streams = [plant.quantities[name].stream for name in names_in(expression)]
    return [stream for stream in streams if stream]


def _incidence(streams_by_row: list[list[str]], stream_number: dict[str, int]) -> sparse.csr_array:
    """Return a matrix of shape (rows, streams), with a one for each stream that a row lists."""
    columns = np.array([stream_number[stream] for streams in streams_by_row for stream in streams], np.int64)
    row_starts = np.cumsum([0, *map(len, streams_by_row)])
    shape = (len(streams_by_row), len(stream_number))
    return sparse.csr_array((np.ones(len(columns)), columns, row_starts), shape=shape)
