"""The figures of the cost tables, each as a numerator over a denominator.

A regime's cost is its money over its tonnes, and not the mean of its spans' costs. So the two parts are kept apart
until `figures` has summed each of them over the spans.

The functions here take the accounts, and the terms' amounts of shape (spans, terms). Like `allocate`, they must work
on complex amounts.
"""

from typing import NamedTuple

import numpy as np

from .accounts import CostAccounts
from .allocation import Allocation, RealOrComplex, allocate

HEADLINE_FIGURES = ("production", "cost_per_hour", "margin_per_hour", "cost", "margin")

# A utility's maker passes on all its costs. What it keeps below this share of its charges is rounding.
_NET_CHARGE_ROUNDING = 1e-12


class FigureRatio(NamedTuple):
    """Some figures, before the division."""

    numerators: RealOrComplex  # (spans, figures)
    denominators: RealOrComplex  # (spans, figures), or (spans, 1) if all have the same


def headline_figures(accounts: CostAccounts, amounts: RealOrComplex) -> FigureRatio:
    """Return the `HEADLINE_FIGURES`: three per hour, then two per unit of the main product."""
    allocation = allocate(accounts, amounts)
    production = allocation.production
    cost = allocation.charges.sum(axis=(1, 2))
    margin = allocation.revenue - cost
    one_hour = np.ones_like(cost)
    return FigureRatio(
        numerators=np.column_stack([production, cost, margin, cost, margin]),
        denominators=np.column_stack([one_hour, one_hour, one_hour, production, production]),
    )


def cost_by_centre(accounts: CostAccounts, amounts: RealOrComplex) -> FigureRatio:
    """Return each centre's cost per unit of product, once the utilities are passed on."""
    allocation = allocate(accounts, amounts)
    return _per_unit_of_product(_centre_totals(allocation), allocation)


def cost_by_item(accounts: CostAccounts, amounts: RealOrComplex) -> FigureRatio:
    """Return the cost per unit of product of each bought item, and then of each overhead."""
    allocation = allocate(accounts, amounts)
    return _per_unit_of_product(_external_totals(accounts, allocation), allocation)


def cost_by_centre_and_item(accounts: CostAccounts, amounts: RealOrComplex) -> FigureRatio:
    """Return every charge per unit of product: all accounts of the first centre, then those of the next."""
    allocation = allocate(accounts, amounts)
    return _per_unit_of_product(allocation.charges.reshape(len(amounts), -1), allocation)


def cost_breakdown(accounts: CostAccounts, amounts: RealOrComplex) -> FigureRatio:
    """Return the cost per unit of product in total, then by item, then by centre."""
    allocation = allocate(accounts, amounts)
    by_item = _external_totals(accounts, allocation)
    money = np.column_stack([by_item.sum(axis=1), by_item, _centre_totals(allocation)])
    return _per_unit_of_product(money, allocation)


def utility_prices(accounts: CostAccounts, amounts: RealOrComplex) -> FigureRatio:
    """Return each utility's price: its maker's credit, over the amount that the other centres take."""
    allocation = allocate(accounts, amounts)
    makers = accounts.maker_positions
    utilities = len(accounts.external) + np.arange(len(makers))
    delivered = allocation.used.sum(axis=1)[:, utilities]
    return FigureRatio(
        numerators=-allocation.charges[:, makers, utilities],
        denominators=delivered - allocation.used[:, makers, utilities],
    )


def _per_unit_of_product(money: RealOrComplex, allocation: Allocation) -> FigureRatio:
    return FigureRatio(numerators=money, denominators=allocation.production[:, None])


def _external_totals(accounts: CostAccounts, allocation: Allocation) -> RealOrComplex:
    """Return the money per hour for each item and overhead, of shape (spans, external accounts)."""
    totals: RealOrComplex = allocation.charges.sum(axis=1)
    return totals[:, : len(accounts.external)]


def _centre_totals(allocation: Allocation) -> RealOrComplex:
    """Return each centre's charges less its credits, of shape (spans, centres)."""
    net = allocation.charges.sum(axis=2)
    gross = np.abs(allocation.charges).sum(axis=2)
    return np.where(np.abs(net) > _NET_CHARGE_ROUNDING * gross, net, 0)
