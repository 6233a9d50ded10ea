"""Costs in sentences and short tables."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from ..errors import listing
from ..results.text import Block, bullets, counted, rounded, with_sigma

if TYPE_CHECKING:
    from .result import Costs

_CLEAR = 2.0  # sigmas
_WORTH_NAMING = 0.03  # of the gap
_MOST_CAUSES = 4


def _explain_gap(costs: "Costs") -> str:
    if not costs.cheapest:
        return ""
    best, worst, (gap, sigma) = costs.cheapest, costs.dearest, costs.gap.iloc[0]
    text = f"'{worst}' costs {with_sigma(gap, sigma)} {costs.currency}/{costs.uom} more than '{best}' (± one sigma)"
    if gap <= _CLEAR * sigma:
        return f"{text}, which the measurements cannot tell from no difference."
    overheads = costs._books.model.overheads
    causes = [
        f"{name} {with_sigma(size, doubt, '+')}"
        + f" (over {'less' if size > 0 else 'more'} output)" * (name in overheads)
        for (by, name), size, doubt in costs.gap.sort_values("gap", key=abs, ascending=False).itertuples()
        if by == "item" and abs(size) > max(_CLEAR * doubt, _WORTH_NAMING * gap)
    ]
    centres = costs.gap.xs("centre")["gap"]
    where = f" The largest part arises in {centres.idxmax()}." * (len(centres) > 1)
    return f"{text}{': ' * bool(causes)}{listing(causes[:_MOST_CAUSES])}.{where}"


def summarise(costs: "Costs") -> list[Block]:
    table, money = costs.regimes, f"{costs.currency}/{costs.uom}"
    ranges = table[["cost_low", "cost_high", "cost_sigma"]].to_numpy()

    def shown(rows: Any, value: str, sigma: str) -> list[str]:
        return list(map(with_sigma, rows[value], rows[sigma]))

    def overall(parts: pd.DataFrame) -> Block:
        rows = parts.xs(table.index[-1])
        columns = {rows.index.name: rows.index, f"all spans, {money}": shown(rows, "cost", "sigma")}
        return pd.DataFrame(columns) if len(rows) > 1 else ""

    regimes = {
        "regime": table.index,
        "share": table["share"].map("{:.0%}".format),
        f"{costs.uom}/h": shown(table, "production", "production_sigma"),
        f"cost, {money}": shown(table, "cost", "cost_sigma"),
        "90% of spans": [f"{rounded(low, sigma)} to {rounded(high, sigma)}" for low, high, sigma in ranges],
        f"margin, {money}": shown(table, "margin", "margin_sigma"),
    }
    scenarios = []
    for name, rows in costs.scenarios.groupby(level="scenario", sort=False) if len(costs.scenarios) else ():
        every = rows.iloc[-1]
        cost, margin = (every[[f"{key}_change", f"{key}_change_sigma"]] for key in ("cost", "margin_per_hour"))
        earned = f", margin {_change(*margin)} {costs.currency}/h" * pd.notna(margin.iloc[0])
        simulated = " Simulated, so it has no sigma." * pd.isna(cost.iloc[1])
        scenarios.append(f"{name}: cost {_change(*cost)} {money}{earned}.{simulated}")
    heading = f"Costs of {costs._books.product} in {counted(len(costs.spans), 'span')}, ± one sigma."
    tables = pd.DataFrame(regimes), _explain_gap(costs), overall(costs.items), overall(costs.centres)
    return [heading, *tables, bullets("What if", scenarios)]


def _change(size: float, sigma: float) -> str:
    return with_sigma(size if sigma > 0 else float(f"{size:.3g}"), sigma, "+")
