"""Puts a plant's drawing together: it words the boxes, lays them out, and writes the SVG and its legend."""

import os
from collections.abc import Collection
from dataclasses import dataclass
from html import escape
from pathlib import Path

from ..errors import InputError
from ..model.plant import Plant
from .labels import ASSUMED_MARK, MARK_OF_CLASS, NEW_MARK, SUSPECT_MARK, BoxLabel, Labeller
from .layout import arrange
from .parts import split_into_parts
from .shapes import FONT_SIZE, box_size, box_svg, escape_xml, stream_svg
from .span import DrawnSpan

# A larger drawing is too tangled to read, and slow to lay out.
MAX_STREAMS = 400


@dataclass(frozen=True, repr=False)
class Drawing:
    """A flowsheet as an SVG picture, which `Flowsheet.draw` returns. It shows by itself in a notebook.

    Attributes
    ----------
    svg : str
        The picture, as one `svg` element that needs no other file. It is empty if the flowsheet cannot be drawn,
        because it has no units or more than 400 streams.
    note : str
        The legend of the marks in the picture. If there is no picture, it says why.

    Examples
    --------
    >>> import recon
    >>> plant = recon.load("cooling_water")
    >>> result = plant.reconcile({"FI1": 101.9, "FI2": 64.5, "FI3": 34.7, "FI4": 64.2, "FI5": 36.4, "FI6": 98.9})
    >>> drawing = plant.draw(result)
    >>> drawing.svg.startswith("<svg")
    True
    >>> "● measured and checked" in drawing.note
    True
    """

    svg: str
    note: str

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the picture to a file, without its legend.

        Parameters
        ----------
        path : str or path
            The file, such as "plant.svg". One that exists is replaced.

        Raises
        ------
        InputError
            If the flowsheet could not be drawn.
        """
        if not self.svg:
            raise InputError(self.note)
        Path(path).write_text(self.svg, encoding="utf-8")

    def __repr__(self) -> str:
        return f"<Drawing: {self.note}>"

    def _repr_html_(self) -> str:
        return f'<div style="overflow:auto;max-height:48rem">{self.svg}</div><p>{escape(self.note)}</p>'


def has_drawable_streams(plant: Plant) -> bool:
    """Return whether a plant has streams, and few enough of them to be drawn."""
    return 0 < len(plant.topology.streams) <= MAX_STREAMS


def draw_plant(plant: Plant, span: DrawnSpan | None = None, new_sensors: Collection[str] = ()) -> Drawing:
    """Draw a plant.

    Parameters
    ----------
    plant : Plant
        The plant to draw.
    span : DrawnSpan, optional
        The flows and suspects to show.
    new_sensors : collection of str, optional
        The tags to mark as added by a design.

    Returns
    -------
    Drawing
        If the plant cannot be drawn, it has only a note that says why.
    """
    stream_count = len(plant.topology.streams)
    if not plant.topology.units:
        note = "This flowsheet has only variables and equations. Give it `units` to have it drawn."
        return Drawing(svg="", note=note)
    if stream_count > MAX_STREAMS:
        note = f"With {stream_count:,} streams it is too large to draw; the limit is {MAX_STREAMS}."
        return Drawing(svg="", note=note)

    labeller = Labeller(plant, span, new_sensors)
    labels = [labeller.label(part) for part in split_into_parts(plant).drawn]
    return Drawing(svg=_plant_svg(plant, labels), note=_legend(plant, labels))


def _plant_svg(plant: Plant, labels: list[BoxLabel]) -> str:
    """Lay out and write the picture. The labels are those of the units, then of the streams."""
    topology = plant.topology
    unit_count = len(topology.units)
    sizes = [box_size(label, is_unit=number < unit_count) for number, label in enumerate(labels)]
    ends = tuple(zip(topology.source.tolist(), topology.target.tolist(), strict=True))
    layout = arrange(unit_count, ends, sizes)

    # The lines come first, so that the boxes cover them.
    elements = []
    for number, route in enumerate(layout.routes, start=unit_count):
        label = labels[number]
        line = stream_svg(
            number,
            route,
            left_to_right=layout.left_to_right,
            temporary=label.name in plant.temporary,
            closed=label.state == "closed",
        )
        elements.append(line)
    for number, label in enumerate(labels):
        box = box_svg(number, label, layout.centres[number], sizes[number], is_unit=number < unit_count)
        elements.append(box)

    width, height = layout.size
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width:.0f} {height:.0f}" '
        f'width="{width:.0f}" height="{height:.0f}" style="background:#fff" '
        f'font-family="system-ui,sans-serif" font-size="{FONT_SIZE}" text-anchor="middle" '
        f'role="group" aria-label="{escape_xml(plant.document.name)}">{"".join(elements)}</svg>'
    )


def _legend(plant: Plant, labels: list[BoxLabel]) -> str:
    """Explain the marks that this drawing uses, and no others."""
    flow_symbols = {label.flow[0] for label in labels if label.flow}
    marks = [mark for mark in (*MARK_OF_CLASS.values(), ASSUMED_MARK) if mark.symbol in flow_symbols]
    styles = {line.style for label in labels for line in label.sensor_lines}
    if "suspect" in styles:
        marks.append(SUSPECT_MARK)
    if "new" in styles:
        marks.append(NEW_MARK)

    entries = []
    if flow_symbols:
        uom = plant.document.uom.flow
        flows = f"Flows in {uom}" if uom else "Flows"
        entries.append(f"{flows} ± their 95% interval")
    entries += [f"{mark.symbol} {mark.meaning}" for mark in marks]
    if plant.temporary:
        entries.append("dashed: temporary")
    return " · ".join(entries)
