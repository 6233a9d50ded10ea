"""The regimes in the section "Regimes and costs": when each ran, and the charts of their principal components."""

from collections.abc import Iterator

import numpy as np

from ...pipeline.result import Run, why_missing
from ...regimes.result import Regimes
from ...results.text import blocks_of
from ..blocks import Figure, Heading, PageBlock, Picker, SideBySide, blocks_from_summary
from ..figures import (
    GREY,
    INK,
    PALETTE,
    SYMBOLS,
    bar_figure,
    escape_label,
    make_figure,
    marker_trace,
    stripe_traces,
    titled_axis,
)
from ..plot_data import to_float32
from ..series import Timeline

_MAX_BARS = 10  # with more, their names would not fit beside them
_STRIPE_HEIGHT = 0.8  # as a share of a regime's row, so that the rows stay apart

# In pixels.
_SCHEDULE_FRAME_HEIGHT = 70  # for the time axis
_SCHEDULE_ROW_HEIGHT = 26
_COMPONENTS_HEIGHT = 340  # of the scores and of the loadings, which stand side by side
_SCORE_MARKER_SIZE = 8


def regime_blocks(run: Run, timeline: Timeline) -> Iterator[PageBlock]:
    """Yield the summary of a study's regimes, and figures if there are several. If there are none, say why."""
    regimes = run.regimes
    if regimes is None:
        yield Heading("Regimes")
        yield from why_missing(run, "regimes")
        return
    yield from blocks_from_summary(blocks_of(regimes))

    names = list(regimes.regimes.index)
    if len(names) < 2 or not len(regimes.loadings):
        return
    yield _schedule_figure(regimes, names, timeline)
    yield SideBySide([_score_figure(regimes, names), _loading_figure(regimes)])
    yield Heading("What sets each regime apart")
    yield Picker("Regime", {name: [_contribution_figure(regimes, name)] for name in names})


def _colour_of_regime(number: int) -> str:
    return PALETTE[number % len(PALETTE)]


def _schedule_figure(regimes: Regimes, names: list[str], timeline: Timeline) -> Figure:
    """Return the figure of when each regime ran. Each has a row of its own, so that colour is not the only sign."""
    regime_of_span = regimes.labels.to_numpy()
    traces = []
    for number, name in enumerate(names):
        in_regime = regime_of_span == name
        starts = timeline.starts[in_regime]
        ends = timeline.ends[in_regime]
        row = len(names) - 1 - number  # the first regime is at the top
        for trace in stripe_traces(escape_label(name), starts, ends, _colour_of_regime(number)):
            trace["base"] = row - _STRIPE_HEIGHT / 2
            trace["y"] = [_STRIPE_HEIGHT] * len(trace["y"])
            traces.append(trace)

    row_axis = {
        "tickvals": list(range(len(names))),
        "ticktext": [escape_label(name) for name in reversed(names)],
        "zeroline": False,
    }
    height = _SCHEDULE_FRAME_HEIGHT + _SCHEDULE_ROW_HEIGHT * len(names)
    return make_figure("When each regime ran", traces, {"type": "date"}, row_axis, height, showlegend=False)


def _score_figure(regimes: Regimes, names: list[str]) -> Figure:
    """Return the figure of each span on the first two principal components. With only one, the spans lie on a line."""
    axis_titles = [f"{component}, {share:.0%} of the variance" for component, share in regimes.explained.items()]
    has_second = len(axis_titles) > 1
    all_scores = regimes.scores

    traces = []
    for number, name in enumerate(names):
        in_regime = all_scores["regime"] == name
        scores = all_scores[in_regime].drop(columns="regime").to_numpy()  # (spans in the regime, components)
        symbol = SYMBOLS[number % len(SYMBOLS)]
        trace = marker_trace(escape_label(name), symbol, _colour_of_regime(number), _SCORE_MARKER_SIZE)
        trace["x"] = to_float32(scores[:, 0])
        trace["y"] = to_float32(scores[:, 1] if has_second else np.zeros(len(scores)))
        traces.append(trace)

    x_axis = titled_axis(axis_titles[0])
    y_axis = titled_axis(axis_titles[1] if has_second else "")
    return make_figure("Scores: each span", traces, x_axis, y_axis, _COMPONENTS_HEIGHT)


def _loading_figure(regimes: Regimes) -> Figure:
    """Return the figure of the loadings on the first two components: the drivers', and then the largest."""
    loadings = regimes.loadings.iloc[:, :2]
    drivers = regimes.drivers.index[regimes.drivers["moves_with"].isna()]
    largest = loadings.abs().max(axis=1).nlargest(_MAX_BARS).index
    variables = list(dict.fromkeys([*drivers, *largest]))
    shown = loadings.loc[variables[:_MAX_BARS]]
    figure = bar_figure("Loadings, the regimes' drivers first", dict(shown.items()), "loading", _COMPONENTS_HEIGHT)
    figure.layout["colorway"] = [INK, GREY]  # the usual colours stand for regimes
    return figure


def _contribution_figure(regimes: Regimes, name: str) -> Figure:
    """Return the figure of the variables that set one regime apart most."""
    # Variables that only follow another would fill the chart with one story.
    followers = regimes.drivers.index[regimes.drivers["moves_with"].notna()]
    percentages = 100 * regimes.variables["contribution"].xs(name).drop(followers).dropna()
    largest = percentages.abs().nlargest(_MAX_BARS).index
    title = "Contributions to its distance from the mean of all spans"
    return bar_figure(title, {name: percentages[largest]}, "%, negative if lower")
