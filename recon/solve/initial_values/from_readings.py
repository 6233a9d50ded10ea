"""Start values: the readings, what linear equations make of them, and elsewhere the values of like neighbours."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...arrays import Flags, Floats, Indices, seeded_uniform
from ..problem import CompiledProblem, SpanData, inside
from ..symbolic import LINEAR

_REACH = 4  # units away that a value is borrowed from, before the plant-wide mean stands in
# Equal start values would hide rank: two unmeasured inlets would seem to have one composition.
_JITTER, _GUESS_JITTER = 0.05, 0.001


class Start(NamedTuple):
    """Where a solve begins. Both arrays are (spans, variables)."""

    x: Floats  # within the bounds
    typical: Floats  # each variable's magnitude, above zero


class DirectReadings(NamedTuple):
    """What the sensors that read one variable say of it."""

    values: Floats  # (spans, variables): the weighted mean reading or the fixed value; NaN if there is none
    weights: Floats  # (spans, sensors): each sensor's weight in that mean


class Initialiser:
    def __init__(self, problem: CompiledProblem) -> None:
        self._problem = problem
        self.unscattered = np.zeros(problem.size, bool)  # by a restart, since properties would become undefined
        direct, size, pattern = problem.direct, problem.size, problem.pattern
        self._read_by = sparse.csr_array(
            (np.ones(len(direct)), (problem.sensor_column[direct], direct)),
            shape=(size, len(problem.sensor_column)),
        )
        # Variables are alike if one equation holds them and they share a family, or have none and it is linear.
        entries = slice(0, problem.balance_entries)
        rows, columns = pattern.rows[entries], pattern.columns[entries]
        alike = (problem.family[columns] >= 0) | (problem.degree[rows] <= LINEAR)
        families = problem.family.max() + 2
        self._neighbours = _groups((rows * families + problem.family[columns] + 1)[alike], columns[alike], size)
        kin = np.flatnonzero(problem.family >= 0)
        self._families = _groups(problem.family[kin], kin, size)
        self._reads = self._read_by.T.tocsr()
        self._jitter = seeded_uniform(size)

        origin = problem.evaluate(np.zeros((1, size)))
        self._linear = np.flatnonzero(problem.degree[problem.balances] <= LINEAR)
        self._constants = origin.residual[:, self._linear].T
        self._terms = pattern.matrix(origin.jacobian[0])[self._linear][:, :size]
        self._terms.eliminate_zeros()
        self._holds, self._by_variable = (self._terms != 0).astype(float), self._terms.T.tocsr()
        self._squares = self._by_variable.power(2)

    def as_read(self, data: SpanData) -> DirectReadings:
        """Each variable's weighted mean reading or fixed value, NaN if it has none; and each sensor's weight in it."""
        precision = np.where(data.present, data.sigma**-2.0, 0.0)
        total = (self._read_by @ precision.T).T
        weights = np.where(precision > 0, precision / (self._reads @ total.T).T, 0.0)
        weights[~np.isfinite(weights)] = 0.0
        mean = (self._read_by @ (weights * np.where(precision > 0, data.readings, 0.0)).T).T
        return DirectReadings(np.where(data.free, np.where(total > 0, mean, np.nan), data.lower), weights)

    def any_sensor(self, sensors: Flags) -> Flags:
        """The variables that one of these sensors reads."""
        read: Flags = (self._read_by @ sensors.T).T > 0
        return read

    def fill(self, known: Floats) -> Floats:
        """`known`, with every NaN and zero replaced by a typical value for that variable."""
        values = np.where(np.isnan(known), self._problem.guess, known).T.copy()
        values[values == 0] = np.nan
        for members, groups in [self._neighbours] * _REACH + [self._families]:
            have = ~np.isnan(values)
            if have.all():
                break
            borrowed = (groups @ (members @ np.where(have, values, 0.0))) / (groups @ (members @ have))
            values = np.where(have | (borrowed == 0), values, borrowed)
        return np.where(np.isnan(values.T), self._problem.typical, values.T)

    def _implied(self, data: SpanData, known: Floats) -> Floats:
        """`known`, with what linear equations that have one unknown left say of it."""
        values, holding = known.T.copy(), data.rows.T[self._linear]
        for _ in range(_REACH):
            unknown = np.isnan(values)
            ready = holding & (self._holds @ unknown == 1)
            if not ready.any():
                break
            rest = np.where(ready, self._terms @ np.where(unknown, 0.0, values) + self._constants, 0.0)
            values = np.where(unknown, -(self._by_variable @ rest) / (self._squares @ ready), values)
        return values.T

    def start(self, data: SpanData) -> Start:
        """A start within the bounds, and each variable's typical magnitude."""
        known, _ = self.as_read(data)
        typical = self.fill(known)
        implied = self._implied(data, known)
        sound = (implied > data.lower) & (implied < data.upper) & (np.abs(implied) > 1e-6 * np.abs(typical))
        known = np.where(sound, implied, known)
        guessed = ~np.isnan(self._problem.guess)
        borrowed = np.where(guessed, self._problem.guess, typical)
        borrowed = borrowed * (1 + np.where(guessed, _GUESS_JITTER, _JITTER) * self._jitter)
        borrowed = inside(borrowed, data, np.abs(typical) * (1 + self._jitter / 2), 0.1 + self._jitter / 20)
        return Start(np.where(np.isnan(known), borrowed, known).clip(data.lower, data.upper), np.abs(typical))


def _groups(keys: Indices, members: Indices, size: int) -> tuple[sparse.csr_array, sparse.csr_array]:
    """The members of each group, and the groups of each variable."""
    labels, group = np.unique(keys, return_inverse=True)
    matrix = sparse.csr_array((np.ones(len(members)), (group, members)), shape=(len(labels), size))
    return matrix, matrix.T.tocsr()
