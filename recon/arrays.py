"""Array types, and the sparse pattern that many spans share."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import numpy.typing as npt
from scipy import sparse

Floats = npt.NDArray[np.float64]
Flags = npt.NDArray[np.bool_]
Indices = npt.NDArray[np.int64]
Objects = npt.NDArray[np.object_]


@dataclass(frozen=True)
class SparsityPattern:
    """Where a matrix has entries, in compressed rows. The values are kept apart, a row of them per span."""

    indptr: Indices
    columns: Indices
    shape: tuple[int, int]

    @classmethod
    def of(cls, rows: Indices, columns: Indices, shape: tuple[int, int]) -> tuple[Self, Indices]:
        """The pattern of some distinct entries, and the order that sorts their values into it."""
        order = np.lexsort((columns, rows))
        indptr = np.concatenate([[0], np.cumsum(np.bincount(rows, minlength=shape[0]))])
        return cls(indptr.astype(np.int64), columns[order].astype(np.int64), shape), order

    @cached_property
    def rows(self) -> Indices:
        return np.repeat(np.arange(self.shape[0]), np.diff(self.indptr))

    def matrix(self, values: Floats | None = None) -> sparse.csr_array:
        data = np.ones(len(self.columns)) if values is None else values
        return sparse.csr_array((data, self.columns, self.indptr), shape=self.shape)

    @cached_property
    def _row_adder(self) -> sparse.csr_array:
        count = len(self.columns)
        return sparse.csr_array((np.ones(count), np.arange(count), self.indptr), shape=(self.shape[0], count))

    def row_sums(self, values: Floats | Flags) -> Floats:
        """Spans by entries in, spans by rows out."""
        sums: Floats = (self._row_adder @ values.T).T
        return sums


@dataclass
class PerSpan:
    """A record whose fields are all arrays with one row per span."""

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        return cls(**{name: np.concatenate([getattr(part, name) for part in parts]) for name in vars(parts[0])})

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self, spans: Indices | Flags | slice | list[int]) -> Self:
        if isinstance(spans, slice):
            return type(self)(**{name: array[spans] for name, array in vars(self).items()})
        chosen = np.asarray(spans)
        chosen = np.flatnonzero(chosen) if chosen.dtype == bool else chosen.astype(np.int64)
        return type(self)(**{name: array.take(chosen, axis=0) for name, array in vars(self).items()})

    def __setitem__(self, spans: Indices | Flags | slice | list[int], other: Self) -> None:
        chosen = np.asarray(spans) if isinstance(spans, list) else spans
        for name, array in vars(self).items():
            array[chosen] = getattr(other, name)


def any_per_span(flags: Flags) -> Flags:
    """By span."""
    return np.asarray(flags.any(axis=1))


def all_per_span(flags: Flags) -> Flags:
    """By span."""
    return np.asarray(flags.all(axis=1))


def seeded_uniform(count: int, seed: int = 0) -> Floats:
    """Repeatable numbers in -1..1, to make a point generic without making it random."""
    return np.random.default_rng(seed).uniform(-1.0, 1.0, count)
