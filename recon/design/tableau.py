"""The linear model of one operating point, in the plant's degrees of freedom, and what a set of sensors makes of it.

Each row is a sensor, in its own sigmas, or an output. As in `analysis.lu`, an entry is zero if it is tiny beside
the terms that formed it or beside its drift. Whether a row is observable therefore never depends on a size.
"""

from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ..arrays import Flags, Floats, Indices
from ..linalg.jit import kernel
from ..linalg.lu import CANCELLED
from .guide import Guide


@kernel
def _eliminate(values: Floats, drifts: Floats, turns: Indices, eligible: int, everywhere: bool) -> Indices:
    """Makes one of the first `eligible` rows the coordinate of each direction in `turns`; -1 where none sees it.

    Both arrays are directions by rows. Unless `everywhere`, directions that have had their turn are left stale.
    """
    directions, rows = values.shape
    pivots, taken, filled = np.full(directions, -1), np.zeros(eligible, np.bool_), np.empty(rows, np.int64)
    for turn in turns:
        value, drift, pivot, largest = values[turn], drifts[turn], -1, 0.0
        for row in range(eligible):
            if abs(value[row]) > largest and not taken[row]:
                pivot, largest = row, abs(value[row])
        if pivot < 0:
            continue
        pivots[turn], taken[pivot], count = pivot, True, 0
        head, head_drift = value[pivot], drift[pivot]
        for row in range(rows):
            if value[row] != 0.0:
                value[row] /= head
                drift[row] = (drift[row] - value[row] * head_drift) / head
                filled[count] = row
                count += 1
        for other in range(0 if everywhere else turn + 1, directions):
            factor, factor_drift = values[other, pivot], drifts[other, pivot]
            if factor == 0.0 or other == turn:
                continue
            for row in filled[:count]:
                old = values[other, row]
                new = old - factor * value[row]
                new_drift = drifts[other, row] - factor_drift * value[row] - factor * drift[row]
                noise = abs(new) <= CANCELLED * (abs(old) + abs(new_drift))
                values[other, row], drifts[other, row] = (0.0, 0.0) if noise else (new, new_drift)
    return pivots


class Analysis(NamedTuple):
    """Of the sensors that are on. Unobservable is an infinite variance."""

    variance: Floats  # of each wanted row
    after_loss: Floats  # wanted rows by sensors
    adjustment: Floats  # the variance of each sensor's standardised adjustment; 0 if nothing checks it
    rests_on: Flags  # wanted rows by sensors: one set of sensors that makes the row observable


class Tableau:
    def __init__(self, values: Floats, drifts: Floats, sensors: int) -> None:
        """`values` are rows by directions, with the sensors first."""
        values, drifts = values.T.copy(), drifts.T.copy()
        pivots = _eliminate(values, drifts, np.arange(len(values)), sensors, True)
        # Each direction is now what one sensor reads, its owner. Those that no sensor sees act as one.
        seen = pivots >= 0
        self._values = np.vstack([values[seen], (values[~seen] != 0).any(axis=0)])
        self._drifts = np.vstack([drifts[seen], np.zeros(values.shape[1])])
        self._sensors, self._owned = sensors, np.full(sensors, -1)
        self._owned[pivots[seen]] = np.arange(seen.sum())

    @classmethod
    def under(cls, values: Floats, drifts: Floats, equations: int, sensors: int) -> Self:
        """From rows by variables. The equations come first, and so do the variables that they are solved for."""
        values, drifts = values.T.copy(), drifts.T.copy()
        free = _eliminate(values, drifts, np.arange(len(values)), equations, False) < 0
        return cls(values[free, equations:].T, drifts[free, equations:].T, sensors)

    def _reduced(self, on: Indices, wanted: Indices) -> tuple[Floats, Floats, Indices, Indices]:
        """Hands the directions whose owners are off to other sensors.

        Gives the spare sensors' and the wanted rows; then, as places in `on`, each direction's owner (-1 for
        none) and the spare sensors.
        """
        owned, owners = self._owned[on], np.full(len(self._values), -1)
        owners[owned[owned >= 0]] = np.flatnonzero(owned >= 0)
        others = np.flatnonzero(owned < 0)
        rows = np.concatenate([on[others], wanted])
        values = self._values.take(rows, axis=1)
        pivots = _eliminate(values, self._drifts.take(rows, axis=1), np.flatnonzero(owners < 0), len(others), True)
        taken, is_spare = pivots[pivots >= 0], np.ones(len(others), bool)
        owners[pivots >= 0], is_spare[taken] = others[taken], False
        return values[:, np.flatnonzero(is_spare)], values[:, len(others) :], owners, others[is_spare]

    def analyse(self, on: Indices, wanted: Indices) -> Analysis:
        checks, outputs, owners, spare = self._reduced(on, wanted)
        count, seen = len(on), owners >= 0
        basic, checks, terms = owners[seen], checks[seen].T, outputs[seen]

        inverse = np.linalg.inv(np.eye(len(spare)) + checks @ checks.T)
        spread = inverse @ checks
        gains, adjustment = np.empty((count, len(wanted))), np.empty(count)
        gains[spare] = spread @ terms
        gains[basic] = terms - checks.T @ gains[spare]
        adjustment[spare], adjustment[basic] = inverse.diagonal(), np.abs((checks * spread).sum(axis=0))
        rests_on = np.zeros((len(wanted), count), bool)
        rests_on[:, basic] = terms.T != 0

        shares = gains.T**2
        variance = np.where(outputs[~seen].any(axis=0), np.inf, shares.sum(axis=1))
        checked = adjustment > 0
        rise = np.where(checked, shares / np.where(checked, adjustment, 1.0), np.where(rests_on, np.inf, 0.0))
        return Analysis(variance, variance[:, None] + rise, adjustment, rests_on)

    def blind_spots(self, on: Indices, row: int) -> Flags:
        """For each direction that leaves `row` unobservable, the sensors that would see it."""
        _, rows, owners, _ = self._reduced(on, np.append(np.arange(self._sensors), row))
        spots: Flags = rows[(owners < 0) & (rows[:, -1] != 0), :-1] != 0
        return spots

    @cached_property
    def guide(self) -> Guide:
        return Guide(self._values[:-1].T, self._sensors)
