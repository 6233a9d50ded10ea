"""The section "Regimes and costs": the regimes, then the costs, then each hybrid model."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from ...costs.result import ALL, Costs
from ...hybrids.result import Hybrid
from ...pipeline.result import Run, why_missing
from ...results.text import blocks_of
from ..blocks import Bullets, Figure, Heading, PageBlock, SideBySide, Verbatim, blocks_from_summary, build_or_explain
from ..figures import BLUE, INK, QUIET_ERROR_BARS, bar_figure, make_figure, titled_axis
from ..plot_data import Trace, to_float32
from ..series import Timeline
from .regimes import regime_blocks

# A figure of costs grows with its bars, so that they are equally thick in all. These are in pixels.
_COST_FRAME_HEIGHT = 110  # for the legend and the axis
_COST_BAR_HEIGHT = 9
_COST_GROUP_GAP = 8
_PARITY_HEIGHT = 380  # taller than usual, since both axes show the same range


def decision_blocks(run: Run, timeline: Timeline) -> Iterator[PageBlock]:
    """Yield the section "Regimes and costs" of a study."""
    if not len(run.results):
        yield "Regimes and costs rest on reconciled spans, and there are none. The overview says what to change."
        return
    yield from build_or_explain("The regimes", partial(regime_blocks, run, timeline))

    yield Heading("Costs")
    if run.costs:
        yield from build_or_explain("The costs", partial(_cost_blocks, run.costs))
    else:
        yield from why_missing(run, "costs") or ["The study has no prices. Add a `costs` section to its study file."]

    for target in run.study.hybrids:
        yield Heading(f"Hybrid model of {target}")
        hybrid = run.hybrids.get(target)
        if hybrid:
            yield from build_or_explain("The hybrid model", partial(_hybrid_blocks, hybrid))
        else:
            yield from why_missing(run, f"hybrids.{target}")


def _cost_blocks(costs: Costs) -> Iterator[PageBlock]:
    """Yield the printed summary of the costs, with figures after its last table.

    The first table keeps its place. The later ones are narrow, and stand side by side.
    """
    summary = blocks_from_summary(blocks_of(costs))
    table_positions = [position for position, block in enumerate(summary) if isinstance(block, pd.DataFrame)]
    later_tables = table_positions[1:]
    after_tables = max(table_positions) + 1
    for position in range(after_tables):
        if position not in later_tables:
            yield summary[position]
    yield SideBySide([summary[position] for position in later_tables])
    yield SideBySide(_cost_figures(costs))
    yield from summary[after_tables:]


def _cost_figures(costs: Costs) -> list[Figure]:
    uom = f"{costs.currency}/{costs.uom}"
    figures = []
    for title, table in (("Cost by item", costs.items), ("Cost by work centre", costs.centres)):
        by_regime = _costs_by_regime(table)
        group_count = len(table.index.unique(1))
        if group_count > 1:
            group_height = _COST_GROUP_GAP + _COST_BAR_HEIGHT * len(by_regime)
            figures.append(bar_figure(title, by_regime, uom, _COST_FRAME_HEIGHT + group_count * group_height))

    if costs.cheapest:
        gap = costs.gap.xs("item")
        title = f"The gap: '{costs.dearest}' less '{costs.cheapest}'"
        figure = bar_figure(title, {"gap": gap["gap"]}, f"{uom}, ± one sigma")
        figure.data[0]["error_x"] = {"array": to_float32(gap["sigma"]), "thickness": 1}
        figures.append(figure)
    return figures


def _costs_by_regime(table: pd.DataFrame) -> dict[str, "pd.Series[float]"]:
    """Split a table of costs by its first level, the regime. All spans together are kept only if there is no other."""
    by_regime = {}
    for regime, rows in table.groupby(level=0, sort=False):
        by_regime[str(regime)] = rows["cost"].droplevel(0)
    if len(by_regime) > 1:
        by_regime.pop(ALL, None)
    return by_regime


def _hybrid_blocks(hybrid: Hybrid) -> Iterator[PageBlock]:
    yield from blocks_of(hybrid, brief=True)
    yield Verbatim(f"{hybrid.target} = {hybrid.expression}")
    yield Bullets(hybrid.advice)
    yield _parity_figure(hybrid)


def _parity_figure(hybrid: Hybrid) -> Figure:
    """Return the figure of each span's held-out prediction against its reconciled value."""
    parity = hybrid.parity
    ends = to_float32(parity["reconciled"].agg(["min", "max"]))
    diagonal: Trace = {"name": "equal", "x": ends, "y": ends, "mode": "lines", "line": {"color": INK, "width": 1}}
    spans: Trace = {
        "name": "spans, ± one sigma",
        "mode": "markers",
        "x": to_float32(parity["reconciled"]),
        "y": to_float32(parity["held_out"]),
        "marker": {"color": BLUE},
        "error_x": {"array": to_float32(parity["sigma"]), **QUIET_ERROR_BARS},
    }
    uom_suffix = f", {hybrid.uom}" if hybrid.uom else ""
    return make_figure(
        "Each span, as predicted by a fit to the others",
        [diagonal, spans],
        x_axis=titled_axis(f"reconciled{uom_suffix}"),
        y_axis=titled_axis(f"predicted{uom_suffix}"),
        height=_PARITY_HEIGHT,
    )
