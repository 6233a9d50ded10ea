"""A sensor design: what to install, the front, and the new sensors on the drawing."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from ..design.reply import DesignReply
from ..design.result import SensorDesign, money
from ..errors import listing
from ..flowsheet import Flowsheet
from ..results.text import blocks_of
from .blocks import Aside, Bullets, Figure, Heading, Tiles, attempted, summarised
from .figures import BLUE, GREEN, GREY, Trace, figure, inert, titled
from .sheet import sheet

_TITLES = {
    "install": "What to install",
    "target": "Targets",
    "best single next sensor": "If only one sensor is added",
    "front: cost": "The front",
}


def design_blocks(reply: DesignReply, flowsheet: Flowsheet) -> Iterator[Any]:
    """`flowsheet` has the design in it, if there is one."""
    yield Bullets([reply.message], "What to do")
    if reply.feasible and reply.cost is not None:
        yield Tiles(
            [
                (money(reply.cost), "cost"),
                (f"{len(reply.chosen):,}", "to install"),
                (
                    f"{sum(target.before.met for target in reply.targets)} of {len(reply.targets)}",
                    "targets met without it",
                ),
                ("yes" if reply.proven_optimal else "no", "proven the best"),
            ]
        )
    for block in summarised(blocks_of(SensorDesign(flowsheet.name, reply, None))[1:]):
        if isinstance(block, pd.DataFrame):
            yield Heading(_TITLES[block.columns[0]])
        yield block
    yield _front(reply) if reply.front else Aside("There is no front: none was asked for, or none was found.")
    yield Heading("The new sensors on the flowsheet" if reply.chosen else "The flowsheet")
    yield from attempted("The drawing", lambda: sheet(flowsheet, new=set(reply.chosen)))


def _front(reply: DesignReply) -> Figure:
    points, scale = sorted(reply.front or (), key=lambda point: point.cost), 100 if reply.precision_of == "value" else 1
    steps = {
        "mode": "lines",
        "line": {"shape": "hv", "color": GREY, "width": 1},
        "showlegend": False,
        "hoverinfo": "skip",
    }
    data: list[Trace] = [steps | {"x": [p.cost for p in points], "y": [scale * p.precision for p in points]}]
    for name, meets, symbol, colour in (
        ("meets the targets", True, "circle", BLUE),
        ("does not", False, "x-thin-open", GREY),
    ):
        own = [point for point in points if point.meets_targets == meets]
        marks = {"name": name, "mode": "markers", "marker": {"symbol": symbol, "color": colour, "size": 9}}
        text = [inert(listing(point.chosen, 6) or "no new sensor") for point in own]
        data.append(marks | {"x": [p.cost for p in own], "y": [scale * p.precision for p in own], "text": text})
    if reply.cost is not None and reply.precision is not None:
        marks = {"name": "chosen", "mode": "markers", "marker": {"symbol": "square-open", "color": GREEN, "size": 17}}
        data.append(marks | {"x": [reply.cost], "y": [scale * reply.precision]})
    precision = "sigma, % of the value" if scale == 100 else "sigma over max_sigma"
    return figure("Cost against precision", data, titled("cost"), titled(precision, rangemode="tozero"))
