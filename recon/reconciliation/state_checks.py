"""Warnings on states that a fluid's correlation does not cover, and on KPIs that no equipment could reach.

This module loads none of the solver's libraries, since `hybrids` reads its constants.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..arrays import Floats
from ..errors import listing
from ..model.plant import Plant
from ..records import Records

if TYPE_CHECKING:
    from ..solve.problem import CompiledProblem

# A value is past a limit only if it is so by this many sigmas. A drain at its boiling point reads above it half of
# the time.
_MARGIN_SIGMAS = 3.0
# The margin also allows this much for rounding, since a simulated value has no sigma. For a stream's state it is a
# share of the value.
_ROUNDING_MARGIN = 1e-6

# A KPI whose name ends like this says how far a fit's inputs lie outside the range of its data.
EXTRAPOLATION_SUFFIX = " extrapolation"
# Up to this share of that range no warning is given, since the range's ends were measured with errors too.
TOLERATED_EXTRAPOLATION = 0.02


class SpanWarning(NamedTuple):
    """A warning on one span."""

    span: int  # its position in the records
    text: str


class _StateEstimate(NamedTuple):
    """One part of a stream's state, in SI units. It is NaN where it is unknown."""

    value: Floats  # (spans,)
    margin: Floats  # (spans,): how far the truth may be from the value


class StateChecks:
    """Checks that the solutions of one flowsheet make physical sense.

    Parameters
    ----------
    plant : Plant
        The checked flowsheet, with its fluids and what its units expect of their KPIs.
    problem : CompiledProblem
        It gives the order of the variables and KPIs in the records.
    """

    def __init__(self, plant: Plant, problem: "CompiledProblem") -> None:
        self._scales = plant.writer.scales
        self._materials = {stream: material for stream, material in plant.writer.materials.items() if material.fluid}
        self._column_of: dict[str, int] = {}
        if self._materials:
            self._column_of = {name: column for column, name in enumerate(problem.names)}
        self._plausible_ranges = plant.plausible_ranges
        self._kpi_position = {name: position for position, name in enumerate(problem.kpis)}
        self._extrapolation_kpis = [name for name in problem.kpis if name.endswith(EXTRAPOLATION_SUFFIX)]

    def warn(self, records: Records) -> Iterator[SpanWarning]:
        """Warn of doubtful states, impossible KPIs, and fits that are used outside their data.

        Parameters
        ----------
        records : Records
            With their values and sigmas recorded.

        Yields
        ------
        SpanWarning
        """
        yield from self._warn_of_stream_states(records)
        yield from self._warn_of_impossible_kpis(records)
        yield from self._warn_of_extrapolated_fits(records)

    def _warn_of_stream_states(self, records: Records) -> Iterator[SpanWarning]:
        """Yield each fluid's warnings on its streams. Streams that get the same sentence share one warning."""
        streams_by_warning: dict[SpanWarning, list[str]] = defaultdict(list)
        for stream, material in self._materials.items():
            assert material.fluid is not None
            flow = self._estimate_state(records, stream, "flow")
            may_be_idle = np.abs(flow.value) <= flow.margin  # such a stream can be in any state
            observe = partial(self._estimate_state, records, stream)
            for applies, template in material.fluid.check_state(material.phase, observe):
                for span in np.flatnonzero(applies & ~may_be_idle).tolist():
                    streams_by_warning[SpanWarning(span, template)].append(stream)
        for (span, template), streams in streams_by_warning.items():
            yield SpanWarning(span, template.replace("{}", listing(streams), 1))

    def _warn_of_impossible_kpis(self, records: Records) -> Iterator[SpanWarning]:
        """Yield a warning for each KPI that is clearly outside the range that its unit expects."""
        for expected in self._plausible_ranges:
            position = self._kpi_position[expected.kpi]
            value = records.kpi[:, position]
            margin = _MARGIN_SIGMAS * records.kpi_sigma[:, position] + _ROUNDING_MARGIN
            is_outside = (value + margin < expected.lower) | (value - margin > expected.upper)
            text = f"{expected.kpi} cannot be right: {expected.remark}. Check the unit's streams and their sensors."
            for span in np.flatnonzero(is_outside).tolist():
                yield SpanWarning(span, text)

    def _warn_of_extrapolated_fits(self, records: Records) -> Iterator[SpanWarning]:
        """Yield a warning for each fit whose inputs are outside the range of its data."""
        for kpi in self._extrapolation_kpis:
            target = kpi.removesuffix(EXTRAPOLATION_SUFFIX)
            text = f"The fit of {target} is used outside the range of its data, where it may be far off."
            extrapolation = records.kpi[:, self._kpi_position[kpi]]
            for span in np.flatnonzero(extrapolation > TOLERATED_EXTRAPOLATION).tolist():
                yield SpanWarning(span, text)

    def _estimate_state(self, records: Records, stream: str, part: str) -> _StateEstimate:
        """Return one of a stream's variables by span. Only a temperature or a pressure is converted to SI."""
        column = self._column_of[f"{stream}.{part}"]
        scale = self._scales[part if part in ("temperature", "pressure") else ""]
        value = scale.to_si(records.value[:, column])
        margin = _MARGIN_SIGMAS * scale.factor * records.sigma[:, column] + _ROUNDING_MARGIN * np.abs(value)
        return _StateEstimate(value, margin)
