"""Sparse Gaussian elimination, row by row, for many matrices of one pattern.

One elimination serves rank, null spaces, solves and the diagonal of the inverse.

Rank is decided by cancellation and not by size, so it does not depend on units of measure. Each number
carries a `drift`: how it would move if the inputs moved by a relative amount of order one. A number that
is tiny beside its drift, or beside the terms that formed it, is rounding noise and counts as zero.

The kernels share this file because numba's cache does not notice changes to a callee in another one.
"""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Indices
from .jit import kernel

CANCELLED = 1e-9
_index: Any = np.uint64  # spares numba its check for negative indices


class Factors(NamedTuple):
    """Step i treats row `order[i]`. `pivot[i]` is its column, or -1 if nothing was left of the row."""

    pivot: Indices
    diagonal: Floats
    diagonal_drift: Floats
    lower_start: Indices
    lower_step: Indices
    lower: Floats
    lower_drift: Floats
    upper_start: Indices
    upper_column: Indices
    upper: Floats
    upper_drift: Floats


@kernel
def _scatter(index: int) -> float:
    """A repeatable number of size 0.5 to 1.5 and either sign."""
    mixed = (index + 1) * 2654435761 % 4294967291
    mixed = (mixed % 1000003) * (mixed % 999983) % 1000033
    return (0.5 + mixed / 1000033) * (1 - 2 * (mixed % 2))


@kernel
def _push(heap: Indices, size: int, step: int) -> None:
    while size > 0 and heap[(size - 1) >> 1] > step:
        heap[size] = heap[(size - 1) >> 1]
        size = (size - 1) >> 1
    heap[size] = step


@kernel
def _pop(heap: Indices, size: int) -> int:
    """Take the smallest step out, leaving `size` behind."""
    smallest, last, at = heap[0], heap[size], 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        if child + 1 < size and heap[child + 1] < heap[child]:
            child += 1
        if heap[child] >= last:
            break
        heap[at] = heap[child]
        at = child
    heap[at] = last
    return int(smallest)


@kernel
def _factors(steps: int, room: int) -> Factors:
    return Factors(
        np.empty(steps, np.int64),
        np.empty(steps),
        np.empty(steps),
        np.empty(steps + 1, np.int64),
        np.empty(room, np.int64),
        np.empty(room),
        np.empty(room),
        np.empty(steps + 1, np.int64),
        np.empty(room, np.int64),
        np.empty(room),
        np.empty(room),
    )


@kernel
def _eliminate(
    indptr: Indices,
    columns: Indices,
    values: Floats,
    drifts: Floats,
    order: Indices,
    row_on: Flags,
    column_on: Flags,
    partner: Indices,
    cost: Indices,
    threshold: float,
    factors: Factors,
) -> bool:
    """Fill `factors`; False if they have too little room. Without `drifts`, zeros stay in the pattern.

    Among entries within `threshold` of a row's largest, the pivot is the row's `partner` column if it
    can be, else the column of least `cost`.
    """
    pivot, diagonal, diagonal_drift, lower_start, lower_step, lower, lower_drift = factors[:7]
    upper_start, upper_column, upper, upper_drift = factors[7:]
    width, reveal = len(column_on), len(drifts) > 0
    work, drift, largest = np.empty(width), np.empty(width), np.empty(width)
    seen, step_of, heir = np.empty(width, np.int64), np.empty(width, np.int64), np.empty(width, np.int64)
    heap, remaining = np.empty(width, np.int64), np.empty(width, np.int64)
    for at in range(width):
        seen[at] = step_of[at] = heir[at] = -1
    lower_end = upper_end = lower_start[0] = upper_start[0] = 0
    for step in range(len(order)):
        row = order[step]
        pivot[step] = -1
        if max(lower_end, upper_end) + width > len(lower):
            return False
        waiting = left = 0
        for entry in range(_index(indptr[row]), _index(indptr[row + 1] if row_on[row] else 0)):
            column = _index(columns[entry])
            if not column_on[column]:
                continue
            seen[column], work[column] = step, values[entry]
            if reveal:
                drift[column] = drifts[entry] + values[entry] * _scatter(entry)
                largest[column] = abs(values[entry])
            if step_of[column] >= 0:
                _push(heap, waiting, step_of[column])
                waiting += 1
            else:
                remaining[left] = column
                left += 1
        while waiting:
            waiting -= 1
            earlier = _index(_pop(heap, waiting))
            column = _index(pivot[earlier])
            ratio, ratio_drift = work[column] / diagonal[earlier], 0.0
            if reveal:
                if abs(work[column]) <= CANCELLED * max(largest[column], abs(drift[column])):
                    continue
                ratio_drift = (drift[column] - ratio * diagonal_drift[earlier]) / diagonal[earlier]
                lower_drift[lower_end] = ratio_drift
            lower_step[lower_end], lower[lower_end] = earlier, ratio
            lower_end += 1
            for entry in range(_index(upper_start[earlier]), _index(upper_start[earlier + _index(1)])):
                column = _index(upper_column[entry])
                if seen[column] != step:
                    seen[column] = step
                    work[column] = drift[column] = largest[column] = 0.0
                    if step_of[column] >= 0:
                        _push(heap, waiting, step_of[column])
                        waiting += 1
                    else:
                        remaining[left] = column
                        left += 1
                term = ratio * upper[entry]
                work[column] -= term
                if reveal:
                    drift[column] -= ratio_drift * upper[entry] + ratio * upper_drift[entry]
                    largest[column] = max(largest[column], abs(term))
        kept, peak = 0, 0.0
        for index in range(left):
            column = _index(remaining[index])
            if not reveal or abs(work[column]) > CANCELLED * max(largest[column], abs(drift[column])):
                remaining[kept] = column
                kept += 1
                peak = max(peak, abs(work[column]))
        if peak > 0.0:
            wanted = partner[row]
            while wanted >= 0 and step_of[wanted] >= 0:  # taken: inherit what its taker had wanted
                wanted = heir[wanted]
            chosen = -1
            for index in range(kept):
                column = _index(remaining[index])
                if abs(work[column]) >= threshold * peak:
                    if remaining[index] == wanted:
                        chosen = remaining[index]
                        break
                    if chosen < 0 or cost[column] < cost[chosen]:
                        chosen = remaining[index]
            pivot[step], step_of[chosen], heir[chosen] = chosen, step, wanted if wanted != chosen else -1
            diagonal[step], diagonal_drift[step] = work[chosen], drift[chosen]
            for index in range(kept):
                column = _index(remaining[index])
                if remaining[index] != chosen:
                    upper_column[upper_end], upper[upper_end] = column, work[column]
                    upper_drift[upper_end] = drift[column]
                    upper_end += 1
        lower_start[step + 1], upper_start[step + 1] = lower_end, upper_end
    return True


