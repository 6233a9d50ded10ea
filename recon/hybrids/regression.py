"""Two ways to fit a sum of terms by weighted least squares, and their cross-validation.

There are n spans and p candidate terms. With the terms' values in the columns of C, the target t and the weights w,
each method looks for a constant b₀ and coefficients b that make

    Σᵢ wᵢ (tᵢ - b₀ - Cᵢ b)²

small, without fitting the noise. Both first standardise the problem. They subtract the weighted means from C and t,
multiply row i by √(wᵢ / Σw), and scale each column to a length of 1. That gives X and y, with no weights or constant.

Partial least squares (PLS) keeps all terms, and regresses y on k combinations of them, the components. With the
rotation rⱼ and the loading qⱼ of component j, the coefficients of X are

    β(k) = r₁ q₁ + ... + rₖ qₖ

It takes the smallest k whose cross-validated error is nearly the lowest.

Best-subset regression keeps a set S of k terms. Their coefficients and the residual sum of squares are

    β = (X_Sᵀ X_S)⁻¹ X_Sᵀ y        RSS = yᵀy - βᵀ X_Sᵀ y

It finds the set with the lowest RSS for k = 1, 2, ..., and takes the k with the lowest extended Bayesian information
criterion (BIC):

    n log(RSS) + k log(n) · n / (n - k - 2) + 2 log(p choose k)

The factor n / (n - k - 2) corrects for few spans. The last term corrects for many candidates, of which some fit the
noise by chance.
"""

import warnings
from collections.abc import Callable
from functools import partial
from itertools import combinations
from math import comb, log
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Indices

SPANS_PER_TERM = 5  # a model may have one term or component for this many spans; with fewer it would fit the noise
_FOLDS = 5  # each fit then has 80% of the spans; more folds cost more fits, and hold out shorter periods

_MAX_COMPONENTS = 10  # this bounds the work; the later components of operating data are mostly noise
_NEARLY_LOWEST_ERROR = 1.02  # times the lowest; a smaller gain does not justify another component
_ERROR_ROUNDING = 1e-12  # errors that differ by less are equal, as those of exact fits are
_RANK_TOLERANCE = 1e-7  # a smaller singular value of X is rounding, and its component would have huge coefficients

_MAX_TERMS = 8  # this bounds the search, and keeps the formula readable
_MAX_SUBSETS = 20_000  # of one size that are all tried; beyond that, only the best smaller ones are extended
_BEAM_WIDTH = 200  # how many are extended; fewer are quicker, but likelier to miss the best set
_MAX_SIZES_WITHOUT_GAIN = 2  # not 1, since two terms may help together where neither does alone
_RIDGE = 1e-11  # too small to shrink anything; it only keeps repeated columns solvable
_EXACT_FIT = 1e-10  # of yᵀy; a smaller RSS is rounding and the ridge, and must not earn another term
_SMALLEST_RSS = 1e-300  # keeps the logarithm finite if y is all zero

_CONSTANT_COLUMN = 1e-12  # a column whose sd is below this share of its mean varies only by rounding


class Regression(NamedTuple):
    """A fitted sum of terms."""

    coefficients: Floats  # (1 + terms,): the constant comes first. `_pls_path` adds an axis of models
    size: int  # how many components or terms it uses


RegressionMethod = Callable[[Floats, Floats, Floats], Regression]  # takes the columns, the target and the weights


class _StandardisedProblem(NamedTuple):
    """X and y, with what is needed to return to the original scales."""

    x: Floats  # (spans, terms)
    y: Floats  # (spans,)
    column_means: Floats  # (terms,)
    column_lengths: Floats  # (terms,): infinite for a constant column, whose coefficient is then 0
    target_mean: float
    target_length: float

    def original_coefficients(self, standardised: Floats) -> Floats:
        """Turn the coefficients of X into the constant and the coefficients of the original columns."""
        slopes = standardised * self.target_length / self.column_lengths
        constant = self.target_mean - self.column_means @ slopes
        return np.append(constant, slopes)


def cross_validate(method: RegressionMethod, columns: Floats, target: Floats, weights: Floats) -> Floats:
    """Predict each span by a model that was chosen and fitted without it.

    The folds are runs of spans. Neighbours in time are alike, so a model that had seen a span's neighbours would seem
    better than it is.

    Parameters
    ----------
    method : callable
        It chooses and fits a model, as `best_subset` does.
    columns : ndarray of shape (spans, terms)
        The value of each candidate term.
    target, weights : ndarray of shape (spans,)
        What is fitted, and how much each span counts.

    Returns
    -------
    ndarray of shape (spans,)
        The predictions. The shape is (spans, models) if the method fits several models at once.
    """
    spans = np.arange(len(target))
    predictions = []
    for fold in np.array_split(spans, _FOLDS):
        training = np.delete(spans, fold)
        coefficients = method(columns[training], target[training], weights[training]).coefficients
        predictions.append(coefficients[0] + columns[fold] @ coefficients[1:])
    return np.concatenate(predictions)


def partial_least_squares(columns: Floats, target: Floats, weights: Floats) -> Regression:
    """Fit by PLS, with the fewest components that predict nearly as well as any number does.

    Parameters
    ----------
    columns : ndarray of shape (spans, terms)
        The value of each term.
    target, weights : ndarray of shape (spans,)
        What is fitted, and how much each span counts.

    Returns
    -------
    Regression
        Its size is the number of components.
    """
    fit_path = partial(_pls_path, _largest_size(columns, _MAX_COMPONENTS))
    residuals = cross_validate(fit_path, columns, target, weights) - target[:, None]  # (spans, models)
    errors = np.sqrt(weights @ residuals**2)
    is_good_enough = errors <= _NEARLY_LOWEST_ERROR * errors.min() + _ERROR_ROUNDING
    chosen = int(np.argmax(is_good_enough))
    path = fit_path(columns, target, weights)
    return Regression(path.coefficients[:, chosen], size=min(chosen + 1, path.size))


