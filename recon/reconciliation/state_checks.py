"""Reports states that a correlation does not cover, and KPIs that no equipment could reach."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Floats
from ..errors import listing
from ..model.plant import Plant
from ..records import Records

if TYPE_CHECKING:
    from ..solve.problem import CompiledProblem

_DOUBT = 3.0  # sigmas: a drain at its boiling point reads above it half of the time
_ROUNDING = 1e-6
# A KPI named so says how far a fit's inputs lie outside the range of its data, whose ends were measured too.
EXTRAPOLATION, TOLERATED = " extrapolation", 0.02


class StateChecks:
    def __init__(self, plant: Plant, problem: "CompiledProblem") -> None:
        self._scales = plant.writer.scales
        self._fluids = {name: (m.fluid, m.phase) for name, m in plant.writer.matter.items() if m.fluid}
        self._column = {name: at for at, name in enumerate(problem.names)} if self._fluids else {}
        self._expectations = [(problem.kpis.index(expected.kpi), expected) for expected in plant.expectations]
        self._fits = {at: name for at, name in enumerate(problem.kpis) if name.endswith(EXTRAPOLATION)}

    def __call__(self, records: Records) -> Iterator[tuple[int, str]]:
        """Spans and their warnings. A stream that may be standing still can be in any state."""
        streams: dict[tuple[int, str], list[str]] = defaultdict(list)
        for stream, (fluid, phase) in self._fluids.items():
            flow, doubt = self._observe(records, stream, "flow")
            for spans, sentence in fluid.remarks(phase, partial(self._observe, records, stream)):
                for span in np.flatnonzero(spans & ~(np.abs(flow) <= doubt)).tolist():
                    streams[span, sentence].append(stream)
        for (span, sentence), names in streams.items():
            yield span, sentence.replace("{}", listing(names), 1)
        for at, (name, lower, upper, remark) in self._expectations:
            value, doubt = records.kpi[:, at], _DOUBT * records.kpi_sigma[:, at] + _ROUNDING
            for span in np.flatnonzero((value + doubt < lower) | (value - doubt > upper)).tolist():
                yield span, f"{name} cannot be right: {remark}. Check the unit's streams and their sensors."
        for at, name in self._fits.items():
            target = name.removesuffix(EXTRAPOLATION)
            for span in np.flatnonzero(records.kpi[:, at] > TOLERATED).tolist():
                yield span, f"The fit of {target} is used outside the range of its data, where it may be far off."

    def _observe(self, records: Records, stream: str, part: str) -> tuple[Floats, Floats]:
        column, scale = (
            self._column[f"{stream}.{part}"],
            self._scales[part if part in ("temperature", "pressure") else ""],
        )
        value = scale.to_si(records.value[:, column])
        return value, _DOUBT * scale.factor * records.sigma[:, column] + _ROUNDING * np.abs(value)