@kernel
def _mark_undetermined(factors: Factors, basic: Flags, column_on: Flags, undetermined: Flags) -> None:
    """The columns where a generic vector of the right null space is not zero."""
    null, drift = np.empty(len(basic)), np.empty(len(basic))
    for column in range(len(basic)):
        undetermined[column] = column_on[column] and not basic[column]
        null[column], drift[column] = _scatter(column) if undetermined[column] else 0.0, 0.0
    for step in range(len(factors.pivot) - 1, -1, -1):
        total = total_drift = largest = 0.0
        for entry in range(factors.upper_start[step], factors.upper_start[step + 1]):
            column = factors.upper_column[entry]
            term = factors.upper[entry] * null[column]
            total -= term
            total_drift -= factors.upper_drift[entry] * null[column] + factors.upper[entry] * drift[column]
            largest = max(largest, abs(term))
        if abs(total) > CANCELLED * max(largest, abs(total_drift)):
            column = factors.pivot[step]
            null[column] = total / factors.diagonal[step]
            drift[column] = (total_drift - null[column] * factors.diagonal_drift[step]) / factors.diagonal[step]
            undetermined[column] = True


@kernel
def _mark_checked(factors: Factors, order: Indices, row_on: Flags, checked: Flags) -> None:
    """The rows where a generic vector of the left null space is not zero."""
    null, drift, largest = np.empty(len(order)), np.empty(len(order)), np.empty(len(order))
    for step in range(len(order)):
        null[step] = _scatter(step) if row_on[order[step]] and factors.pivot[step] < 0 else 0.0
        drift[step] = largest[step] = 0.0
    for step in range(len(order) - 1, -1, -1):
        if abs(null[step]) <= CANCELLED * max(largest[step], abs(drift[step])):
            continue
        checked[order[step]] = True
        for entry in range(factors.lower_start[step], factors.lower_start[step + 1]):
            earlier, term = factors.lower_step[entry], factors.lower[entry] * null[step]
            null[earlier] -= term
            drift[earlier] -= factors.lower_drift[entry] * null[step] + factors.lower[entry] * drift[step]
            largest[earlier] = max(largest[earlier], abs(term))


@kernel
def _substitute(factors: Factors, order: Indices, right: Floats, solution: Floats) -> None:
    """Columns without a pivot get zero. `right` and `solution` may be one array."""
    forward = np.empty(len(order))
    for step in range(len(order)):
        total = right[order[step]]
        for entry in range(_index(factors.lower_start[step]), _index(factors.lower_start[step + 1])):
            total -= factors.lower[entry] * forward[_index(factors.lower_step[entry])]
        forward[step] = total
    for column in range(len(solution)):
        solution[column] = 0.0
    for step in range(len(order) - 1, -1, -1):
        if factors.pivot[step] >= 0:
            total = forward[step]
            for entry in range(_index(factors.upper_start[step]), _index(factors.upper_start[step + 1])):
                total -= factors.upper[entry] * solution[_index(factors.upper_column[entry])]
            solution[factors.pivot[step]] = total / factors.diagonal[step]


