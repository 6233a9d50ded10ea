"""Covariances when every sensor is on with some weight. They steer the search, and never judge a design."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ..arrays import Floats, Indices, SparsityPattern
from ..linalg.kkt import KKTSystem, Linearisation

_DENSE_UP_TO = 250  # directions: until here, inverting the information matrix is several times faster


class Weighted(NamedTuple):
    variance: Floats  # of each wanted row
    covariance: Floats  # sensors by wanted rows
    sensor_variance: Floats  # of the estimate of what each reads


class Guide:
    def __init__(self, rows: Floats, sensors: int) -> None:
        """`rows` are by directions, which the first `sensors` of them see in full."""
        self._rows, self._dense = rows, np.ascontiguousarray(rows[:sensors])
        self._matrix = sparse.csr_array(self._dense)
        self._transposed = self._matrix.T.tocsr()

    def weighted(self, weights: Floats, rows: Indices) -> Weighted:
        """The weights must be positive."""
        outputs = self._rows[rows]
        if not outputs.size:
            return Weighted(np.zeros(len(rows)), np.zeros((len(weights), len(rows))), np.zeros(len(weights)))
        solve = self._by_inverse if outputs.shape[1] <= _DENSE_UP_TO else self._by_elimination
        moves, own = solve(weights, outputs)
        return Weighted((moves * outputs).sum(axis=1), self._matrix @ moves.T, own)

    def _by_inverse(self, weights: Floats, outputs: Floats) -> tuple[Floats, Floats]:
        factor, _ = lapack.dpotrf(self._transposed @ (self._dense * weights[:, None]))
        half = lapack.dtrtri(factor)[0]
        whitened = self._matrix @ half
        return outputs @ half @ half.T, np.einsum("ij,ij->i", whitened, whitened)

    def _by_elimination(self, weights: Floats, outputs: Floats) -> tuple[Floats, Floats]:
        sensors, directions = (np.ones((1, size), bool) for size in self._matrix.shape)
        entries = (self._matrix.data * np.sqrt(weights)[self._system.pattern.rows])[None]
        scales = directions.astype(float), sensors.astype(float)
        linear = Linearisation(entries, *scales, sensors, directions, ~directions, sensors, directions)
        moves, _, variances = self._system.solve(linear, np.zeros((1, len(outputs), len(weights))), True, outputs[None])
        return moves[0], np.maximum(1 - variances[0, directions.size :], 0.0) / weights

    @cached_property
    def _system(self) -> KKTSystem:
        matrix, sensors = self._matrix, self._matrix.shape[0]
        pattern = SparsityPattern(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.shape)
        return KKTSystem(pattern, slice(0, 0), slice(0, sensors), sparse.eye_array(sensors).tocoo())
