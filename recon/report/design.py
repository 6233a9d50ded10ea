"""The page of a sensor design: what to install, the front of cost against precision, and the drawing."""

from collections.abc import Iterator

import pandas as pd

from ..design.answer.reply import DesignReply, FrontPoint
from ..design.answer.result import SensorDesign, format_cost
from ..errors import listing
from ..flowsheet import Flowsheet
from ..results.text import blocks_of
from .blocks import Aside, Bullets, Figure, Heading, PageBlock, Tiles, blocks_from_summary, build_or_explain
from .drawing_blocks import drawing_blocks
from .figures import BLUE, GREEN, GREY, escape_label, make_figure, marker_trace, titled_axis
from .plot_data import Trace

# The printed summary's tables have no titles, so they are known by their first column.
_TITLE_BY_FIRST_COLUMN = {
    "install": "What to install",
    "target": "Targets",
    "best single next sensor": "If only one sensor is added",
    "front: cost": "The front",
}
_POINT_SIZE = 9  # pixels
_CHOSEN_SIZE = 17  # pixels; a frame that goes round a point
_MAX_NAMED_SENSORS = 6  # in the label of a point, which is one line


def design_blocks(reply: DesignReply, flowsheet: Flowsheet) -> Iterator[PageBlock]:
    """Yield the page of a sensor design.

    Parameters
    ----------
    reply : DesignReply
        What the design study found.
    flowsheet : Flowsheet
        The plant with the design in it, or as it was if no design was found.

    Yields
    ------
    PageBlock
        The advice, the key figures, the summary's tables, the front and the drawing.
    """
    yield Bullets([reply.message], lead="What to do")
    if reply.feasible and reply.cost is not None:
        yield _key_figures(reply, reply.cost)

    _message, *summary = blocks_of(SensorDesign(flowsheet.name, reply, None))
    for block in blocks_from_summary(summary):
        if isinstance(block, pd.DataFrame):
            yield Heading(_TITLE_BY_FIRST_COLUMN[block.columns[0]])
        yield block

    if reply.front:
        yield _front_figure(reply, reply.front)
    else:
        yield Aside("There is no front: none was asked for, or none was found.")
    yield Heading("The new sensors on the flowsheet" if reply.chosen else "The flowsheet")
    yield from build_or_explain("The drawing", lambda: drawing_blocks(flowsheet, new_sensors=set(reply.chosen)))


def _key_figures(reply: DesignReply, cost: float) -> Tiles:
    met_before = sum(target.before.met for target in reply.targets)
    return Tiles(
        [
            (format_cost(cost), "cost"),
            (f"{len(reply.chosen):,}", "to install"),
            (f"{met_before} of {len(reply.targets)}", "targets met without it"),
            ("yes" if reply.proven_optimal else "no", "proven the best"),
        ]
    )


def _front_figure(reply: DesignReply, front: list[FrontPoint]) -> Figure:
    """Return the figure of the best precision that each cost can buy."""
    if reply.precision_of == "value":
        scale = 100
        precision_title = "sigma, % of the value"
    else:
        scale = 1
        precision_title = "sigma over max_sigma"
    front = sorted(front, key=lambda point: point.cost)

    steps = {
        "mode": "lines",
        "line": {"shape": "hv", "color": GREY, "width": 1},
        "showlegend": False,
        "hoverinfo": "skip",
    }
    meeting = [point for point in front if point.meets_targets]
    failing = [point for point in front if not point.meets_targets]
    traces = [
        steps | _coordinates(front, scale),
        marker_trace("meets the targets", "circle", BLUE, _POINT_SIZE) | _labelled_points(meeting, scale),
        marker_trace("does not", "x-thin-open", GREY, _POINT_SIZE) | _labelled_points(failing, scale),
    ]
    if reply.cost is not None and reply.precision is not None:
        chosen = marker_trace("chosen", "square-open", GREEN, _CHOSEN_SIZE, x=[reply.cost], y=[scale * reply.precision])
        traces.append(chosen)
    y_axis = titled_axis(precision_title, rangemode="tozero")
    return make_figure("Cost against precision", traces, titled_axis("cost"), y_axis)


def _coordinates(points: list[FrontPoint], scale: int) -> Trace:
    costs = [point.cost for point in points]
    precisions = [scale * point.precision for point in points]
    return {"x": costs, "y": precisions}


def _labelled_points(points: list[FrontPoint], scale: int) -> Trace:
    """Return the coordinates of some designs, with their sensors as the text that shows under the pointer."""
    labels = []
    for point in points:
        sensors = listing(point.chosen, _MAX_NAMED_SENSORS) or "no new sensor"
        labels.append(escape_label(sensors))
    return _coordinates(points, scale) | {"text": labels}