@kernel
def reveal_rank(
    indptr: Indices,
    columns: Indices,
    values: Floats,
    drifts: Floats,
    order: Indices,
    row_on: Flags,
    column_on: Flags,
    partner: Indices,
    cost: Indices,
    threshold: float,
    independent: Flags,
    checked: Flags,
    basic: Flags,
    undetermined: Flags,
    right: Floats,
    solution: Floats,
) -> None:
    """For each matrix, set the four arrays of flags, which arrive all False; and solve for `right`, if given."""
    factors = _factors(len(order), 2 * (len(columns) + column_on.shape[1]))
    for i in range(len(values)):
        while not _eliminate(
            indptr, columns, values[i], drifts[i], order, row_on[i], column_on[i], partner, cost, threshold,
            factors,
        ):  # fmt: skip
            factors = _factors(len(order), 3 * len(factors.lower))
        for step in range(len(order)):
            if factors.pivot[step] >= 0:
                independent[i, order[step]] = basic[i, factors.pivot[step]] = True
        _mark_undetermined(factors, basic[i], column_on[i], undetermined[i])
        _mark_checked(factors, order, row_on[i], checked[i])
        if len(right):
            _substitute(factors, order, right[i], solution[i])


@kernel
def _invert_diagonal(factors: Factors, order: Indices, inverse: Floats) -> None:
    """Selected inversion, at about twice the cost of the elimination.

    The inverse is the gradient of log det, so running the elimination backwards gives it on the factors'
    pattern, which holds the whole diagonal.
    """
    pivot, diagonal, upper, upper_column = (
        factors.pivot,
        factors.diagonal,
        factors.upper,
        factors.upper_column,
    )
    by_upper, by_diagonal, by_row = factors.upper_drift, factors.diagonal_drift, np.empty(len(order))
    for step in range(len(order)):
        by_diagonal[step], by_row[step] = 1.0 / diagonal[step] if pivot[step] >= 0 else 0.0, 0.0
    for entry in range(factors.upper_start[len(order)]):
        by_upper[entry] = 0.0
    for step in range(len(order) - 1, -1, -1):
        if pivot[step] < 0:
            continue
        by_row[pivot[step]] = by_diagonal[step]
        for entry in range(factors.upper_start[step], factors.upper_start[step + 1]):
            by_row[upper_column[entry]] = by_upper[entry]
        for index in range(factors.lower_start[step + 1] - 1, factors.lower_start[step] - 1, -1):
            earlier, ratio, total = factors.lower_step[index], factors.lower[index], 0.0
            for entry in range(factors.upper_start[earlier], factors.upper_start[earlier + 1]):
                gradient = by_row[upper_column[entry]]
                total -= gradient * upper[entry]
                by_upper[entry] -= ratio * gradient
            by_row[pivot[earlier]] = total / diagonal[earlier]
            by_diagonal[earlier] -= ratio * total / diagonal[earlier]
        inverse[order[step]] = by_row[order[step]]


@kernel
def solve_square(
    indptr: Indices,
    columns: Indices,
    source: Indices,
    entries: Floats,
    constants: Floats,
    order: Indices,
    on: Flags,
    partner: Indices,
    cost: Indices,
    threshold: float,
    room: int,
    vectors: Floats,
    invert: bool,
    inverse: Floats,
) -> int:
    """Solve each matrix for its `vectors`, in place, and give its inverse's diagonal where asked.

    `source` picks each value from a matrix's own `entries` followed by the shared `constants`.
    A singular matrix leaves NaN among them. Returns the room used, as a hint for the next call.
    """
    factors, no_drifts = _factors(len(order), room), np.empty(0)
    values, own = np.empty(len(source)), entries.shape[1]
    for i in range(len(entries)):
        for entry in range(len(source)):
            values[entry] = entries[i, source[entry]] if source[entry] < own else constants[source[entry] - own]
        while not _eliminate(
            indptr, columns, values, no_drifts, order, on[i], on[i], partner, cost, threshold, factors
        ):
            factors = _factors(len(order), 2 * len(factors.lower))
        for j in range(vectors.shape[1]):
            _substitute(factors, order, vectors[i, j], vectors[i, j])
            for step in range(len(order)):
                if on[i, order[step]] and factors.pivot[step] < 0:
                    vectors[i, j, order[step]] = np.nan
        if invert:
            _invert_diagonal(factors, order, inverse[i])
    return len(factors.lower)
