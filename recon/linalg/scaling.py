"""Scales for variables and equations, taken from how the readings' uncertainty spreads through the plant."""

import numpy as np

from ..arrays import Flags, Floats, Indices
from .jit import kernel

# A variable that is known exactly still needs a scale: this share of its magnitude.
EXACT_SHARE = 1e-3


@kernel
def spread_scales(
    indptr: Indices,
    columns: Indices,
    column_start: Indices,
    column_rows: Indices,
    values: Floats,
    row_sigma: Floats,
    row_on: Flags,
    column_on: Flags,
    magnitude: Floats,
    column_scale: Floats,
    row_scale: Floats,
    traced: Flags,
) -> None:
    """Set `column_scale` to a rough upper bound of each sigma, and `row_scale` to bring rows to about 1.

    A row with one unknown left passes its uncertainty on to it; such a variable is `traced` to the
    readings. The others are scaled by their `magnitude`. `row_sigma` is 0 for exact equations.
    """
    height, width = row_on.shape[1], column_on.shape[1]
    unknowns, queue = np.empty(height, np.int64), np.empty(height, np.int64)
    for i in range(len(values)):
        scale, value = column_scale[i], values[i]
        for column in range(width):
            scale[column], traced[i, column] = -1.0 if column_on[i, column] else 0.0, not column_on[i, column]
        head = tail = 0
        for row in range(height):
            unknowns[row] = 0
            for entry in range(indptr[row], indptr[row + 1] if row_on[i, row] else 0):
                unknowns[row] += column_on[i, columns[entry]]
            if unknowns[row] == 1:
                queue[tail] = row
                tail += 1
        while head < tail:
            row = queue[head]
            head += 1
            variance, target = row_sigma[i, row] ** 2, -1
            for entry in range(indptr[row], indptr[row + 1]):
                if scale[columns[entry]] < 0.0:
                    target = entry
                else:
                    variance += (value[entry] * scale[columns[entry]]) ** 2
            if target < 0 or value[target] == 0.0:
                continue
            column = columns[target]
            scale[column], traced[i, column] = np.sqrt(variance) / abs(value[target]), True
            for entry in range(column_start[column], column_start[column + 1]):
                unknowns[column_rows[entry]] -= 1
                if unknowns[column_rows[entry]] == 1:
                    queue[tail] = column_rows[entry]
                    tail += 1
        for column in range(width):
            if scale[column] < 0.0:
                scale[column] = magnitude[i, column]
        for sweep in range(2 * height):  # no term is less certain than the rest of its row together
            row = sweep if sweep < height else 2 * height - 1 - sweep
            peak, rest, target = 0.0, row_sigma[i, row] ** 2, -1
            for entry in range(indptr[row], indptr[row + 1] if row_on[i, row] else 0):
                term = (value[entry] * scale[columns[entry]]) ** 2
                if term > peak:
                    term, peak, target = peak, term, entry
                rest += term
            if peak > rest > 0.0:
                scale[columns[target]] *= np.sqrt(rest / peak)
        for column in range(width):
            if column_on[i, column] and not scale[column] > 0.0:
                scale[column] = EXACT_SHARE * magnitude[i, column]
        for row in range(height):
            peak = row_sigma[i, row]
            for entry in range(indptr[row], indptr[row + 1] if peak == 0.0 else 0):
                peak = max(peak, abs(value[entry] * scale[columns[entry]]))
            row_scale[i, row] = 1.0 / peak if peak > 0.0 else 1.0
