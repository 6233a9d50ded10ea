"""Whether two groups of points are distinct, or two parts of one cloud.

The groups are projected on Fisher's discriminant, `W⁻¹ d`, where d is the gap between their means and W their pooled
covariance plus that of the noise. On that line, with means m, standard deviations s and shares p of the n points,
they must pass three tests:

1. They lie apart: `m₂ - m₁ >= 2 (s₁ + s₂)`.
2. There is a valley: fewer points lie between them than their own densities would put there (a binomial test).
3. They are more likely than one uniform distribution.

The evidence is then the log likelihood of two normal distributions over one with the same total variance S²,

    Σₖ nₖ (log(S / sₖ) + log pₖ)

Any cloud can be cut in two, and the more directions were open to the cut, the better it looks. So the discriminant
is fitted in several small subspaces, each pays for its freedom as in the Bayesian information criterion, and the
best one counts. Groups that come in campaigns get some credit for their order in time.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, betaln, comb

from ..arrays import Flags, Floats, Indices

# The distance between two means, over the sum of their sds. The two halves of a uniform distribution reach 1.73.
MIN_SEPARATION = 2.0
_MARGIN = 2.0  # in log likelihood, beyond the information criterion: odds of about 7 to 1
_MAX_TIME_CREDIT = 4.0  # in log odds; it is capped, since a slow drift through one range is orderly too

# A subspace of more dimensions could separate almost any two small groups.
_MAX_AXES = 8
_MAX_COLUMNS = 4
_POINTS_PER_DIMENSION = 5
_RIDGE = 1e-4  # added to the variances of standardised points, so that W can be inverted
_TINY = 1e-12  # keeps a scale or a variance above zero

# A few points can lie close by chance, so a small group's variance leans on the pooled one. Up to this size it
# borrows this many degrees of freedom, and beyond it that falls with this power of its size.
_SMALL_GROUP = 4
_BORROWED_FREEDOM = 2
_BORROWING_POWER = 3

_VALLEY_LEVEL = 0.002  # the p-value under which there is a valley; it is small, since many cuts are tried
_CORE_SDS = 1.5  # a group's density is counted within this distance of its mean
_VALLEY_EDGES = np.arange(_CORE_SDS, 3.1, 0.25)  # sds from each mean at which the valley is tried to begin
_CHANCE_DENSITY_RATIO = 3.0  # by which two small groups of one cloud may differ

# A distribution's width in its sds, as the exponential of its entropy.
_UNIFORM_WIDTH = 12**0.5
_NORMAL_WIDTH = (2 * np.pi * np.e) ** 0.5


class PointSampling(NamedTuple):
    """How some points were measured."""

    noise: Floats  # (columns,): each column's sigma
    timed: bool  # whether the points are in order of time


class _Subspace(NamedTuple):
    basis: Floats  # (columns, dimensions)
    log_choices: float  # the log of the number of such subspaces from which it was picked


def separation_evidence(points: Floats, labels: Indices, pair: tuple[int, int], sampling: PointSampling) -> float:
    """Weigh two groups against one.

    Parameters
    ----------
    points : ndarray of shape (points, columns)
        Without NaN.
    labels : ndarray of shape (points,)
        Each point's group.
    pair : (int, int)
        The two groups to compare.
    sampling : PointSampling
        The points' noise and order.

    Returns
    -------
    float
        The log odds for two groups. They are minus infinity unless the three tests pass.
    """
    first_label, second_label = pair
    first_count = np.count_nonzero(labels == first_label)
    time_credit = 0.0
    if sampling.timed:
        time_credit = _campaign_evidence(labels[np.isin(labels, pair)] == first_label)

    both = np.vstack([points[labels == first_label], points[labels == second_label]])
    both = both - both.mean(axis=0)
    scale = np.sqrt(both.var(axis=0) + sampling.noise**2) + _TINY
    both = both / scale
    noise = sampling.noise / scale
    first = both[:first_count]
    second = both[first_count:]
    within = np.vstack([first - first.mean(axis=0), second - second.mean(axis=0)])
    gap = second.mean(axis=0) - first.mean(axis=0)
    fisher_ratios = gap**2 / (within.var(axis=0) + noise**2 + _RIDGE)

    best = -np.inf
    for basis, log_choices in _subspaces(both, fisher_ratios):
        direction = _discriminant(within, gap, noise, basis)
        noise_variance = float(((noise * direction) ** 2).sum() + _TINY * (direction @ direction))
        if not noise_variance:  # the means coincide in this subspace
            continue
        dimensions = basis.shape[1]
        log_ratio = _evidence_on_line(first @ direction, second @ direction, noise_variance, dimensions, time_credit)
        penalty = (dimensions + 2) / 2 * np.log(len(both))  # the direction, a second variance and the shares
        best = max(best, log_ratio - penalty - log_choices - _MARGIN)
    return best


def _campaign_evidence(in_first_group: Flags) -> float:
    """Return the log odds that the plant stays in a group for campaigns. A chance gap has no order in time."""
    steps = len(in_first_group) - 1
    switches = int((in_first_group[1:] != in_first_group[:-1]).sum())
    share = in_first_group.mean()
    chance_rate = 2 * share * (1 - share)  # of switches, if the order were random
    if switches >= chance_rate * steps:
        return 0.0
    by_chance = switches * np.log(chance_rate) + (steps - switches) * np.log(1 - chance_rate)
    at_any_rate = betaln(switches + 1, steps - switches + 1)
    return float(np.clip(at_any_rate - by_chance, 0, _MAX_TIME_CREDIT))


def _subspaces(points: Floats, fisher_ratios: Floats) -> Iterator[_Subspace]:
    """Yield the leading principal axes, and then the columns that best tell the groups apart, ever more of each."""
    most_dimensions = max(1, len(points) // _POINTS_PER_DIMENSION)
    width = points.shape[1]
    axes = np.linalg.svd(points, full_matrices=False).Vh.T
    for size in range(1, min(_MAX_AXES, most_dimensions, width) + 1):
        yield _Subspace(axes[:, :size], log_choices=0.0)
    best_columns = np.argsort(-fisher_ratios, kind="stable")
    for size in range(1, min(_MAX_COLUMNS, most_dimensions, width - 1) + 1):
        basis = (np.arange(width)[:, None] == best_columns[:size]).astype(float)
        yield _Subspace(basis, log_choices=float(np.log(comb(width, size))))


def _discriminant(within: Floats, gap: Floats, noise: Floats, basis: Floats) -> Floats:
    """Return Fisher's direction within a subspace. `within` holds each point less its group's mean."""
    spread = within @ basis
    projected_noise = noise[:, None] * basis
    covariance = spread.T @ spread / len(within) + projected_noise.T @ projected_noise
    covariance = covariance + _RIDGE * np.eye(basis.shape[1])
    direction: Floats = basis @ np.linalg.solve(covariance, gap @ basis)
    return direction


def _evidence_on_line(low: Floats, high: Floats, noise_variance: float, dimensions: int, time_credit: float) -> float:
    """Apply the three tests to two projected groups, and return the log likelihood of two over one."""
    sizes = np.array([len(low), len(high)])
    distance = high.mean() - low.mean()
    variances = np.maximum(_group_variances(low, high, dimensions), noise_variance)
    sds = np.sqrt(variances)
    if distance < MIN_SEPARATION * sds.sum():
        return -np.inf
    if _valley_p_value(low, high, sds) > _VALLEY_LEVEL * np.exp(time_credit):
        return -np.inf
    if _evidence_against_uniform(low, high, sds) + time_credit < _MARGIN:
        return -np.inf
    shares = sizes / sizes.sum()
    total_variance = shares @ variances + shares.prod() * distance**2
    return float(sizes @ (np.log(total_variance / variances) / 2 + np.log(shares)) + time_credit)


def _group_variances(low: Floats, high: Floats, dimensions: int) -> Floats:
    """Return both variances, allowing for the degrees of freedom that fitting the direction has used up."""
    sizes = np.array([len(low), len(high)])
    sums_of_squares = sizes * np.array([low.var(), high.var()])
    pooled = sums_of_squares.sum() / max(sizes.sum() - 1 - dimensions, 1)
    borrowed = _BORROWED_FREEDOM * (_SMALL_GROUP / np.maximum(sizes, _SMALL_GROUP)) ** _BORROWING_POWER
    freedom = np.maximum(sizes - 1 - (dimensions - 1) / 2 + borrowed, 1)
    variances: Floats = (sums_of_squares + borrowed * pooled) / freedom
    return variances


def _evidence_against_uniform(low: Floats, high: Floats, sds: Floats) -> float:
    """Return the log likelihood of two groups over one uniform distribution, which two normals fit better than one.

    The groups are normal, or else uniform, and then they pay for their two inner edges.
    """
    sizes = np.array([len(low), len(high)])
    count = len(low) + len(high)
    least_widths = _UNIFORM_WIDTH * sds
    whole_width = max(_uniform_range(np.concatenate([low, high])), high.mean() - low.mean() + least_widths.mean())

    def log_ratio(widths: Floats) -> float:
        return float(sizes @ np.log(whole_width * sizes / count / widths))

    as_normal = log_ratio(_NORMAL_WIDTH * sds)
    as_uniform = log_ratio(np.maximum([_uniform_range(low), _uniform_range(high)], least_widths))
    return float(max(as_normal, as_uniform - 2 * np.log(count)))


def _uniform_range(points: Floats) -> float:
    """Return the unbiased estimate of a uniform distribution's width."""
    return float(np.ptp(points) * (len(points) + 1) / max(len(points) - 1, 1))


def _valley_p_value(low: Floats, high: Floats, sds: Floats) -> float:
    """Return the chance of so few points between the groups, were they as dense there as in the thinner group.

    Were the thinner group only the other's tail, the density would rise towards the other, if slowly: a heavy tail
    is nearly flat. The denser group is a second sample of the density, as far as it is like the thinner.
    """
    points = np.concatenate([low, high])
    means = np.array([low.mean(), high.mean()])
    core_counts = (np.abs(points[:, None] - means) <= _CORE_SDS * sds).sum(axis=0)
    if not core_counts.all():
        return 1.0
    densities = core_counts / sds
    rise = np.cbrt(np.maximum(densities.max() / densities / _CHANCE_DENSITY_RATIO, 1.0))
    core_widths = 2 * _CORE_SDS * sds

    p_value = 1.0
    for edge in _VALLEY_EDGES:
        start = means[0] + edge * sds[0]
        end = means[1] - edge * sds[1]
        if end <= start:
            continue
        between = int(((points > start) & (points < end)).sum())
        valley_widths = (end - start) * rise
        by_group = bdtr(between, between + core_counts, valley_widths / (valley_widths + core_widths))
        p_value = min(p_value, by_group.max())
    return float(p_value ** (1 + densities.min() / densities.max()))
