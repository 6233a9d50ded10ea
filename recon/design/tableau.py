"""The linear model of one operating point, in the plant's degrees of freedom, and what a set of sensors makes of it.

Each row is a sensor, in its own sigmas, or an output. As in `analysis.lu`, an entry is zero if it is tiny beside
the terms that formed it or beside its drift. Whether a row is observable therefore never depends on a size.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import solve_triangular

from ..analysis.jit import kernel
from ..analysis.lu import CANCELLED
from ..arrays import Flags, Floats, Indices


@kernel
def _eliminate(values: Floats, drifts: Floats, eligible: int, everywhere: bool) -> Indices:
    """Makes one of the first `eligible` rows the coordinate of each direction in turn; -1 where none sees it.

    Both arrays are directions by rows. Unless `everywhere`, directions that have had their turn are left stale.
    """
    directions, rows = values.shape
    pivots, taken, filled = np.full(directions, -1), np.zeros(eligible, np.bool_), np.empty(rows, np.int64)
    for turn in range(directions):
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
        seen = _eliminate(values, drifts, sensors, True) >= 0
        # The directions that no sensor sees act as one.
        blind = (values[~seen] != 0).any(axis=0)
        self._values = np.vstack([values[seen], blind])
        self._drifts = np.vstack([drifts[seen], np.zeros(len(blind))])
        self._sensors = sensors

    @classmethod
    def under(cls, values: Floats, drifts: Floats, equations: int, sensors: int) -> Self:
        """From rows by variables. The equations come first, and so do the variables that they are solved for."""
        values, drifts = values.T.copy(), drifts.T.copy()
        free = _eliminate(values, drifts, equations, False) < 0
        return cls(values[free, equations:].T, drifts[free, equations:].T, sensors)

    def _reduced(self, on: Indices, wanted: Indices) -> tuple[Floats, Indices]:
        rows = np.concatenate([on, wanted])
        values = self._values.take(rows, axis=1)
        return values, _eliminate(values, self._drifts.take(rows, axis=1), len(on), True)

    def analyse(self, on: Indices, wanted: Indices) -> Analysis:
        values, pivots = self._reduced(on, wanted)
        count, seen = len(on), pivots >= 0
        basic, is_spare = pivots[seen], np.ones(count, bool)
        is_spare[basic] = False
        spare, known = np.flatnonzero(is_spare), values[seen]
        checks, terms = known[:, spare].T, known[:, count:]

        inverse = np.linalg.inv(np.eye(len(spare)) + checks @ checks.T)
        spread = inverse @ checks
        gains, adjustment = np.empty((count, len(wanted))), np.empty(count)
        gains[spare] = spread @ terms
        gains[basic] = terms - checks.T @ gains[spare]
        adjustment[spare], adjustment[basic] = inverse.diagonal(), np.abs((checks * spread).sum(axis=0))
        rests_on = np.zeros((len(wanted), count), bool)
        rests_on[:, basic] = terms.T != 0

        shares = gains.T**2
        variance = np.where(values[~seen, count:].any(axis=0), np.inf, shares.sum(axis=1))
        checked = adjustment > 0
        rise = np.where(checked, shares / np.where(checked, adjustment, 1.0), np.where(rests_on, np.inf, 0.0))
        return Analysis(variance, variance[:, None] + rise, adjustment, rests_on)

    def blind_spots(self, on: Indices, row: int) -> Flags:
        """For each direction that leaves `row` unobservable, the sensors that would see it."""
        values, pivots = self._reduced(on, np.append(np.arange(self._sensors), row))
        spots: Flags = values[(pivots < 0) & (values[:, -1] != 0), len(on) : -1] != 0
        return spots

    def whitened(self, weights: Floats, rows: Indices) -> tuple[Floats, Floats]:
        """The sensors and `rows` as columns whose inner products are their covariances, at positive `weights`."""
        sensors = self._values[:-1, : self._sensors]
        factor = np.linalg.cholesky((sensors * weights) @ sensors.T)
        solved = solve_triangular(factor, np.hstack([sensors, self._values[:-1, rows]]), lower=True, check_finite=False)
        return solved[:, : self._sensors], solved[:, self._sensors :]
