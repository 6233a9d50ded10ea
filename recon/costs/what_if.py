"""Compares the headline figures before and after a change of prices, or of the plant."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Floats
from .accounts import CostAccounts
from .allocation import RealOrComplex
from .amounts import ReconciledAmounts
from .figures import figures_by_group, nan_unless_positive
from .ratios import HEADLINE_FIGURES, FigureRatio, headline_figures
from .retrofit import SimulatedAmounts

_COMPARED_FIGURES = ("cost", "margin", "margin_per_hour")


class CostComparison(NamedTuple):
    """The `HEADLINE_FIGURES` of some groups of spans, before and after a change."""

    before: Floats  # (groups, figures)
    after: Floats  # (groups, figures)
    after_sigma: Floats  # (groups, figures): NaN if the figures are simulated
    change_sigma: Floats  # (groups, figures): that of `after - before`; NaN likewise

    def to_table(self, index: "pd.Index[str]") -> pd.DataFrame:
        """Return the table that `Costs.what_if` describes. `index` names the groups."""
        arrays_by_suffix = {
            "_before": self.before,
            "": self.after,
            "_sigma": self.after_sigma,
            "_change": self.after - self.before,
            "_change_sigma": self.change_sigma,
        }
        columns = {}
        for figure in _COMPARED_FIGURES:
            for suffix, array in arrays_by_suffix.items():
                columns[figure + suffix] = array[:, HEADLINE_FIGURES.index(figure)]
        return pd.DataFrame(columns, index)


def compare_prices(old: CostAccounts, new: CostAccounts, amounts: ReconciledAmounts, weights: Floats) -> CostComparison:
    """Compare two sets of prices at the same reconciled amounts.

    Parameters
    ----------
    old, new : CostAccounts
        They differ only in their prices.
    amounts : ReconciledAmounts
        The spans' amounts.
    weights : ndarray of shape (groups, spans)
        Each span's weight in each group.

    Returns
    -------
    CostComparison
        With sigmas.
    """

    # Both sides have the same errors, so their difference must be a figure of its own to get the right sigma.
    def before_after_and_change(values: RealOrComplex) -> FigureRatio:
        before = headline_figures(old, values)
        after = headline_figures(new, values)
        numerators = [before.numerators, after.numerators, after.numerators - before.numerators]
        return FigureRatio(numerators=np.hstack(numerators), denominators=np.tile(before.denominators, len(numerators)))

    figures = figures_by_group(amounts, before_after_and_change, weights)
    starts = [len(HEADLINE_FIGURES), 2 * len(HEADLINE_FIGURES)]  # of the columns "after" and "change"
    before, after, _ = np.hsplit(figures.value, starts)
    _, after_sigma, change_sigma = np.hsplit(figures.sigma, starts)
    return CostComparison(before=before, after=after, after_sigma=after_sigma, change_sigma=change_sigma)


@np.errstate(all="ignore")
def compare_simulations(
    old: CostAccounts, new: CostAccounts, amounts: SimulatedAmounts, weights: Floats
) -> CostComparison:
    """Compare the simulated regimes before and after a change to the plant.

    Parameters
    ----------
    old, new : CostAccounts
        They give the prices before and after.
    amounts : SimulatedAmounts
        The regimes' amounts.
    weights : ndarray of shape (groups, regimes)
        Each regime's weight in each group.

    Returns
    -------
    CostComparison
        Its sigmas are NaN.
    """
    before = _divide_sums(headline_figures(old, amounts.before), weights)
    after = _divide_sums(headline_figures(new, amounts.after), weights)
    no_sigma = np.full(after.shape, np.nan)
    return CostComparison(before=before, after=after, after_sigma=no_sigma, change_sigma=no_sigma)


def _divide_sums(ratio: FigureRatio, weights: Floats) -> Floats:
    """Return the weighted sums of the numerators over those of the denominators, of shape (groups, figures)."""
    return (weights @ ratio.numerators) / nan_unless_positive(weights @ ratio.denominators)
