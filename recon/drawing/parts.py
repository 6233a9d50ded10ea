"""Sorts a plant's variables and sensors by the unit or stream to which they belong."""

from dataclasses import dataclass, field
from typing import NamedTuple

from ..model.expressions import names_in
from ..model.plant import Plant


@dataclass(eq=False)
class FlowsheetPart:
    """A unit or a stream, with the variables and sensors that belong to it."""

    name: str
    kind: str  # "stream", or the unit's kind, such as "mixer"
    is_stream: bool = False
    variables: list[str] = field(default_factory=list)
    sensors: list[str] = field(default_factory=list)  # the tags of those that measure any of its variables


class FlowsheetParts(NamedTuple):
    """All parts of a flowsheet."""

    drawn: list[FlowsheetPart]  # the units, then the streams; a part's position is its `data-part` in the SVG
    other: FlowsheetPart  # holds what belongs to no unit or stream, and has no box


def split_into_parts(plant: Plant) -> FlowsheetParts:
    """Give each variable and sensor to its unit or stream.

    Parameters
    ----------
    plant : Plant
        The plant to split.

    Returns
    -------
    FlowsheetParts
        Each variable is in one part. A sensor of an expression is in the part of each of its variables.
    """
    units = {name: FlowsheetPart(name, plant.document.units[name].kind) for name in plant.topology.units}
    streams = {name: FlowsheetPart(name, "stream", is_stream=True) for name in plant.topology.streams}
    other = FlowsheetPart("Other variables", kind="")

    part_of_variable = {}
    for name, quantity in plant.quantities.items():
        unit = units.get(_unit_name(name), other)
        part = streams.get(quantity.stream or "", unit)
        part.variables.append(name)
        part_of_variable[name] = part

    for tag, expression in plant.measured.items():
        measured_parts = {part_of_variable.get(name, other) for name in names_in(expression)}
        for part in measured_parts:
            part.sensors.append(tag)
    return FlowsheetParts(drawn=[*units.values(), *streams.values()], other=other)


def _unit_name(variable: str) -> str:
    """Return the `unit` of a variable that is named like `unit.quantity[index]`."""
    without_index = variable.partition("[")[0]
    return without_index.rpartition(".")[0]
