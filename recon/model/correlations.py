"""The correlation matrix of the sensors' errors.

It has ones on its diagonal, and each pair under the document's `correlations` on both sides of that. To be the
correlation of any real errors, it must be positive definite. Few sensors are linked, so the matrix falls apart into
small groups, and each is checked by its smallest eigenvalue.
"""

from collections.abc import Collection, Mapping

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..arrays import Indices
from ..errors import did_you_mean, listing
from .document import Document, Sensor

# A smaller eigenvalue counts as zero. The objective weighs by the inverse matrix, which rounding would then decide.
_SMALLEST_EIGENVALUE = 1e-9


def correlation_matrix(
    document: Document, sensors: Mapping[str, Sensor], problems: list[str], invalid_tags: Collection[str]
) -> sparse.coo_array:
    """Build and check the correlation matrix.

    Parameters
    ----------
    document : Document
        The flowsheet.
    sensors : mapping of str to Sensor
        The sensors by name, in the order of the matrix.
    problems : list of str
        Gains a sentence for each pair that is wrong, and for each group that is not positive definite.
    invalid_tags : collection of str
        The sensors that validation may have left out. Their absence is not reported.

    Returns
    -------
    sparse array of shape (sensors, sensors)
        The matrix, without the pairs that are wrong.
    """
    index = {name: position for position, name in enumerate(sensors)}
    entries = {(position, position): 1.0 for position in index.values()}
    for number, (first, second, coefficient) in enumerate(document.correlations):
        place = f"correlations[{number}]"
        if first not in index or second not in index:
            for tag in (first, second):
                if tag not in index and tag not in invalid_tags:
                    hint = did_you_mean(tag, index) or " Use a tag from `sensors`."
                    problems.append(f"{place}: there is no sensor '{tag}'.{hint}")
        elif (index[first], index[second]) in entries:
            problems.append(f"{place}: {first} and {second} are one sensor, or are paired twice. Remove it.")
        elif sensors[first].value is not None or sensors[second].value is not None:
            problems.append(f"{place}: a soft sensor's error cannot be linked to another's. Remove it.")
        elif not -1.0 < coefficient < 1.0:
            problems.append(
                f"{place}: the correlation of {first} and {second} is {coefficient:g}, which is not positive "
                "definite. Give a value strictly between -1 and 1."
            )
        else:
            entries[index[first], index[second]] = coefficient
            entries[index[second], index[first]] = coefficient

    rows, columns = np.array(list(entries), np.int64).reshape(-1, 2).T
    values = np.array(list(entries.values()))
    matrix = sparse.coo_array((values, (rows, columns)), shape=(len(index), len(index)))
    _check_positive_definite(matrix, list(index), problems)
    return matrix


def correlated_groups(correlation: sparse.coo_array) -> list[Indices]:
    """Return the indices of each set of two or more sensors whose errors are linked, directly or through others."""
    _, group_of_sensor = connected_components(correlation, directed=False)
    sizes = np.bincount(group_of_sensor)
    return [np.flatnonzero(group_of_sensor == group) for group in np.flatnonzero(sizes > 1)]


def _check_positive_definite(matrix: sparse.coo_array, names: list[str], problems: list[str]) -> None:
    by_row = matrix.tocsr()
    for group in correlated_groups(matrix):
        block = by_row[group][:, group].toarray()
        if np.linalg.eigvalsh(block).min() < _SMALLEST_EIGENVALUE:
            problems.append(
                f"correlations: those among {listing(names[sensor] for sensor in group)} are not positive definite, so "
                "they cannot all hold. Weaken one, or add the pairs that are missing."
            )
