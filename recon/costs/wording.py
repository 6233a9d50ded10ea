"""Costs in sentences and short tables, which is how a `Costs` prints."""

from collections.abc import Collection
from dataclasses import dataclass

import pandas as pd

from ..errors import listing
from ..results.text import Block, bullets, counted, rounded, with_sigma

_SIGNIFICANT_SIGMAS = 2.0  # noise alone gives a larger difference about one time in twenty
# These keep the sentence on the gap to its main causes.
_SMALLEST_CAUSE = 0.03  # as a share of the gap
_MAX_CAUSES = 4
_DIGITS_WITHOUT_SIGMA = 3  # significant digits, where no sigma says how many are meaningful


@dataclass(frozen=True)
class CostSummaryInputs:
    """What a summary is written from. A field without a comment is the property of `Costs` that has its name."""

    product: str  # the main one
    span_count: int  # of the spans that are costed
    overheads: Collection[str]  # their names
    currency: str
    uom: str
    cheapest: str | None
    dearest: str | None
    regimes: pd.DataFrame
    items: pd.DataFrame
    centres: pd.DataFrame
    gap: pd.DataFrame
    scenarios: pd.DataFrame

    @property
    def cost_uom(self) -> str:
        """The unit of measure of a cost or a margin, such as $/t."""
        return f"{self.currency}/{self.uom}"


def summarise_costs(costs: CostSummaryInputs) -> list[Block]:
    """Return the summary's paragraphs and tables, without the advice. A part with nothing to say is an empty text."""
    return [
        f"Costs of {costs.product} in {counted(costs.span_count, 'span')}, ± one sigma.",
        _regime_table(costs),
        _explain_gap(costs),
        _breakdown_table(costs, costs.items),
        _breakdown_table(costs, costs.centres),
        bullets("What if", _describe_scenarios(costs)),
    ]


def _regime_table(costs: CostSummaryInputs) -> pd.DataFrame:
    table = costs.regimes
    ranges = []
    for low, high, sigma in table[["cost_low", "cost_high", "cost_sigma"]].to_numpy():
        ranges.append(f"{rounded(low, sigma)} to {rounded(high, sigma)}")
    columns = {
        "regime": table.index,
        "share": table["share"].map("{:.0%}".format),
        f"{costs.uom}/h": list(map(with_sigma, table["production"], table["production_sigma"])),
        f"cost, {costs.cost_uom}": list(map(with_sigma, table["cost"], table["cost_sigma"])),
        "90% of spans": ranges,
        f"margin, {costs.cost_uom}": list(map(with_sigma, table["margin"], table["margin_sigma"])),
    }
    return pd.DataFrame(columns)


def _breakdown_table(costs: CostSummaryInputs, breakdown: pd.DataFrame) -> Block:
    """Show the cost of all spans together by item or by centre, unless there is only one of those."""
    all_spans = costs.regimes.index[-1]
    rows = breakdown.xs(all_spans)
    if len(rows) <= 1:
        return ""
    shown_costs = list(map(with_sigma, rows["cost"], rows["sigma"]))
    return pd.DataFrame({rows.index.name: rows.index, f"all spans, {costs.cost_uom}": shown_costs})


def _explain_gap(costs: CostSummaryInputs) -> str:
    """Say how much more the dearest regime costs than the cheapest, and why."""
    if not costs.cheapest:
        return ""
    gap, sigma = costs.gap.iloc[0]  # the total
    difference = f"{with_sigma(gap, sigma)} {costs.cost_uom}"
    text = f"'{costs.dearest}' costs {difference} more than '{costs.cheapest}' (± one sigma)"
    if gap <= _SIGNIFICANT_SIGMAS * sigma:
        return f"{text}, which the measurements cannot tell from no difference."

    causes = _causes_of_gap(costs, gap)
    if causes:
        text += f": {listing(causes[:_MAX_CAUSES])}"
    text += "."
    by_centre = costs.gap.xs("centre")["gap"]
    if len(by_centre) > 1:
        text += f" The largest part arises in {by_centre.idxmax()}."
    return text


def _causes_of_gap(costs: CostSummaryInputs, total_gap: float) -> list[str]:
    """Describe each item whose part of the gap is both significant and large enough to name, the largest first."""
    causes = []
    largest_first = costs.gap.sort_values("gap", key=abs, ascending=False)
    for (by, name), gap, sigma in largest_first.itertuples():
        threshold = max(_SIGNIFICANT_SIGMAS * sigma, _SMALLEST_CAUSE * total_gap)
        if by == "item" and abs(gap) > threshold:
            cause = f"{name} {with_sigma(gap, sigma, '+')}"
            if name in costs.overheads:
                # An overhead costs the same in every hour, so only the output can make it differ.
                cause += " (over less output)" if gap > 0 else " (over more output)"
            causes.append(cause)
    return causes


def _describe_scenarios(costs: CostSummaryInputs) -> list[str]:
    """Say what each scenario changes, over all spans together."""
    if not len(costs.scenarios):
        return []
    sentences = []
    for name, rows in costs.scenarios.groupby(level="scenario", sort=False):
        all_spans = rows.iloc[-1]
        text = f"{name}: cost {_format_change(all_spans, 'cost')} {costs.cost_uom}"
        if pd.notna(all_spans["margin_per_hour_change"]):
            text += f", margin {_format_change(all_spans, 'margin_per_hour')} {costs.currency}/h"
        text += "."
        if pd.isna(all_spans["cost_change_sigma"]):
            text += " Simulated, so it has no sigma."
        sentences.append(text)
    return sentences


def _format_change(row: "pd.Series[float]", figure: str) -> str:
    """Write the change in one figure of a scenario with its sign, and with its sigma if it has one."""
    change = float(row[f"{figure}_change"])
    sigma = float(row[f"{figure}_change_sigma"])
    has_sigma = sigma > 0
    if not has_sigma:
        change = float(f"{change:.{_DIGITS_WITHOUT_SIGMA}g}")
    return with_sigma(change, sigma, "+")
