"""Regimes, costs and hybrid models."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..costs.result import ALL, Costs
from ..hybrids.result import Hybrid
from ..pipeline.result import Run, refusals_of
from ..regimes.result import Regimes
from ..results.text import blocks_of
from .blocks import Bullets, Figure, Grid, Heading, Picker, Verbatim, attempted, summarised
from .figures import BLUE, GREY, INK, PALETTE, SYMBOLS, Trace, figure, inert, shading, short, titled
from .trends import Timeline

_MOST_BARS = 10


def decisions(run: Run, line: Timeline) -> Iterator[Any]:
    if not len(run.results):
        yield "Regimes and costs rest on reconciled spans, and there are none. The overview says what to change."
        return
    yield from attempted("The regimes", lambda: _regimes(run, line))
    yield Heading("Costs")
    if run.costs:
        yield from attempted("The costs", partial(_costs, run.costs))
    else:
        yield from refusals_of(run, "costs") or ["The study has no prices. Add a `costs` section to its study file."]
    for target in run.study.hybrids:
        yield Heading(f"Hybrid model of {target}")
        fit = run.hybrids.get(target)
        yield from (
            attempted("The hybrid model", partial(_hybrid, fit)) if fit else refusals_of(run, f"hybrids.{target}")
        )


def _costs(costs: Costs) -> Iterator[Any]:
    blocks = summarised(blocks_of(costs))
    first, *parts = (at for at, block in enumerate(blocks) if isinstance(block, pd.DataFrame))
    end = max([first, *parts]) + 1
    yield from (block for at, block in enumerate(blocks[:end]) if at not in parts)
    yield Grid([blocks[at] for at in parts])
    money, charts = f"{costs.currency}/{costs.uom}", []
    for title, table in (("Cost by item", costs.items), ("Cost by work centre", costs.centres)):
        regimes = {str(name): own["cost"].droplevel(0) for name, own in table.groupby(level=0, sort=False)}
        regimes = {name: own for name, own in regimes.items() if name != ALL or len(regimes) == 1}
        if (rows := len(table.index.unique(1))) > 1:
            charts.append(bars(title, regimes, money, 110 + rows * (8 + 9 * len(regimes))))
    if costs.cheapest:
        gap, best, worst = costs.gap.xs("item"), costs.cheapest, costs.dearest
        charts.append(bars(f"The gap: '{worst}' less '{best}'", {"gap": gap["gap"]}, f"{money}, ± one sigma"))
        charts[-1].data[0]["error_x"] = {"array": short(gap["sigma"]), "thickness": 1}
    yield Grid(charts)
    yield from blocks[end:]


def _hybrid(fit: Hybrid) -> Iterator[Any]:
    yield from blocks_of(fit, brief=True)
    yield from (Verbatim(f"{fit.target} = {fit.expression}"), Bullets(fit.advice))
    parity = fit.parity
    ends = short(parity["reconciled"].agg(["min", "max"]))
    spans = {"x": short(parity["reconciled"]), "y": short(parity["held_out"]), "marker": {"color": BLUE}}
    spans["error_x"] = {"array": short(parity["sigma"]), "thickness": 1, "width": 0, "color": GREY}
    data: list[Trace] = [
        {"name": "equal", "x": ends, "y": ends, "mode": "lines", "line": {"color": INK, "width": 1}},
        {"name": "spans, ± one sigma", "mode": "markers"} | spans,
    ]
    axes = (titled(f"{name}, {fit.uom}" if fit.uom else name) for name in ("reconciled", "predicted"))
    yield figure("Each span, as predicted by a fit to the others", data, next(axes), next(axes), 380)


def _regimes(run: Run, line: Timeline) -> Iterator[Any]:
    if (regimes := run.regimes) is None:
        yield from (Heading("Regimes"), *refusals_of(run, "regimes"))
        return
    yield from summarised(blocks_of(regimes))
    if len(names := list(regimes.regimes.index)) < 2 or not len(regimes.loadings):
        return
    colours, labels = [PALETTE[at % len(PALETTE)] for at in range(len(names))], regimes.labels.to_numpy()
    stripes = [
        stripe
        for name, colour in zip(names, colours, strict=True)
        for stripe in shading(inert(name), line.starts[labels == name], line.ends[labels == name], colour)
    ]
    for stripe in stripes:  # a row each, so that colour is not the only sign
        stripe["base"] = len(names) - 1 - [inert(name) for name in names].index(stripe["name"]) - 0.4
        stripe["y"] = [0.8] * len(stripe["y"])
    rows = {"tickvals": list(range(len(names))), "ticktext": [inert(name) for name in names[::-1]], "zeroline": False}
    yield figure("When each regime ran", stripes, {"type": "date"}, rows, 70 + 26 * len(names), showlegend=False)

    scores, axes = regimes.scores, [f"{name}, {share:.0%} of the variance" for name, share in regimes.explained.items()]
    clouds: list[Trace] = []
    for at, name in enumerate(names):
        own = scores[scores["regime"] == name].drop(columns="regime").to_numpy()
        marker = {"symbol": SYMBOLS[at % len(SYMBOLS)], "color": colours[at], "size": 8}
        second = own[:, 1] if len(axes) > 1 else np.zeros(len(own))
        clouds.append(
            {"name": inert(name), "mode": "markers", "marker": marker, "x": short(own[:, 0]), "y": short(second)}
        )
    loadings = regimes.loadings.iloc[:, :2]
    leaders = regimes.drivers.index[regimes.drivers["moves_with"].isna()]
    heaviest = loadings.abs().max(axis=1).nlargest(_MOST_BARS).index
    leading = loadings.loc[list(dict.fromkeys([*leaders, *heaviest]))[:_MOST_BARS]]
    weights = bars("Loadings, the regimes' drivers first", dict(leading.items()), "loading", 340)
    weights.layout["colorway"] = [INK, GREY]  # the colours stand for regimes
    yield Grid([figure("Scores: each span", clouds, titled(axes[0]), titled("".join(axes[1:2])), 340), weights])
    yield Heading("What sets each regime apart")
    yield Picker("Regime", {name: [_contributions(regimes, name)] for name in names})


def _contributions(regimes: Regimes, name: str) -> Figure:
    """Without the variables that only follow another, which would fill the chart with one story."""
    followers = regimes.drivers.index[regimes.drivers["moves_with"].notna()]
    own = 100 * regimes.variables["contribution"].xs(name).drop(followers).dropna()
    title = "Contributions to its distance from the mean of all spans"
    return bars(title, {name: own[own.abs().nlargest(_MOST_BARS).index]}, "%, negative if lower")


def bars(title: str, series: dict[Any, Any], axis: str, height: int = 300) -> Figure:
    """Lying bars, by the names in each series' index."""
    data = [
        {"type": "bar", "orientation": "h", "name": inert(name), "x": short(own), "y": list(map(inert, own.index))}
        | ({"marker": {"color": BLUE}} if len(series) == 1 else {})
        for name, own in series.items()
    ]
    names = {"type": "category", "autorange": "reversed", "tickfont": {"size": 11}}
    return figure(title, data, titled(axis), names, height, barmode="group")
