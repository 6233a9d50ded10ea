"""The faults that a flowsheet could have. Granting one gives up one row: a reading, or "this unit does not leak"."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..analysis import hypotheses
from ..arrays import Flags, Floats, Indices
from ..errors import InputError, listing
from ..model.instruments import Instruments
from ..model.ledger import SEALED
from ..solve.assessment import Assessment
from ..solve.problem import Conditions, Problem

# A leak is measured in this share of its unit's throughput, as a bias is in its sensor's sigma.
_LEAK_STEP = 0.01


@dataclass(frozen=True)
class Faults:
    """The sensors, then the leaks."""

    problem: Problem
    names: list[str]
    log_odds: Floats
    leak_rows: Indices

    @classmethod
    def of(cls, problem: Problem, instruments: Instruments) -> Self:
        leak_rows = np.flatnonzero([row.detail == SEALED for row in problem.equations])
        units = [problem.equations[row].name for row in leak_rows]
        if clashes := set(units).intersection(instruments.tags):
            raise InputError(f"{listing(sorted(clashes))}: a unit that may leak and a sensor share it. Rename one.")
        doubt = np.log((1 - instruments.reliability) / instruments.reliability)
        log_odds = np.nan_to_num(np.append(doubt, np.full(len(units), np.nan)), nan=hypotheses.PRIOR_LOG_ODDS)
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

    def suspicious(self, solution: Assessment, alpha: float) -> Flags:
        """The spans with a significant test."""
        return solution.solved & solution.has_outlier(self.rows, alpha)

    def granted(self, conditions: Conditions, faults: Flags) -> Conditions:
        """One span's conditions, once for each row of `faults`."""
        conditions = conditions[[0] * len(faults)].without(faults[:, : self.sensor_count])
        conditions.rows[:, self.leak_rows] &= ~faults[:, self.sensor_count :]
        return conditions

    def sealed(self, conditions: Conditions) -> Conditions:
        """With the leaks that are not granted fixed at zero, and not merely equal to it."""
        held = np.zeros(conditions.lower.shape, bool)
        held[:, self.columns[self.sensor_count :]] = conditions.rows[:, self.leak_rows]
        return conditions.holding(held, np.zeros(held.shape))

    def steps(self, conditions: Conditions, typical: Floats) -> Floats:
        """The size of one unit of each fault in one span, in the flowsheet's units of measure."""
        return np.concatenate([conditions.sigma[0], _LEAK_STEP * typical[0, self.columns[self.sensor_count :]]])

    def corrected(self, conditions: Conditions, sizes: Floats) -> Conditions:
        """One span with each reading less its bias and each leak fixed at its size."""
        leaks, rows = self.columns[self.sensor_count :], conditions.rows.copy()
        lower, upper = conditions.lower.copy(), conditions.upper.copy()
        lower[0, leaks] = upper[0, leaks] = sizes[self.sensor_count :]
        rows[0, self.leak_rows] = False
        return replace(
            conditions, readings=conditions.readings - sizes[: self.sensor_count], lower=lower, upper=upper, rows=rows
        )
