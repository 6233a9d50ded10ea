"""Linear reconciliation of many spans that share one sparse pattern.

The rows of A are the balances, then the sensors, then the outputs; its columns are the variables, then
the outputs. An output is any expression whose sigma is wanted. With R the sensors' correlation matrix,
zero elsewhere, and dependent balances and undetermined directions left out,

    [0  Aᵀ] [step       ]   [0       ]
    [A  -R] [multipliers] = [residual]

The inverse holds the variables' covariance in its first block and minus the multipliers' in its last.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..arrays import Flags, Floats, Indices, PerSpan, SparsityPattern
from .lu import reveal_rank, solve_square
from .scaling import spread_scales

# Rank wants large pivots, since they decide which variables stay free; solving wants little fill.
RANK_THRESHOLD = 0.5
SOLVE_THRESHOLD = 0.01
_FEW_ROWS = 64
_packed = np.ascontiguousarray  # any other layout would make numba compile the kernel again


@dataclass
class Rank(PerSpan):
    independent: Flags  # a largest set of independent rows
    checked: Flags  # rows that follow from the others
    basic: Flags  # columns that the rows fix, once the rest are given
    undetermined: Flags  # columns that the rows leave open


@dataclass
class Linearisation(PerSpan):
    """A, scaled, with the rows and columns that make the system above regular."""

    entries: Floats
    column_scale: Floats
    row_scale: Floats
    rows: Flags
    columns: Flags
    unobservable: Flags  # by column
    redundant: Flags  # by row
    traced: Flags  # by column: follows from the readings one equation at a time

    @property
    def redundancy(self) -> Indices:
        count: Indices = self.rows.sum(axis=1) - self.columns.sum(axis=1)
        return count


class KKTSolution(NamedTuple):
    """All in scaled units."""

    steps: Floats  # (spans, right-hand sides, columns)
    multipliers: Floats  # (spans, right-hand sides, rows)
    variances: Floats  # (spans, columns + rows); zero unless they were asked for


class KKTSystem:
    """What all spans of a flowsheet share: the pattern of A and an order of elimination."""

    def __init__(self, pattern: SparsityPattern, balances: slice, sensors: slice, correlation: sparse.coo_array):
        self.pattern, self.balances, self.sensors = pattern, balances, sensors
        height, width = pattern.shape
        self._by_column, _ = SparsityPattern.of(pattern.columns, pattern.rows, (width, height))
        self._cost = np.diff(self._by_column.indptr)

        # Every diagonal entry is in the pattern, zero or not, so that selected inversion reaches it.
        size, first_sensor = width + height, width + sensors.start
        plain = np.r_[:first_sensor, width + sensors.stop : size]
        self._square, source = SparsityPattern.of(
            np.concatenate([pattern.rows + width, pattern.columns, plain, correlation.row + first_sensor]),
            np.concatenate([pattern.columns, pattern.rows + width, plain, correlation.col + first_sensor]),
            (size, size),
        )
        self._source = np.where(source < len(pattern.columns), source, source - len(pattern.columns))
        self._constants = np.concatenate([np.zeros(len(plain)), -correlation.data])
        self._room = 4 * (len(source) + size)

        # A variable that only one row holds, such as a slack or an output, is that row's natural pivot.
        self._row_partner = np.full(height, -1)
        alone = self._cost[pattern.columns] == 1
        self._row_partner[pattern.rows[alone]] = pattern.columns[alone]

        # A sensor pivots on the variable that it reads, which leaves J V Jᵀ: accurate for weak sensors too.
        direct = sensors.start + np.flatnonzero(np.diff(pattern.indptr)[sensors] == 1)
        read, first = np.unique(pattern.columns[pattern.indptr[direct]], return_index=True)
        self._partner = np.arange(size)
        self._partner[read], self._partner[width + direct[first]] = width + direct[first], read

        sparse_read = read[self._cost[read] <= _FEW_ROWS]
        self._place = _fill_reducing_places(self._square, np.concatenate([width + direct, sparse_read]))
        self._order = np.argsort(self._place)
        self._row_order = self._order[self._order >= width] - width
        self._balance_order = self._row_order[self._row_order < balances.stop]

    def rank(self, entries: Floats, drifts: Floats, rows: Flags, columns: Flags) -> Rank:
        """The rank of the chosen rows and columns. `drifts` are the entries' sensitivity to the point."""
        return self._eliminate(entries, drifts, rows, columns, np.empty((0, 0)))[0]

    def close_balances(self, linear: Linearisation, residuals: Floats) -> Floats:
        """The scaled step of `solve` where there are no sensors, at far less fill."""
        right = np.where(linear.rows, residuals, 0.0)
        return self._eliminate(linear.entries, np.zeros(linear.entries.shape), linear.rows, linear.columns, right)[1]

    def _eliminate(
        self, entries: Floats, drifts: Floats, rows: Flags, columns: Flags, right: Floats
    ) -> tuple[Rank, Floats]:
        rank = Rank(*(np.zeros(like.shape, bool) for like in (rows, rows, columns, columns)))
        order = self._row_order if rows[:, self.balances.stop :].any() else self._balance_order
        solution = np.empty((len(right), columns.shape[1]))
        reveal_rank(
            self.pattern.indptr, self.pattern.columns, _packed(entries), _packed(drifts), order, _packed(rows),
            _packed(columns), self._row_partner, self._cost, RANK_THRESHOLD, rank.independent, rank.checked,
            rank.basic, rank.undetermined, _packed(right), solution,
        )  # fmt: skip
        return rank, solution

    def linearise(
        self,
        jacobian: Floats,
        generic: Floats,
        drifts: Floats,
        sigma: Floats,
        rows: Flags,
        columns: Flags,
        magnitude: Floats,
    ) -> Linearisation:
        """Scale A, and take its rank from `generic`. Only `rows` count, and only `columns` may move."""
        row_sigma = np.zeros(rows.shape)
        row_sigma[:, self.sensors] = np.where(rows[:, self.sensors], sigma, 0.0)
        column_scale, row_scale = np.empty(columns.shape), np.empty(rows.shape)
        traced = np.empty(columns.shape, bool)
        spread_scales(
            self.pattern.indptr, self.pattern.columns, self._by_column.indptr, self._by_column.columns,
            _packed(jacobian), row_sigma, _packed(rows), _packed(columns), _packed(magnitude),
            column_scale, row_scale, traced,
        )  # fmt: skip
        scale = self.entry_scale(row_scale, column_scale)
        entries, drifts = jacobian * scale, drifts * scale
        generic = entries if generic is jacobian else generic * scale

        kept = rows.copy()
        kept[:, self.balances.stop :] = False
        kept = self.rank(generic, drifts, kept, columns).independent
        kept[:, self.balances.stop :] = rows[:, self.balances.stop :]
        rank = self.rank(generic, drifts, kept, columns)
        return Linearisation(
            entries, column_scale, row_scale, kept, rank.basic, rank.undetermined, rank.checked, traced
        )

    def entry_scale(self, row_scale: Floats, column_scale: Floats) -> Floats:
        return row_scale.take(self.pattern.rows, axis=1) * column_scale.take(self.pattern.columns, axis=1)

    def solve(
        self, linear: Linearisation, residuals: Floats, invert: bool = False, pulls: Floats | None = None
    ) -> KKTSolution:
        """Steps, multipliers and, if asked, variances (columns, then rows), all in scaled units.

        `residuals` is spans by right-hand sides by rows; `pulls` replaces the zeros above them.
        """
        spans, width = linear.columns.shape
        vectors = np.zeros((spans, residuals.shape[1], self._square.shape[0]))
        np.copyto(vectors[:, :, width:], residuals, where=linear.rows[:, None, :])
        if pulls is not None:
            vectors[:, :, :width] = pulls
        variances = np.zeros((spans, self._square.shape[0]))
        on = _packed(np.concatenate([linear.columns, linear.rows], axis=1))
        self._room = solve_square(
            self._square.indptr, self._square.columns, self._source, _packed(linear.entries), self._constants,
            self._order, on, self._partner, self._place, SOLVE_THRESHOLD, self._room, vectors, invert, variances,
        )  # fmt: skip
        if invert:
            variances[:, width:] *= -1.0
            np.maximum(variances, 0.0, out=variances)
        return KKTSolution(vectors[:, :, :width], vectors[:, :, width:], variances)


def _fill_reducing_places(square: SparsityPattern, first: Indices) -> Indices:
    """Each row's place in an order of elimination: `first`, then minimum degree on what that leaves."""
    graph = square.matrix()
    rest = np.setdiff1d(np.arange(square.shape[0]), first)
    # Minimum degree takes quadratic time on a row that touches everything, which belongs last anyway.
    crowded = np.diff(square.indptr)[rest] > max(_FEW_ROWS, 10 * np.sqrt(len(rest)))
    rest, last = rest[~crowded], rest[crowded]
    if len(rest):
        links = graph[rest][:, first]
        left = graph[rest][:, rest] + links @ links.T
        dominant = (left + sparse.diags_array(left.sum(axis=1) + 1.0)).tocsc()
        # SciPy offers its orderings only through SuperLU.
        factors = splu(dominant, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        rest = rest[np.argsort(factors.perm_c)]
    return np.argsort(np.concatenate([first, rest, last]))
