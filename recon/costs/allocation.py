"""From amounts to each work centre's costs, by the reciprocal method of cost allocation.

In one span, let q[c, k] be the amount per hour of account k that centre c uses. The charges to centre c are:

1. For a bought item k: price[k] q[c, k].
2. For an overhead: its cost times w[c] / Σ w, where w is its driver.
3. For a utility u: p[u] q[c, u]. Its maker m(u) is credited with the sum of those charges.

The utilities' prices p are not given. Each must pass on all the costs of its maker, and these include the utilities
that the maker takes: a boiler may use power from a generator that uses its steam. With C[c] the sum of a centre's
charges from steps 1 and 2, and D[u] = Σ_c q[c, u] the amount that is delivered, the prices solve

    D[u] p[u] - Σ_v q[m(u), v] p[v] = C[m(u)]        for each utility u.

There are two special cases. If no other centre takes u, its price is 0 and its maker keeps its costs. If some makers
supply only each other, the system is singular, and the prices are NaN.

The amounts may be complex, since `figures` differentiates this module by complex steps. So every result must be an
analytic function of the amounts: no `abs` or `maximum` may enter it, and a condition may look only at real parts.
"""

from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

from .accounts import CostAccounts
from .options import DIRECT_COST

RealOrComplex = npt.NDArray[Any]

# The determinant of the system for the prices, scaled to a unit diagonal, is 1 if no makers supply each other. It
# falls to 0 as their circle closes. At this value or below, the prices would mostly be magnified rounding.
_SINGULAR_DETERMINANT = 1e-10


class Allocation(NamedTuple):
    """Money and amounts per hour. The accounts are in the order of `CostAccounts.chargeable`."""

    charges: RealOrComplex  # (spans, centres, accounts): a utility's maker is credited with what it passes on
    used: RealOrComplex  # (spans, centres, accounts): the amounts; for an overhead, any shares that are written out
    production: RealOrComplex  # (spans,): of the main product
    revenue: RealOrComplex  # (spans,): from all products; NaN if one has no price


@np.errstate(all="ignore")
def allocate(accounts: CostAccounts, amounts: RealOrComplex) -> Allocation:
    """Charge the bought items, the overheads and the utilities to the work centres.

    Parameters
    ----------
    accounts : CostAccounts
        The terms and the prices.
    amounts : ndarray of shape (spans, terms)
        Each term's amount per hour.

    Returns
    -------
    Allocation
        The charges of an account are NaN in a span where it cannot be shared out.
    """
    model = accounts.model
    used = _sum_consumption(accounts, amounts)
    charges = np.zeros_like(used)

    items = slice(len(model.items))
    charges[..., items] = used[..., items] * [accounts.prices[name] for name in model.items]

    for name in model.overheads:
        weights = _driver_weights(accounts, name, used, item_charges=charges[..., items])
        total = weights.sum(axis=1, keepdims=True)
        positive_total = np.where(total.real > 0, total, np.nan)
        charges[..., accounts.chargeable.index(name)] = accounts.prices[name] * weights / positive_total

    if model.utilities:
        utilities = slice(len(accounts.external), None)
        external_costs = charges.sum(axis=2)
        charges[..., utilities] = _utility_charges(used[..., utilities], accounts.maker_positions, external_costs)

    sold = _sum_products(accounts, amounts)
    revenue = np.zeros(len(amounts), amounts.dtype)
    for name, amount in sold.items():
        price = accounts.prices[name]
        revenue += amount * (np.nan if price is None else price)
    return Allocation(charges=charges, used=used, production=sold[accounts.main_product], revenue=revenue)


def _sum_consumption(accounts: CostAccounts, amounts: RealOrComplex) -> RealOrComplex:
    """Return q, of shape (spans, centres, accounts), from the terms that have a centre."""
    centre_position = {name: position for position, name in enumerate(accounts.centres)}
    account_position = {name: position for position, name in enumerate(accounts.chargeable)}
    used = np.zeros((len(amounts), len(centre_position), len(account_position)), amounts.dtype)
    for term, amount in zip(accounts.terms, amounts.T, strict=True):
        if term.centre is not None:
            used[:, centre_position[term.centre], account_position[term.account]] += amount
    return used


def _sum_products(accounts: CostAccounts, amounts: RealOrComplex) -> dict[str, RealOrComplex]:
    """Return each product's amount, of shape (spans,), from the terms that have no centre."""
    sold = {name: np.zeros(len(amounts), amounts.dtype) for name in accounts.model.products}
    for term, amount in zip(accounts.terms, amounts.T, strict=True):
        if term.centre is None:
            sold[term.account] += amount
    return sold


def _driver_weights(
    accounts: CostAccounts, overhead: str, used: RealOrComplex, item_charges: RealOrComplex
) -> RealOrComplex:
    """Return an overhead's driver w, of shape (spans, centres)."""
    if len(accounts.centres) == 1:
        # A single centre bears all of it, even in a span where the driver is zero.
        return np.ones((len(used), 1), used.dtype)
    driver = accounts.model.overheads[overhead].driver
    if isinstance(driver, dict):
        driver = overhead  # shares that are written out are the terms of the overhead's own account
    if driver == DIRECT_COST:
        direct_costs: RealOrComplex = item_charges.sum(axis=2)
        return direct_costs
    return used[..., accounts.chargeable.index(driver)]


def _utility_charges(taken: RealOrComplex, makers: list[int], external_costs: RealOrComplex) -> RealOrComplex:
    """Charge each utility to its users, and credit its maker.

    `taken` and the result have the shape (spans, centres, utilities). `external_costs` is C, of shape (spans, centres).
    """
    prices = _utility_prices(taken, makers, external_costs[:, makers])
    charges: RealOrComplex = taken * prices[:, None]
    utilities = np.arange(len(makers))
    charges[:, makers, utilities] -= charges.sum(axis=1)
    return charges


def _utility_prices(taken: RealOrComplex, makers: list[int], maker_costs: RealOrComplex) -> RealOrComplex:
    """Solve the module's system for p. It and `maker_costs`, which is C[m(u)], have the shape (spans, utilities)."""
    identity = np.eye(len(makers))
    delivered = taken.sum(axis=1)
    matrix = delivered[..., None] * identity - taken[:, makers]  # (spans, utilities, utilities)

    # The diagonal is what other centres take. Where that is nothing, the equation becomes p[u] = 0.
    is_unused = _real_diagonal(matrix) <= 0
    matrix = np.where(is_unused[..., None], identity, matrix)
    rhs = np.where(is_unused, 0, maker_costs)

    scaled = matrix.real / _real_diagonal(matrix)[:, None]
    is_regular = np.abs(np.linalg.det(scaled)) > _SINGULAR_DETERMINANT
    matrix[~is_regular] = identity  # or one singular span would stop the solve of all
    prices = np.linalg.solve(matrix, rhs[..., None])[..., 0]
    return np.where(is_regular[:, None], prices, np.nan)


def _real_diagonal(matrices: RealOrComplex) -> RealOrComplex:
    return np.diagonal(matrices, axis1=1, axis2=2).real
