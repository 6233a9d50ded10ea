"""From amounts to each work centre's costs. Nothing here branches on a small change, so it takes complex steps."""

from typing import Any, NamedTuple

import numpy as np

from .accounts import CostAccounts
from .options import DIRECT


class Allocation(NamedTuple):
    """Per hour, with a row per span."""

    charges: Any  # by centre and account; a utility's maker is credited with what it passes on
    used: Any  # likewise, the amounts
    production: Any
    revenue: Any


@np.errstate(all="ignore")
def allocate(books: CostAccounts, amounts: Any) -> Allocation:
    """`amounts` has a column for each entry. A span whose costs cannot be shared out gets NaN."""
    model, centre = books.model, {name: at for at, name in enumerate(books.centres)}
    account = {name: at for at, name in enumerate(books.accounts)}
    used = np.zeros((len(amounts), len(centre), len(account)), amounts.dtype)
    sold = {name: np.zeros(len(amounts), amounts.dtype) for name in model.products}
    for entry, amount in zip(books.entries, amounts.T, strict=True):
        if entry.centre is None:
            sold[entry.account] += amount
        else:
            used[:, centre[entry.centre], account[entry.account]] += amount

    charges, items = np.zeros_like(used), len(model.items)
    charges[..., :items] = used[..., :items] * [books.prices[name] for name in model.items]
    for name, overhead in model.overheads.items():
        driver = name if isinstance(overhead.driver, dict) else overhead.driver
        weights = charges[..., :items].sum(axis=2) if driver == DIRECT else used[..., account[driver]]
        weights = weights if len(centre) > 1 else np.ones_like(weights)
        total = weights.sum(axis=1, keepdims=True)
        charges[..., account[name]] = books.prices[name] * weights / np.where(total.real > 0, total, np.nan)
    if makers := [centre[utility.made_by] for utility in model.utilities.values()]:
        taken = used[..., -len(makers) :]
        passed = taken * _utility_prices(taken, makers, charges.sum(axis=2)[:, makers])[:, None]
        passed[:, makers, np.arange(len(makers))] -= passed.sum(axis=1)
        charges[..., -len(makers) :] = passed
    revenue = sum(sold[name] * (np.nan if (price := books.prices[name]) is None else price) for name in sold)
    return Allocation(charges, used, sold[books.product], revenue)


def _utility_prices(taken: Any, makers: list[int], own_costs: Any) -> Any:
    """Each utility's sales cover its maker's own costs and the utilities that the maker takes.

    If nobody else takes any, the maker keeps its costs.
    """
    identity = np.eye(len(makers))
    delivered = taken.sum(axis=1)
    system = delivered[..., None] * identity - taken[:, makers]
    idle = np.diagonal(system, axis1=1, axis2=2).real <= 0
    system = np.where(idle[..., None], identity, system)
    scaled = system.real / np.diagonal(system, axis1=1, axis2=2).real[:, None]
    closed = ~(np.abs(np.linalg.det(scaled)) > 1e-10)
    system[closed] = identity
    prices = np.linalg.solve(system, np.where(idle, 0, own_costs)[..., None])[..., 0]
    return np.where(closed[:, None], np.nan, prices)
