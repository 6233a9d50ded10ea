"""Costs by span and by regime, each with the sigma that the reconciliation implies.

A figure has a numerator n and a denominator d in each span, which are functions of its amounts a (see `ratios`).
For a group of spans s with the weights w[s], such as the hours of a regime, the figure is

    f = Σ w[s] n[s] / D,        where D = Σ w[s] d[s].

One sigma of the source of error j changes a span's amounts by g[s, j] (see `amounts`). The change in n follows from
a complex step, which takes no difference and so loses no digits:

    δn[s, j] = Im n(a[s] + i h g[s, j]) / h,        for a tiny h,

and likewise δd. By the quotient rule, the effect on the figure is

    e[s, j] = w[s] (δn[s, j] - f δd[s, j]) / D.

A sensor's error may be the same in every span, or new in each, and its accuracy does not say which. The variance of
f in those two cases is

    systematic = Σ_j (Σ_s e[s, j])²
    random     = Σ_j Σ_s e[s, j]²

A mean gains nothing from many spans in the first case, and a difference between groups is worst in the second. The
larger of the two is reported, since it holds for any mixture. For one span alone they are equal.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from .allocation import RealOrComplex
from .amounts import ReconciledAmounts
from .ratios import FigureRatio

# This is h. The derivative's relative error is of the order of h², so any h far below 1e-8 is exact to rounding.
_COMPLEX_STEP = 1e-20
_SIGMA_ROUNDING = 1e-12  # a sigma below this share of its value is what is left of terms that cancel

RatioFunction = Callable[[RealOrComplex], FigureRatio]  # takes amounts of shape (spans, terms)


class CostFigures(NamedTuple):
    """Some figures with their accuracy. A row is a span, a group of spans, or a combination of groups."""

    value: Floats  # (rows, figures): NaN if the denominator is not positive
    sigma: Floats  # (rows, figures)
    soft_share: Floats  # (rows, figures): the share of the variance that comes from soft sensors


class _RatioChange(NamedTuple):
    """What one sigma of one source of error does to a ratio's two parts."""

    numerators: Floats  # (spans, figures): δn
    denominators: Floats  # (spans, figures): δd
    is_soft: bool  # whether the source is a soft sensor


class _VarianceSum:
    """Adds up a variance over the sources of error, and keeps the part of the soft sensors apart."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.measured = np.zeros(shape)
        self.soft = np.zeros(shape)

    def add(self, variance: Floats, is_soft: bool) -> None:
        if is_soft:
            self.soft += variance
        else:
            self.measured += variance

    @property
    def total(self) -> Floats:
        return self.measured + self.soft


@np.errstate(all="ignore")
def figures_by_span(amounts: ReconciledAmounts, ratio: RatioFunction) -> CostFigures:
    """Find some figures and their sigmas in each span.

    Parameters
    ----------
    amounts : ReconciledAmounts
        The spans' amounts, and the effects of errors on them.
    ratio : callable
        Gives the figures' numerators and denominators from amounts, which may be complex.

    Returns
    -------
    CostFigures
        With a row for each span.
    """
    parts = _evaluate(ratio, amounts.values)
    denominator = nan_unless_positive(parts.denominators)
    value = parts.numerators / denominator

    variance = _VarianceSum(value.shape)
    for change in _ratio_changes(amounts, ratio):
        effects = (change.numerators - value * change.denominators) / denominator
        variance.add(effects**2, change.is_soft)
    return _with_accuracy(value, variance.total, variance.soft)


@np.errstate(all="ignore")
def figures_by_group(
    amounts: ReconciledAmounts, ratio: RatioFunction, weights: Floats, contrast: Floats | None = None
) -> CostFigures:
    """Find some figures and their sigmas in each group of spans, or in combinations of the groups.

    Parameters
    ----------
    amounts : ReconciledAmounts
        The spans' amounts, and the effects of errors on them.
    ratio : callable
        Gives the figures' numerators and denominators from amounts, which may be complex.
    weights : ndarray of shape (groups, spans)
        Each span's weight in each group. It is 0 for a span outside the group.
    contrast : ndarray of shape (combinations, groups), optional
        Linear combinations of the groups' figures: [[-1, 1]] is the second less the first. NaN counts as 0 in them.

    Returns
    -------
    CostFigures
        With a row for each combination if there is a `contrast`, or else for each group.
    """
    parts = _evaluate(ratio, amounts.values)
    denominator = nan_unless_positive(weights @ parts.denominators)
    group_value = (weights @ parts.numerators) / denominator  # (groups, figures)
    if contrast is None:
        contrast = np.eye(len(weights))
        value = group_value
    else:
        value = contrast @ np.nan_to_num(group_value)

    systematic = _VarianceSum(value.shape)
    random = _VarianceSum(value.shape)
    for change in _ratio_changes(amounts, ratio):
        # These three have the shape (groups or combinations, spans, figures).
        net_change = change.numerators - group_value[:, None] * change.denominators
        group_effects = weights[..., None] * net_change / denominator[:, None]
        effects = np.einsum("cg,gsf->csf", contrast, np.nan_to_num(group_effects))
        systematic.add(effects.sum(axis=1) ** 2, change.is_soft)
        random.add((effects**2).sum(axis=1), change.is_soft)

    variance = np.maximum(systematic.total, random.total)
    soft_variance = np.where(systematic.total >= random.total, systematic.soft, random.soft)
    return _with_accuracy(value, variance, soft_variance)


def nan_unless_positive(denominators: Floats) -> Floats:
    """Replace all but the positive numbers by NaN, since there is no cost per tonne without any tonnes."""
    return np.where(denominators > 0, denominators, np.nan)


def _evaluate(ratio: RatioFunction, amounts: RealOrComplex) -> FigureRatio:
    """Return a ratio with a denominator for each numerator."""
    parts = ratio(amounts)
    return parts._replace(denominators=np.broadcast_to(parts.denominators, parts.numerators.shape))


def _ratio_changes(amounts: ReconciledAmounts, ratio: RatioFunction) -> Iterator[_RatioChange]:
    """Yield δn and δd for each source of error that has any effect, by a complex step."""
    has_effect = amounts.error_effects.any(axis=(0, 2))
    for source in np.flatnonzero(has_effect):
        stepped = _evaluate(ratio, amounts.values + 1j * _COMPLEX_STEP * amounts.error_effects[:, source])
        yield _RatioChange(
            numerators=stepped.numerators.imag / _COMPLEX_STEP,
            denominators=stepped.denominators.imag / _COMPLEX_STEP,
            is_soft=bool(amounts.is_soft[0, source]),
        )


def _with_accuracy(value: Floats, variance: Floats, soft_variance: Floats) -> CostFigures:
    """Turn variances into sigmas and shares. A variance that is only rounding counts as 0."""
    variance = np.where(variance > (_SIGMA_ROUNDING * value) ** 2, variance, 0.0)
    return CostFigures(
        value=value,
        sigma=np.where(np.isfinite(value), np.sqrt(variance), np.nan),
        soft_share=np.where(variance > 0, soft_variance / variance, 0.0),
    )
