"""Finds the groups in a cloud of points. k-means proposes them, and only those that are distinct are kept."""

import warnings
from collections.abc import Iterator
from itertools import combinations

import numpy as np
from scipy.spatial import KDTree

from ..arrays import Flags, Floats, Indices
from .separation import APART, Sampling, evidence

EXPLAINED = 0.9  # of the variance, by the components kept
_MOST_COMPONENTS = 10
_PIECES = (2, 3, 5, 8, 14)  # k-means cuts a large group before it finds a small one, so it gets spare centres
_SINGLE_AXES = 3
_STRAY = 4.0  # times as far from its neighbours as they are from theirs


def principal_axes(centred: Floats, least: int = 1) -> tuple[Floats, Floats]:
    """The axes that explain most of the variance, as columns, and each one's share of it."""
    _, singular, axes = np.linalg.svd(centred, full_matrices=False)
    shares = singular**2 / max((singular**2).sum(), 1e-300)
    kept = min(max(least, int(np.searchsorted(np.cumsum(shares), EXPLAINED)) + 1), _MOST_COMPONENTS, len(shares))
    axes = axes[:kept].T
    return axes * np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(kept)]), shares[:kept]


def k_means(points: Floats, count: int, starts: int = 1) -> Indices:
    from sklearn.cluster import KMeans

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of fewer distinct points than centres, which only gives fewer groups
        return _renumbered(KMeans(count, n_init=starts, random_state=0).fit_predict(points))


def discover(points: Floats, sampling: Sampling, smallest: int) -> Indices:
    """A label for each point, or -1 for a stray. No group is under `smallest`."""
    labels, waiting = np.zeros(len(points), np.int64), [0]
    while waiting:
        members = np.flatnonzero(labels == (group := waiting.pop(0)))
        if len(members) < 2 * smallest:
            continue
        strays = _strays(points[members], sampling.noise, smallest)
        labels[members[strays]], members = -1, members[~strays]
        if not (parts := _split(points[members], sampling, smallest)).any():
            continue
        finer = labels.copy()
        finer[members] = np.where(parts, labels.max() + parts, group)
        # The parts must be distinct from all other groups too.
        if least_evidence(points, sampling, finer) > _needed(finer):
            waiting += [group, *range(labels.max() + 1, finer.max() + 1)]  # to be searched on their own scales
            labels = finer
    return labels


def _needed(labels: Indices) -> float:
    """Each group was another chance to be fooled, so the more there are, the more evidence it takes."""
    return float(np.log(labels.max()))


def least_evidence(points: Floats, sampling: Sampling, labels: Indices) -> float:
    """For the two groups that are least distinct."""
    pairs = combinations(range(labels.max() + 1), 2)
    return min((evidence(points, labels, pair, sampling) for pair in pairs), default=np.inf)


def _standardised(points: Floats, noise: Floats) -> Floats:
    """What varies by less than its noise stays small."""
    standard: Floats = (points - points.mean(axis=0)) / (np.sqrt(points.var(axis=0) + noise**2) + 1e-12)
    return standard


def _strays(points: Floats, noise: Floats, smallest: int) -> Flags:
    standard = _standardised(points, noise)
    distances, neighbours = KDTree(standard).query(standard, smallest)
    reach = distances[:, -1]
    usual = np.maximum(np.median(reach[neighbours[:, 1:]], axis=1), np.median(reach))
    strays: Flags = reach > _STRAY * usual + 1e-9
    return strays


