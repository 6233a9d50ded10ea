"""Whether two groups of points are distinct, or two parts of one cloud."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, betaln, comb

from ..arrays import Flags, Floats, Indices

# The distance between two means over the sum of their sds. The halves of an even spread reach 1.73.
APART = 2.0
_MOST_AXES, _MOST_COLUMNS = 8, 4
_VALLEY_LEVEL = 0.002
_MARGIN = 2.0  # in log likelihood, beyond the information criterion
_FEW = 4  # so few points can lie close by chance, so their variance leans on the pooled one
_MOST_SUPPORT = 4.0
_RIDGE = 1e-4
_BY_CHANCE = 3.0  # the factor by which two small groups of one cloud may differ in density
_EVEN_WIDTH, _NORMAL_WIDTH = 12**0.5, (2 * np.pi * np.e) ** 0.5  # in sds: the exponential of the entropy


class Sampling(NamedTuple):
    noise: Floats  # each column's sigma
    timed: bool  # whether the points are in order of time


def evidence(points: Floats, labels: Indices, pair: tuple[int, int], sampling: Sampling) -> float:
    """The log odds for two groups over one. It is positive only if they lie apart, with a valley between them.

    Any cloud can be cut in two, and the more directions were open to the cut the better it looks. So each
    direction pays for its freedom, as in the Bayesian information criterion.
    """
    first, second, noise = points[labels == pair[0]], points[labels == pair[1]], sampling.noise
    support = _persistence(labels[np.isin(labels, pair)] == pair[0]) if sampling.timed else 0.0
    both, count = np.vstack([first, second]), len(first) + len(second)
    both = both - both.mean(axis=0)
    scale = np.sqrt(both.var(axis=0) + noise**2) + 1e-12
    both, noise = both / scale, noise / scale
    first, second = both[: len(first)], both[len(first) :]
    within = np.vstack([first - first.mean(axis=0), second - second.mean(axis=0)])
    gap, best = second.mean(axis=0) - first.mean(axis=0), -np.inf
    for basis, choice in _subspaces(both, gap**2 / (within.var(axis=0) + noise**2 + _RIDGE)):
        size, spread, blur = basis.shape[1], within @ basis, noise[:, None] * basis
        covariance = spread.T @ spread / count + blur.T @ blur + _RIDGE * np.eye(size)
        direction = basis @ np.linalg.solve(covariance, gap @ basis)
        floor = float(((noise * direction) ** 2).sum() + 1e-12 * (direction @ direction))
        gain = _gain(first @ direction, second @ direction, floor, size, support) if floor else -np.inf
        best = max(best, gain - (size + 2) / 2 * np.log(count) - choice - _MARGIN)
    return best


def _persistence(sides: Flags) -> float:
    """The log odds that the plant stays on a side for campaigns. A chance gap in one range has no order in time."""
    steps, switches = len(sides) - 1, int((sides[1:] != sides[:-1]).sum())
    usual = 2 * sides.mean() * (1 - sides.mean())
    if switches >= usual * steps:
        return 0.0
    by_chance = switches * np.log(usual) + (steps - switches) * np.log(1 - usual)
    # Capped, since a slow drift through one range is orderly too.
    return float(np.clip(betaln(switches + 1, steps - switches + 1) - by_chance, 0, _MOST_SUPPORT))


def _subspaces(points: Floats, strength: Floats) -> Iterator[tuple[Floats, float]]:
    """The leading principal axes, and the most telling columns; each with the log of the choices that it had."""
    most, width = max(1, len(points) // 5), points.shape[1]
    axes = np.linalg.svd(points, full_matrices=False)[2].T
    for size in range(1, min(_MOST_AXES, most, width) + 1):
        yield axes[:, :size], 0.0
    order = np.argsort(-strength, kind="stable")
    for size in range(1, min(_MOST_COLUMNS, most, width - 1) + 1):
        yield (np.arange(width)[:, None] == order[:size]).astype(float), float(np.log(comb(width, size)))


def _gain(low: Floats, high: Floats, floor: float, fitted: int, support: float) -> float:
    """On a line: the log likelihood of two normal groups over that of one, with any `support` from elsewhere."""
    sizes, squares = np.array([len(low), len(high)]), np.array([len(low) * low.var(), len(high) * high.var()])
    count, distance = sizes.sum(), high.mean() - low.mean()
    pooled = squares.sum() / max(count - 1 - fitted, 1)
    borrowed = 2 * (_FEW / np.maximum(sizes, _FEW)) ** 3
    variances = np.maximum(
        (squares + borrowed * pooled) / np.maximum(sizes - 1 - (fitted - 1) / 2 + borrowed, 1), floor
    )
    sds = np.sqrt(variances)
    if distance < APART * sds.sum() or _valley(low, high, sds) > _VALLEY_LEVEL * np.exp(support):
        return -np.inf
    if _over_even(low, high, sds) + support < _MARGIN:
        return -np.inf
    shares = sizes / count
    total = shares @ variances + shares.prod() * distance**2
    return float(sizes @ (np.log(total / variances) / 2 + np.log(shares)) + support)


def _over_even(low: Floats, high: Floats, sds: Floats) -> float:
    """The log likelihood of two groups over that of one even spread, which two normal groups fit better than one does.

    The groups are normal, or else even, and then they pay for their two inner edges.
    """
    sizes, count = np.array([len(low), len(high)]), len(low) + len(high)
    least = _EVEN_WIDTH * sds

    def width(points: Floats) -> float:
        return float(np.ptp(points) * (len(points) + 1) / max(len(points) - 1, 1))

    whole = max(width(np.concatenate([low, high])), high.mean() - low.mean() + least.mean())
    normal, even = (
        sizes @ np.log(whole * sizes / count / widths)
        for widths in (_NORMAL_WIDTH * sds, np.maximum([width(low), width(high)], least))
    )
    return float(max(normal, even - 2 * np.log(count)))


def _valley(low: Floats, high: Floats, sds: Floats) -> float:
    """The chance of so few points between the groups, were they as dense there as in the thinner group.

    The denser group is a second witness as far as it is like the thinner. Were the thinner only its tail, the
    density would rise towards it, if slowly: a heavy tail is nearly flat.
    """
    points, means, chance = np.concatenate([low, high]), np.array([low.mean(), high.mean()]), 1.0
    cores = (np.abs(points[:, None] - means) <= 1.5 * sds).sum(axis=0)
    if not cores.all():
        return 1.0
    densities = cores / sds
    rise = np.cbrt(np.maximum(densities.max() / densities / _BY_CHANCE, 1.0))
    for reach in np.arange(1.5, 3.1, 0.25):
        start, end = means[0] + reach * sds[0], means[1] - reach * sds[1]
        if end > start:
            between, room = int(((points > start) & (points < end)).sum()), (end - start) * rise
            chance = min(chance, bdtr(between, between + cores, room / (room + 3 * sds)).max())
    return float(chance ** (1 + densities.min() / densities.max()))
