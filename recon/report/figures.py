"""The looks that all figures share, and the kinds of figure that several sections use.

Figures are written as Plotly's JSON, so that its Python package is never imported. The keys are those of the plotly.js
reference, and sizes are in pixels.
"""

from collections.abc import Hashable, Mapping
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from .blocks import Figure
from .plot_data import BUCKETS, ClockTimes, Trace, to_date_strings, to_float32

# The settings of one axis, in Plotly's own JSON.
AxisLayout = dict[str, Any]

BLUE = "#1f5f9e"
GREY = "#8e99a4"
INK = "#1c2733"
RED = "#b3261e"
GREEN = "#17703f"
AMBER = "#b26a00"
STEADY_SHADE = "rgba(23,112,63,.09)"
SHUTDOWN_SHADE = "rgba(90,102,115,.25)"
# For series that have no colour of their own. The symbols tell them apart where colours cannot.
PALETTE = [BLUE, AMBER, GREEN, "#7b4fa3", RED, "#00838f", "#6d4c41", "#c2185b"]
SYMBOLS = ["circle", "square", "diamond", "triangle-up", "cross", "triangle-down", "star", "hexagon"]
# Thin, pale and without caps, so that many bars do not hide their points.
QUIET_ERROR_BARS = {"thickness": 1, "width": 0, "color": GREY}

_USUAL_HEIGHT = 300  # two figures fit on a laptop's screen
_MARGINS = {"l": 48, "r": 12, "t": 8, "b": 28}  # narrow, since the title is the page's and axes take what they need
_FONT = {"family": "system-ui, sans-serif", "size": 12, "color": INK}  # the page's own family
_AXIS_LOOKS = {"gridcolor": "#e8ecf0", "zerolinecolor": GREY, "automargin": True}
_AXIS_TITLE_GAP = 6  # between an axis's numbers and its title
_BAR_NAME_FONT = {"size": 11}  # a little smaller, since names of variables are long


def make_figure(
    title: str, traces: list[Trace], x_axis: AxisLayout, y_axis: AxisLayout, height: int = _USUAL_HEIGHT, **more: Any
) -> Figure:
    """Return a figure with the shared looks.

    Parameters
    ----------
    title : str
        The caption above it.
    traces : list of dict
        What it shows.
    x_axis, y_axis : dict
        The settings of its axes, beyond the shared ones.
    height : int, default 300
        In pixels. The width is that of the page or the column.
    **more
        Further keys of Plotly's layout, which replace the shared ones.

    Returns
    -------
    Figure
        The block.
    """
    layout = {
        "height": height,
        "margin": _MARGINS,
        "font": _FONT,
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
        "colorway": PALETTE,
        "barmode": "overlay",
        "hoverlabel": {"namelength": -1},  # never cut a name short
        "xaxis": _AXIS_LOOKS | x_axis,
        "yaxis": _AXIS_LOOKS | y_axis,
    }
    return Figure(title, traces, layout | more)


def time_figure(
    title: str, stripes: list[Trace], traces: list[Trace], y_axis: AxisLayout, height: int = _USUAL_HEIGHT
) -> Figure:
    """Return a figure of values against time, with stripes behind them.

    Parameters
    ----------
    title : str
        The caption above it.
    stripes : list of dict
        From `stripe_traces`. They fill the whole height.
    traces : list of dict
        The values.
    y_axis : dict
        The settings of the values' axis.
    height : int, default 300
        In pixels.

    Returns
    -------
    Figure
        The block.
    """
    # Plotly draws the second axis over the first. So the stripes get the first, hidden, and the values the second.
    on_second_axis = [trace | {"yaxis": "y2"} for trace in traces]
    figure = make_figure(title, [*stripes, *on_second_axis], {"type": "date"}, y_axis, height)
    figure.layout["yaxis2"] = figure.layout["yaxis"] | {"overlaying": "y", "tickmode": "auto"}
    figure.layout["yaxis"] = {"range": [0, 1], "visible": False, "fixedrange": True}
    return figure


def bar_figure(
    title: str, series: Mapping[Any, "pd.Series[float]"], axis_title: str, height: int = _USUAL_HEIGHT
) -> Figure:
    """Return a figure of horizontal bars.

    Parameters
    ----------
    title : str
        The caption above it.
    series : dict of Series
        By the name in the legend. Each label in their indexes gets a group of bars, the first at the top.
    axis_title : str
        What the length of a bar means.
    height : int, default 300
        In pixels.

    Returns
    -------
    Figure
        The block.
    """
    traces = []
    for name, values in series.items():
        trace: Trace = {
            "type": "bar",
            "orientation": "h",
            "name": escape_label(name),
            "x": to_float32(values),
            "y": [escape_label(label) for label in values.index],
        }
        if len(series) == 1:
            trace["marker"] = {"color": BLUE}
        traces.append(trace)
    name_axis = {"type": "category", "autorange": "reversed", "tickfont": _BAR_NAME_FONT}
    return make_figure(title, traces, titled_axis(axis_title), name_axis, height, barmode="group")


def marker_trace(name: str, symbol: str, colour: str, size: int, **more: Any) -> Trace:
    """Return a trace of points without a line.

    Parameters
    ----------
    name : str
        Its name in the legend, already escaped.
    symbol : str
        One of Plotly's marker symbols.
    colour : str
        As in CSS.
    size : int
        Of a marker, in pixels.
    **more
        Further keys of the trace, such as `x` and `y`.

    Returns
    -------
    dict
        The trace.
    """
    marker = {"symbol": symbol, "color": colour, "size": size}
    return {"name": name, "mode": "markers", "marker": marker, **more}


def stripe_traces(name: str, starts: ClockTimes, ends: ClockTimes, colour: str) -> list[Trace]:
    """Return stripes that shade some stretches of time. If there are many, those within a pixel are joined.

    Parameters
    ----------
    name : str
        Their name in the legend, already escaped.
    starts, ends : ndarray of shape (stretches,)
        Clock times, in order.
    colour : str
        As in CSS.

    Returns
    -------
    list of dict
        One trace of bars that reach from 0 to 1, or none if there are no stretches.
    """
    if not len(starts):
        return []
    smallest_gap = 0.0
    if len(starts) > BUCKETS:
        smallest_gap = (ends[-1] - starts[0]) / (2 * BUCKETS)
    apart = starts[1:] - ends[:-1] > smallest_gap  # (stretches - 1,)
    starts = starts[np.append(True, apart)]
    ends = ends[np.append(apart, True)]
    trace = {
        "type": "bar",
        "name": name,
        "x": to_date_strings(starts),
        "y": [1] * len(starts),
        "width": ends - starts,
        "offset": 0,  # a bar begins at its x, and is not centred on it
        "marker": {"color": colour, "line": {"width": 0}},
        "hoverinfo": "skip",
    }
    return [trace]


def titled_axis(title: str | None, **more: Any) -> AxisLayout:
    """Return the settings of an axis with a title, which is escaped here, and any further keys of Plotly's."""
    return {"title": {"text": escape_label(title or ""), "standoff": _AXIS_TITLE_GAP}, **more}


def escape_label(text: Hashable) -> str:
    """Return a user's text so that Plotly shows it as it is. Plotly reads tags in labels, and fills in %{...}."""
    return escape(str(text), quote=False).replace("%{", "%&#123;")