def _split(points: Floats, sampling: Sampling, smallest: int) -> Indices:
    best, strongest = np.zeros(len(points), np.int64), 0.0
    if len(points) < 2 * smallest:
        return best
    seen: set[bytes] = set()
    for view in _views(_standardised(points, sampling.noise)):
        for count in dict.fromkeys(min(count, len(points) // smallest) for count in _PIECES):
            for labels, pairs in _coarsenings(view, k_means(view, count), smallest):
                if (key := labels.tobytes()) in seen:
                    continue
                seen.add(key)
                if (strength := _strength(points, sampling, labels, pairs)) > strongest:
                    best, strongest = labels, strength
    return best


def _strength(points: Floats, sampling: Sampling, labels: Indices, pairs: list[tuple[int, int]]) -> float:
    """The sum of each group's evidence against its nearest rival; 0 if any two are not distinct."""
    weakest = np.full(labels.max() + 1, np.inf)
    for a, b in pairs:
        if (found := evidence(points, labels, (a, b), sampling)) <= _needed(labels):
            return 0.0
        weakest[[a, b]] = np.minimum(weakest[[a, b]], found)
    return float(weakest.sum())


def _views(standard: Floats) -> Iterator[Floats]:
    """The principal components; the same with featureless columns played down; and the clumpiest single axes."""
    scores = standard @ principal_axes(standard, least=2)[0]
    yield scores
    if standard.shape[1] > 1:
        weighted = standard * np.maximum(_clumpiness(standard) - 1, 0.02)
        yield weighted @ principal_axes(weighted, least=2)[0]
        axes = np.hstack([standard, scores])
        for column in np.argsort(-_clumpiness(axes), kind="stable")[:_SINGLE_AXES]:
            yield axes[:, [column]]


def _clumpiness(columns: Floats) -> Floats:
    """How much more closely each column's values lie than normal ones of the same sd would."""
    from scipy.special import ndtri

    count = len(columns)
    step, normal = max(2, round(count**0.5 / 2)), ndtri((np.arange(count) + 0.5) / count)
    ordered = np.sort(columns, axis=0) / (columns.std(axis=0) + 1e-12)
    ratios = (ordered[step:] - ordered[:-step]) / (normal[step:] - normal[:-step])[:, None]
    clumpiness: Floats = np.exp(-np.log(ratios + 1e-3).mean(axis=0)) * (columns.std(axis=0) > 1e-9)
    return clumpiness


def _coarsenings(view: Floats, labels: Indices, smallest: int) -> Iterator[tuple[Indices, list[tuple[int, int]]]]:
    """Joins the two closest pieces again and again. Gives each stage whose pieces lie apart, closest pairs first."""
    while (labels := _reassigned(view, _reassigned(view, labels, smallest), smallest)).any():
        means, covariances = _moments(view, labels)
        a, b = np.triu_indices(len(means), 1)
        gaps = means[b] - means[a]
        directions = np.linalg.solve(covariances[a] + covariances[b], gaps[..., None])[..., 0]
        sds = sum(np.sqrt(np.einsum("pi,pij,pj->p", directions, covariances[side], directions)) for side in (a, b))
        apart = (directions * gaps).sum(axis=1) / (sds + 1e-300)
        pairs = [(int(a[at]), int(b[at])) for at in np.argsort(apart, kind="stable")]
        if apart.min() >= 0.9 * APART and np.bincount(labels).min() >= smallest:
            yield labels, pairs
        labels = _merged(labels, *pairs[0])


def _moments(view: Floats, labels: Indices) -> tuple[Floats, Floats]:
    """A small piece borrows its shape from the others."""
    member, width = labels == np.arange(labels.max() + 1)[:, None], view.shape[1]
    sizes = member.sum(axis=1)
    means = member @ view / sizes[:, None]
    within = view - means[labels]
    squares = np.stack([within[rows].T @ within[rows] for rows in member])
    pooled = squares.sum(axis=0) / len(view) + (1e-6 * view.var(axis=0).max() + 1e-30) * np.eye(width)
    return means, (squares + (width + 1) * pooled) / (sizes + width + 1)[:, None, None]


def _reassigned(view: Floats, labels: Indices, smallest: int) -> Indices:
    """k-means draws each border half way, which suits only round groups of one size. Tiny pieces are shared out."""
    means, covariances = _moments(view, labels)
    sizes, gaps = np.bincount(labels), view - means[:, None]
    misfit = ((gaps @ np.linalg.inv(covariances)) * gaps).sum(axis=2)
    misfit += (np.linalg.slogdet(covariances)[1] - 2 * np.log(sizes))[:, None]
    misfit[sizes < min(smallest, sizes.max())] = np.inf
    return _renumbered(misfit.argmin(axis=0))


def _merged(labels: Indices, kept: int, gone: int) -> Indices:
    return _renumbered(np.where(labels == gone, kept, labels))


def _renumbered(labels: Indices) -> Indices:
    """From 0, in order of appearance."""
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse]
