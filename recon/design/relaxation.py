"""The linear programme that bounds the cost: sensors may be partly on, and the targets are replaced by cuts."""

from collections.abc import Iterable
from typing import NamedTuple

import highspy
import numpy as np

from ..arrays import Flags, Floats
from .network import Choices

_SLACK = 1e-7  # keeps a cut valid despite rounding
_SMALLEST = 1e-7  # coefficient; smaller ones are rounded up, since the solver would drop them
_VIOLATED = 1e-3


class Relaxed(NamedTuple):
    shares: Floats  # of each sensor
    bound: float
    reduced: Floats  # moving a sensor off its cheaper end raises the bound by the size of this


class Relaxation:
    def __init__(self, choices: Choices) -> None:
        self._choices, count = choices, len(choices.cost)
        self._unit = float(choices.cost[choices.cost > 0].mean()) if choices.cost.any() else 1.0
        self._columns = np.arange(count, dtype=np.int32)
        self._rows, self._floors, self._idle = np.zeros((0, count)), np.zeros(0), np.zeros(0, np.int64)
        self._solver = highspy.Highs()
        for option, value in (("output_flag", False), ("presolve", "off"), ("parallel", "off")):
            self._solver.setOptionValue(option, value)
        self._solver.addVars(count, np.zeros(count), np.ones(count))
        self._solver.changeColsCost(count, self._columns, choices.cost / self._unit)
        for group, needed in zip(choices.groups, choices.needed, strict=True):
            members = np.isin(self._columns, group).astype(float)
            self._add_row(-members, -1.0)
            self._add_row(members, float(needed))
        self._lasting = len(self._floors)

    def add(self, cuts: Iterable[Floats], shares: Floats) -> int:
        """Adds those that exclude `shares`, and counts them."""
        fixed, before = self._choices.fixed, len(self._floors)
        for cut in cuts:
            floor = 1.0 - _SLACK - cut[fixed].sum()
            if floor > _SLACK:
                # No sensor can give more than all that is needed.
                row = np.where(self._choices.optional & (cut > 0), np.clip(cut / floor, _SMALLEST, 1.0), 0.0)
                if row @ shares < 1 - _VIOLATED:
                    self._add_row(row, 1.0)
        return len(self._floors) - before

    def _add_row(self, row: Floats, floor: float) -> None:
        entries = self._columns[row != 0]
        self._solver.addRow(floor, highspy.kHighsInf, len(entries), entries, row[entries])
        self._rows, self._floors = np.vstack([self._rows, row]), np.append(self._floors, floor)
        self._idle = np.append(self._idle, 0)

    def solve(self, on: Flags, available: Flags) -> Relaxed | None:
        """None if no design between the two meets the cuts."""
        self._forget_idle_cuts()
        solver, lower, upper = self._solver, 1.0 * on, 1.0 * available
        solver.changeColsBounds(len(on), self._columns, lower, upper)
        solver.run()
        status, solution = solver.getModelStatus(), solver.getSolution()
        if status == highspy.HighsModelStatus.kInfeasible:
            return None
        solved = status == highspy.HighsModelStatus.kOptimal
        duals = np.maximum(solution.row_dual, 0.0) * self._unit if solved else np.zeros(len(self._floors))
        self._idle = np.where(duals > 0, 0, self._idle + 1)
        # Any multipliers give a true bound, so it does not rest on the solver's tolerances.
        reduced = self._choices.cost - duals @ self._rows
        bound = duals @ self._floors + np.minimum(reduced * lower, reduced * upper).sum()
        return Relaxed(np.clip(solution.col_value, lower, upper) if solved else (lower + upper) / 2, bound, reduced)

    def _forget_idle_cuts(self) -> None:
        if len(self._floors) - self._lasting > 50 + 2 * len(self._columns):
            stale = self._idle > max(3, np.median(self._idle[self._lasting :]) - 1)
            stale[: self._lasting] = False
            self._solver.deleteRows(int(stale.sum()), np.flatnonzero(stale).astype(np.int32))
            self._rows, self._floors, self._idle = self._rows[~stale], self._floors[~stale], self._idle[~stale]
