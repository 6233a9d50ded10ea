"""The faults that a flowsheet could have. Granting one gives up one row: a reading, or "this unit does not leak"."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..arrays import Flags, Floats, Indices
from ..errors import InputError, listing
from ..model.instruments import Instruments
from ..model.registry import NO_LEAK
from ..solve.problem import CompiledProblem, SpanData
from ..solve.solution import Solution
from .evidence import PRIOR_LOG_ODDS

# A leak is measured in this share of its unit's throughput, as a bias is in its sensor's sigma.
_LEAK_STEP = 0.01


@dataclass(frozen=True)
class Faults:
    """The sensors, then the leaks."""

    problem: CompiledProblem
    names: list[str]
    log_odds: Floats
    leak_rows: Indices

    @classmethod
    def of(cls, problem: CompiledProblem, instruments: Instruments) -> Self:
        leak_rows = np.flatnonzero([row.detail == NO_LEAK for row in problem.equations])
        units = [problem.equations[row].name for row in leak_rows]
        if clashes := set(units).intersection(instruments.tags):
            raise InputError(f"{listing(sorted(clashes))}: a unit that may leak and a sensor share it. Rename one.")
        doubt = np.log((1 - instruments.reliability) / instruments.reliability)
        log_odds = np.nan_to_num(np.append(doubt, np.full(len(units), np.nan)), nan=PRIOR_LOG_ODDS)
        return cls(problem, instruments.tags + units, log_odds, leak_rows)

    @property
    def sensor_count(self) -> int:
        return len(self.problem.sensor_column)

    @cached_property
    def rows(self) -> Indices:
        return np.concatenate([self.problem.sensors.start + np.arange(self.sensor_count), self.leak_rows])

    @cached_property
    def columns(self) -> Indices:
        """The variable or output that each fault is about."""
        pattern = self.problem.pattern
        return np.concatenate([self.problem.sensor_column, pattern.columns[pattern.indptr[self.leak_rows]]])

    def suspicious(self, solution: Solution, alpha: float) -> Flags:
        """The spans with a significant test."""
        return solution.solved & solution.has_outlier(self.rows, alpha)

    def granted(self, data: SpanData, faults: Flags) -> SpanData:
        """One span's conditions, once for each row of `faults`."""
        data = data[[0] * len(faults)].without_readings(faults[:, : self.sensor_count])
        data.rows[:, self.leak_rows] &= ~faults[:, self.sensor_count :]
        return data

    def sealed(self, data: SpanData) -> SpanData:
        """With the leaks that are not granted fixed at zero, and not merely equal to it."""
        held = np.zeros(data.lower.shape, bool)
        held[:, self.columns[self.sensor_count :]] = data.rows[:, self.leak_rows]
        return data.with_fixed(held, np.zeros(held.shape))

    def steps(self, data: SpanData, typical: Floats) -> Floats:
        """The size of one unit of each fault in one span, in the flowsheet's units of measure."""
        return np.concatenate([data.sigma[0], _LEAK_STEP * typical[0, self.columns[self.sensor_count :]]])

    def corrected(self, data: SpanData, sizes: Floats) -> SpanData:
        """One span with each reading less its bias and each leak fixed at its size."""
        leaks, rows = self.columns[self.sensor_count :], data.rows.copy()
        lower, upper = data.lower.copy(), data.upper.copy()
        lower[0, leaks] = upper[0, leaks] = sizes[self.sensor_count :]
        rows[0, self.leak_rows] = False
        return replace(data, readings=data.readings - sizes[: self.sensor_count], lower=lower, upper=upper, rows=rows)
