"""Two ways to choose a sum of terms. Each gives the constant and a coefficient for every column."""

import warnings
from collections.abc import Callable
from functools import partial
from itertools import combinations
from math import comb, log

import numpy as np

from ..arrays import Floats, Indices

FOLDS = 5
SPANS_PER_TERM = 5
_MOST_TERMS, _MOST_COMPONENTS = 8, 10
_MOST_SUBSETS = 20_000  # of one size; beyond that, the best smaller ones are extended
_BEAM = 200

Method = Callable[[Floats, Floats, Floats], tuple[Floats, int]]  # columns, target, weights -> coefficients, size


def held_out(method: Method, columns: Floats, target: Floats, weights: Floats) -> Floats:
    """Each span's prediction by a model that was chosen and fitted without it.

    The folds are runs of spans. Neighbours in time are alike, and would otherwise vouch for each other.
    """
    predicted = []
    for fold in np.array_split(np.arange(len(target)), FOLDS):
        rest = np.delete(np.arange(len(target)), fold)
        coefficients, _ = method(columns[rest], target[rest], weights[rest])
        predicted.append(coefficients[0] + columns[fold] @ coefficients[1:])
    return np.concatenate(predicted)


def partial_least_squares(columns: Floats, target: Floats, weights: Floats) -> tuple[Floats, int]:
    """With the fewest components that predict within 2% as well as any number does."""
    fit = partial(_by_components, min(_MOST_COMPONENTS, columns.shape[1], max(1, len(target) // SPANS_PER_TERM)))
    errors = np.sqrt(weights @ (held_out(fit, columns, target, weights) - target[:, None]) ** 2)
    coefficients, found = fit(columns, target, weights)
    chosen = int(np.argmax(errors <= 1.02 * errors.min() + 1e-12))
    return coefficients[:, chosen], min(chosen + 1, found)


def _by_components(most: int, columns: Floats, target: Floats, weights: Floats) -> tuple[Floats, int]:
    """A column of coefficients for each number of components, and how many of those the data hold."""
    from sklearn.cross_decomposition import PLSRegression

    x, y, restore = _standardised(columns, target, weights)
    rank, parts = min(most, int(np.linalg.matrix_rank(x, tol=1e-7))) * bool((x.T @ y).any()), np.zeros((most, len(x.T)))
    if rank:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that fewer components fit exactly
            # Mirrored, the rows have a mean of zero, so that the library's own centring leaves the weights alone.
            model = PLSRegression(rank, scale=False).fit(np.vstack([x, -x]), np.concatenate([y, -y]))
        parts[:rank] = (model.x_rotations_ * model.y_loadings_).T
    return np.column_stack([restore(slopes) for slopes in parts.cumsum(axis=0)]), rank


def best_subset(columns: Floats, target: Floats, weights: Floats) -> tuple[Floats, int]:
    """The terms with the lowest Bayesian information criterion, corrected for few spans and for many candidates."""
    x, y, restore = _standardised(columns, target, weights)
    (count, width), gram, moments = x.shape, x.T @ x, x.T @ y
    total = float(y @ y)

    def criterion(squares: float, size: int) -> float:
        penalty: float = size * log(count) * count / (count - size - 2) + 2 * log(comb(width, size))
        return len(y) * log(max(squares, 1e-10 * total, 1e-300)) + penalty

    best, lowest, leaders = np.zeros(width), criterion(total, 0), np.zeros((1, 0), np.int64)
    for size in range(1, min(_MOST_TERMS, width, max(1, count // SPANS_PER_TERM)) + 1):
        subsets = _subsets(width, size, leaders)
        # The ridge is too small to shrink anything. It only keeps repeated columns solvable.
        systems = gram[subsets[:, :, None], subsets[:, None]] + 1e-11 * np.eye(size)
        solved = np.linalg.solve(systems, moments[subsets][..., None])[..., 0]
        squares = total - (solved * moments[subsets]).sum(axis=1)
        order = np.argsort(squares, kind="stable")
        leaders = subsets[order[:_BEAM]]
        if (score := criterion(squares[order[0]], size)) < lowest:
            best, lowest = np.zeros(width), score
            best[leaders[0]] = solved[order[0]]
        elif size >= np.count_nonzero(best) + 2:
            break
    return restore(best), int(np.count_nonzero(best))


def _subsets(width: int, size: int, leaders: Indices) -> Indices:
    if comb(width, size) <= _MOST_SUBSETS:
        return np.array(list(combinations(range(width), size)))
    grown = np.sort(np.column_stack([leaders.repeat(width, axis=0), np.tile(np.arange(width), len(leaders))]), axis=1)
    return np.unique(grown[(np.diff(grown, axis=1) > 0).all(axis=1)], axis=0)


def _standardised(
    columns: Floats, target: Floats, weights: Floats
) -> tuple[Floats, Floats, Callable[[Floats], Floats]]:
    """Centred, weighted and of unit length, with the way back for their coefficients."""
    shares = weights / weights.sum()
    centres, mean = shares @ columns, shares @ target
    x, y = (columns - centres) * np.sqrt(shares)[:, None], (target - mean) * np.sqrt(shares)
    lengths, length = np.linalg.norm(x, axis=0), np.linalg.norm(y) or 1.0
    lengths = np.where(lengths > 1e-12 * np.abs(centres), lengths, np.inf)

    def restore(coefficients: Floats) -> Floats:
        slopes = coefficients * length / lengths
        return np.append(mean - centres @ slopes, slopes)

    return x / lengths, y / length, restore
