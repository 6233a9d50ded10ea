"""The looks that all figures share, and how long series are cut down without losing a spike."""

from collections.abc import Iterable
from html import escape
from typing import Any

import numpy as np
import numpy.typing as npt
import pandas as pd

from ..arrays import Floats
from .blocks import Figure

Times = npt.NDArray[np.int64]  # milliseconds, by the plant's clock
Trace = dict[str, Any]
BLUE, GREY, INK, RED, GREEN, AMBER = "#1f5f9e", "#8e99a4", "#1c2733", "#b3261e", "#17703f", "#b26a00"
PALETTE = [BLUE, AMBER, GREEN, "#7b4fa3", RED, "#00838f", "#6d4c41", "#c2185b"]
SYMBOLS = ["circle", "square", "diamond", "triangle-up", "cross", "triangle-down", "star", "hexagon"]
STEADY, DOWN = "rgba(23,112,63,.09)", "rgba(90,102,115,.25)"
BUCKETS = 700


def figure(
    title: str, data: list[Trace], x: dict[str, Any], y: dict[str, Any], height: int = 300, **more: Any
) -> Figure:
    axis = {"gridcolor": "#e8ecf0", "zerolinecolor": GREY, "automargin": True}
    layout = {
        "height": height,
        "margin": {"l": 48, "r": 12, "t": 8, "b": 28},
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
        "colorway": PALETTE,
        "barmode": "overlay",
        "hoverlabel": {"namelength": -1},
        "xaxis": axis | x,
        "yaxis": axis | y,
    }
    return Figure(title, data, layout | more)


def titled(text: object, **more: Any) -> dict[str, Any]:
    """An axis."""
    return {"title": {"text": inert(text or ""), "standoff": 6}, **more}


def inert(text: object) -> str:
    """Plotly reads tags in labels, and fills in %{...}."""
    return escape(str(text), quote=False).replace("%{", "%&#123;")


def clock(times: Iterable[Any]) -> Times:
    """Plotly knows no zones, so times are drawn as the plant's clocks showed them."""
    index = pd.DatetimeIndex(times)  # type: ignore[arg-type]
    return index.tz_localize(None).to_numpy().astype("datetime64[ms]").astype(np.int64)


def dates(times: Any) -> list[str]:
    """As text, since Plotly would shift numbers by the browser's zone."""
    moments = np.asarray(times).astype(np.int64).astype("datetime64[ms]")
    spelt: list[str] = np.datetime_as_string(moments, unit="ms").tolist()
    return [text.removesuffix(".000") for text in spelt]


def short(values: Any) -> npt.NDArray[np.float32]:
    return np.ascontiguousarray(values, np.float32)


def envelope(times: Times, values: Floats, buckets: int = BUCKETS) -> Trace:
    """A line's points: all of them if they are few, else the lowest and highest of each bucket of time."""
    if len(times) <= 2 * buckets:
        return {"x": dates(times), "y": short(values)}
    known = np.isfinite(values)
    times, values = times[known], values[known]
    if not len(times):
        return {"x": [], "y": []}
    if (np.diff(times) < 0).any():  # the clocks went back
        order = np.argsort(times, kind="stable")
        times, values = times[order], values[order]
    width = (times[-1] - times[0] + 1) / buckets
    bucket = ((times - times[0]) / width).astype(np.int64)
    starts = np.flatnonzero(np.diff(bucket, prepend=-1))
    low, high = np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)
    rising = values[np.append(starts[1:], len(values)) - 1] >= values[starts]
    pairs = np.full((buckets, 2), np.nan, np.float32)
    pairs[bucket[starts]] = np.column_stack([np.where(rising, low, high), np.where(rising, high, low)])
    return {"x0": dates([times[0] + width / 4])[0], "dx": float(width / 2), "y": pairs.ravel()}


def extremes(values: Floats, buckets: int = BUCKETS) -> npt.NDArray[np.intp]:
    """The positions of all known values if they are few, else of the lowest and highest of each bucket."""
    known = np.flatnonzero(np.isfinite(values))
    if len(known) <= 2 * buckets:
        return known
    parts = np.array_split(known, buckets)
    return np.unique([part[pick(values[part])] for part in parts for pick in (np.argmin, np.argmax)])


def shading(name: str, starts: Times, ends: Times, colour: str) -> list[Trace]:
    """Stripes behind the other traces. Those closer together than a pixel are joined."""
    if not len(starts):
        return []
    apart = starts[1:] - ends[:-1] > (ends[-1] - starts[0]) / (2 * BUCKETS) * (len(starts) > BUCKETS)
    starts, ends = starts[np.append(True, apart)], ends[np.append(apart, True)]
    stripes = {"type": "bar", "name": name, "x": dates(starts), "y": [1] * len(starts), "width": ends - starts}
    return [stripes | {"offset": 0, "marker": {"color": colour, "line": {"width": 0}}, "hoverinfo": "skip"}]


def over_time(title: str, stripes: list[Trace], data: list[Trace], y: dict[str, Any], height: int = 300) -> Figure:
    """The stripes have a hidden axis of their own, under the data's."""
    hidden = {"range": [0, 1], "visible": False, "fixedrange": True}
    drawn = figure(title, [*stripes, *(trace | {"yaxis": "y2"} for trace in data)], {"type": "date"}, y, height)
    drawn.layout |= {
        "yaxis": hidden,
        "yaxis2": drawn.layout["yaxis"] | {"overlaying": "y", "tickmode": "auto"},
    }
    return drawn
