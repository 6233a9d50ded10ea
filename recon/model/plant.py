"""A document checked for meaning: every name resolved, every expression parsed."""

from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass
from typing import TypeVar

from ..errors import InputError
from ..uom import Conversion
from .document import Document, read_document
from .expressions import (
    ExpressionError,
    Node,
    Operation,
    names_in,
    parse_condition,
    parse_equation,
    parse_value,
)
from .instruments import Instruments, list_instruments
from .topology import Topology, connect
from .variables import Quantity, list_quantities, state_from_si, stream_phases, unknown_name

MAX_PROBLEMS = 100
Parsed = TypeVar("Parsed", bound=Node)


@dataclass(frozen=True)
class Plant:
    document: Document
    topology: Topology
    phases: dict[str, str]
    from_si: dict[str, Conversion]
    quantities: dict[str, Quantity]
    equations: dict[str, Operation]
    measured: dict[str, Node]
    kpis: dict[str, Node]
    temporary: dict[str, Node | None]  # each temporary stream's `open_when`
    instruments: Instruments


def check_document(data: object) -> Plant:
    """The plant that a document describes, or an InputError with all its mistakes."""
    document, problems, dropped = read_document(data)
    topology = connect(document, problems, dropped)
    phases = stream_phases(document, problems)
    from_si = state_from_si(document, problems)
    quantities = list_quantities(document, topology, phases, from_si, problems)
    # Once a whole unit or list of streams is lost, unknown names would only echo that mistake.
    names_lost = any(
        place[0] == "components"
        or (place[0] in ("units", "variables") and place[2:] in ((), ("inlets",), ("outlets",)))
        for place in dropped
        if place
    )

    def read(place: str, text: str, parse: Callable[[str], Parsed], also: Container[str] = ()) -> Parsed | None:
        try:
            node = parse(text)
        except ExpressionError as error:
            problems.append(f"{place}: {error}")
            return None
        names = list(dict.fromkeys(names_in(node)))
        if not names:
            problems.append(f"{place}: it has only numbers. Name a variable in it.")
        unknown = [
            name for name in names if parse is not parse_condition and name not in quantities and name not in also
        ]
        if not names_lost and len(problems) < MAX_PROBLEMS:
            problems.extend(f"{place}: {unknown_name(name, quantities)}" for name in unknown[:MAX_PROBLEMS])
        return node if names and not unknown else None

    def value(text: str) -> Node:
        return text if text in quantities else parse_value(text)

    equations = _sound({n: read(f"equations.{n}", text, parse_equation) for n, text in document.equations.items()})
    measured = _sound({t: read(f"sensors.{t}.measures", s.measures, value) for t, s in document.sensors.items()})
    kpis: dict[str, Node | None] = {}
    for name, text in document.kpis.items():
        kpis[name] = read(f"kpis.{name}", text, value, also=kpis)
    temporary = {
        name: read(f"streams.{name}.open_when", stream.open_when, parse_condition) if stream.open_when else None
        for name, stream in document.streams.items()
        if stream.temporary or stream.open_when
    }
    instruments = list_instruments(document, measured, quantities, problems, dropped)
    if not quantities and not problems:
        problems.append("The flowsheet is empty. Add `units`, or `variables` and `equations`.")
    if problems:
        raise InputError(*problems[:MAX_PROBLEMS])
    return Plant(
        document,
        topology,
        phases,
        from_si,
        quantities,
        equations,
        measured,
        _sound(kpis),
        temporary,
        instruments,
    )


def _sound(entries: Mapping[str, Parsed | None]) -> dict[str, Parsed]:
    return {name: node for name, node in entries.items() if node is not None}