def best_subset(columns: Floats, target: Floats, weights: Floats) -> Regression:
    """Fit the set of terms that has the lowest extended BIC.

    Parameters
    ----------
    columns : ndarray of shape (spans, terms)
        The value of each candidate term.
    target, weights : ndarray of shape (spans,)
        What is fitted, and how much each span counts.

    Returns
    -------
    Regression
        Its size is the number of terms that were chosen, which may be 0. All others have a coefficient of 0.
    """
    problem = _standardise(columns, target, weights)
    span_count = len(target)
    term_count = columns.shape[1]
    gram = problem.x.T @ problem.x
    moments = problem.x.T @ problem.y
    total_squares = float(problem.y @ problem.y)
    smallest_rss = max(_EXACT_FIT * total_squares, _SMALLEST_RSS)

    def extended_bic(rss: float, size: int) -> float:
        for_size = size * log(span_count) * span_count / (span_count - size - 2)
        for_candidates = 2 * log(comb(term_count, size))
        penalty: float = for_size + for_candidates
        return span_count * log(max(rss, smallest_rss)) + penalty

    best_coefficients = np.zeros(term_count)
    lowest_bic = extended_bic(total_squares, 0)
    beam = np.zeros((1, 0), np.int64)  # (subsets, size): the best subsets of the last size; at first, the empty one
    for size in range(1, _largest_size(columns, _MAX_TERMS) + 1):
        subsets = _candidate_subsets(term_count, size, beam)  # (subsets, size)
        matrices = gram[subsets[:, :, None], subsets[:, None]]  # (subsets, size, size): X_Sᵀ X_S of each
        matrices += _RIDGE * np.eye(size)
        rhs = moments[subsets]
        coefficients = np.linalg.solve(matrices, rhs[..., None])[..., 0]  # (subsets, size)
        rss = total_squares - (coefficients * rhs).sum(axis=1)

        ranking = np.argsort(rss, kind="stable")
        beam = subsets[ranking[:_BEAM_WIDTH]]
        best = ranking[0]
        bic = extended_bic(rss[best], size)
        if bic < lowest_bic:
            lowest_bic = bic
            best_coefficients = np.zeros(term_count)
            best_coefficients[subsets[best]] = coefficients[best]
        elif size >= np.count_nonzero(best_coefficients) + _MAX_SIZES_WITHOUT_GAIN:
            break
    return Regression(problem.original_coefficients(best_coefficients), size=int(np.count_nonzero(best_coefficients)))


def _largest_size(columns: Floats, limit: int) -> int:
    """Return how many terms or components the data can support, up to `limit`."""
    span_count, term_count = columns.shape
    return min(limit, term_count, max(1, span_count // SPANS_PER_TERM))


def _pls_path(most_components: int, columns: Floats, target: Floats, weights: Floats) -> Regression:
    """Fit the PLS models of 1 to `most_components` components at once.

    The coefficients have the shape (1 + terms, most_components). The size is how many components the data hold, and
    the models beyond it repeat the last.
    """
    from sklearn.cross_decomposition import PLSRegression

    problem = _standardise(columns, target, weights)
    x = problem.x
    y = problem.y
    components = min(most_components, int(np.linalg.matrix_rank(x, tol=_RANK_TOLERANCE)))
    if not (x.T @ y).any():  # no term is correlated with the target
        components = 0

    contributions = np.zeros((most_components, x.shape[1]))  # row j is rⱼ qⱼ
    if components:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the library warns if fewer components fit exactly
            # Mirrored, the rows have a mean of zero, so that the library's own centring leaves the weights alone.
            mirrored_x = np.vstack([x, -x])
            mirrored_y = np.concatenate([y, -y])
            model = PLSRegression(components, scale=False).fit(mirrored_x, mirrored_y)
        contributions[:components] = (model.x_rotations_ * model.y_loadings_).T
    models = [problem.original_coefficients(standardised) for standardised in contributions.cumsum(axis=0)]
    return Regression(np.column_stack(models), size=components)


def _candidate_subsets(term_count: int, size: int, beam: Indices) -> Indices:
    """Return the sets of `size` terms to try, as sorted rows.

    They are all such sets, if those are few enough. Otherwise they are the rows of `beam`, each with one more term.
    """
    if comb(term_count, size) <= _MAX_SUBSETS:
        return np.array(list(combinations(range(term_count), size)))
    smaller_sets = beam.repeat(term_count, axis=0)
    added_terms = np.tile(np.arange(term_count), len(beam))
    extended = np.sort(np.column_stack([smaller_sets, added_terms]), axis=1)
    has_no_repeat = (np.diff(extended, axis=1) > 0).all(axis=1)
    return np.unique(extended[has_no_repeat], axis=0)


def _standardise(columns: Floats, target: Floats, weights: Floats) -> _StandardisedProblem:
    """Centre and weight the columns and the target, and scale each to a length of 1."""
    shares = weights / weights.sum()
    column_means = shares @ columns
    target_mean = float(shares @ target)
    x = (columns - column_means) * np.sqrt(shares)[:, None]
    y = (target - target_mean) * np.sqrt(shares)

    column_lengths = np.linalg.norm(x, axis=0)
    column_lengths = np.where(column_lengths > _CONSTANT_COLUMN * np.abs(column_means), column_lengths, np.inf)
    target_length = float(np.linalg.norm(y)) or 1.0
    return _StandardisedProblem(
        x=x / column_lengths,
        y=y / target_length,
        column_means=column_means,
        column_lengths=column_lengths,
        target_mean=target_mean,
        target_length=target_length,
    )
