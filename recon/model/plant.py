"""A document checked for meaning: every name resolved, every expression parsed."""

from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from .. import collector
from ..errors import InputError
from .document import Document, Sensor, read_document
from .expressions import (
    ExpressionError,
    Node,
    Operation,
    names_in,
    parse_condition,
    parse_equation,
    parse_value,
    renamed,
)
from .instruments import Entry, Instruments, list_instruments
from .kinds.material import ENDS
from .registry import Expectation
from .topology import Circuit, Topology, connect
from .variables import Quantity, apply_settings, unknown_name
from .writer import Writer

MAX_PROBLEMS = 100
Parsed = TypeVar("Parsed", bound=Node)


@dataclass(frozen=True)
class Plant:
    document: Document
    topology: Topology
    circuits: list[Circuit]
    writer: Writer
    quantities: dict[str, Quantity]
    equations: dict[str, Operation]
    measured: dict[str, Node]
    kpis: dict[str, Node]  # the document's; they follow the units' own
    kpi_uom: dict[str, str | None]  # of the units' own
    expectations: list[Expectation]
    temporary: dict[str, Node | None]  # each temporary stream's `open_when`
    instruments: Instruments
    warnings: list[str]  # that hold for every span


@collector.paused()
def check_document(data: object) -> Plant:
    """The plant that a document describes, or an InputError with all its mistakes.

    From Python, `kinds` may also hold functions. No JSON or YAML can.
    """
    data, functions = _without_functions(data)
    document, problems, dropped = read_document(data)
    topology = connect(document, problems, dropped)
    parsed: dict[tuple[object, str], Any] = {}

    def names(parse: Callable[[str], Node], *texts: str) -> set[str]:
        for text in texts:
            try:
                parsed[parse, text] = parse(text)
            except ExpressionError as error:
                parsed[parse, text] = error
        return {name for text in texts for name in names_in(parsed[parse, text])} | set(texts)

    used = names(parse_equation, *document.equations.values()) | {name.replace("`", "") for name in document.variables}
    used |= names(parse_value, *(sensor.measures for sensor in document.sensors.values()))
    at_ends = _stocks(document, used)
    used.update(name for end in at_ends.values() for name in end.values())
    reported = names(parse_value, *document.kpis.values())
    names(parse_condition, *(stream.open_when for stream in document.streams.values() if stream.open_when))

    writer = Writer.of(document, topology.streams, functions, (used, reported), problems, dropped)
    ledger, broken = writer.write(problems)
    order = {stream: at for at, stream in enumerate(topology.streams)}
    quantities = {
        q.name: q for q in sorted(ledger.quantities.values(), key=lambda q: order.get(q.stream or "", len(order)))
    }

    def is_echo(name: str) -> bool:
        return name not in quantities and name.partition("[")[0].rpartition(".")[0] in broken

    declared = [(f"variables.{name}", name.replace("`", ""), given) for name, given in document.variables.items()]
    settings = [setting for setting in ledger.settings + declared if not is_echo(setting[1])]
    soft = apply_settings(quantities, settings, {*order, *document.units}, writer.scales.atmosphere, problems)
    # Once a whole unit or list of streams is lost, unknown names would only echo that mistake.
    names_lost = any(
        place[0] == "components"
        or (place[0] in ("units", "variables") and place[2:] in ((), ("inlets",), ("outlets",)))
        for place in dropped
        if place
    )

    def read(place: str, text: str, parse: Callable[[str], Parsed], also: Container[str] = ()) -> Parsed | None:
        whole = parse is parse_value and (text in quantities or text in also)
        node: Any = text if whole else parsed[parse, text]
        if isinstance(node, ExpressionError):
            problems.append(f"{place}: {node}")
            return None
        found = list(dict.fromkeys(names_in(node)))
        if not found:
            problems.append(f"{place}: it has only numbers. Name a variable in it.")
        unknown = [n for n in found if parse is not parse_condition and n not in quantities and n not in also]
        if not names_lost and len(problems) < MAX_PROBLEMS:
            problems.extend(f"{place}: {unknown_name(n, quantities)}" for n in unknown[:MAX_PROBLEMS] if not is_echo(n))
        return node if found and not unknown else None

    equations = _sound({n: read(f"equations.{n}", text, parse_equation) for n, text in document.equations.items()})
    entries: list[Entry] = []
    stocks = {name for name, level in at_ends[ENDS[0]].items() if level in quantities}
    for tag, sensor in document.sensors.items():
        node = read(f"sensors.{tag}.measures", sensor.measures, parse_value, also=stocks)
        entries += _entries(tag, sensor, node, at_ends)
    entries += [Entry(name, name, place, sensor, name) for name, (place, sensor) in soft.items()]
    kpis: dict[str, Node | None] = dict.fromkeys(ledger.kpis)
    for name, text in document.kpis.items():
        if name in kpis:
            problems.append(f"kpis.{name}: its unit reports a KPI of that name already. Choose another.")
        kpis[name] = read(f"kpis.{name}", text, parse_value, also=kpis)
    temporary = {
        name: read(f"streams.{name}.open_when", stream.open_when, parse_condition) if stream.open_when else None
        for name, stream in document.streams.items()
        if stream.temporary or stream.open_when
    }
    instruments = list_instruments(document, entries, quantities, writer.scales.atmosphere, problems, dropped)
    if not quantities and not problems:
        problems.append("The flowsheet is empty. Add `units`, or `variables` and `equations`.")
    if problems:
        raise InputError(*list(dict.fromkeys(problems))[:MAX_PROBLEMS])
    return Plant(
        document=document,
        topology=topology,
        circuits=ledger.circuits,
        writer=writer,
        quantities=quantities,
        equations=equations,
        measured=_sound({entry.name: entry.node for entry in entries}),
        kpis=_sound(kpis),
        kpi_uom={name: uom for name, (_, uom) in ledger.kpis.items()},
        expectations=ledger.expectations,
        temporary=temporary,
        instruments=instruments,
        warnings=instruments.warnings + topology.cut_pipes(),
    )


def _without_functions(data: object) -> tuple[object, dict[str, Any]]:
    if not (isinstance(data, Mapping) and isinstance(kinds := data.get("kinds"), Mapping)):
        return data, {}
    functions = {name: kind for name, kind in kinds.items() if callable(kind)}
    return {**data, "kinds": {name: kind for name, kind in kinds.items() if name not in functions}}, functions


def _stocks(document: Document, used: set[str]) -> dict[str, dict[str, str]]:
    """For each end of a span, the variables that a tank's inventory and level stand for there."""
    stocks = [name.rpartition(".") for name in used if name.endswith((".inventory", ".level"))]
    bases = {name: kind.base for name, kind in document.kinds.items()}
    tanks = {name for name, unit in document.units.items() if bases.get(unit.kind, unit.kind) == "tank"}
    return {end: {f"{t}.{part}": f"{t}.{end}_{part}" for t, _, part in stocks if t in tanks} for end in ENDS}


def _entries(tag: str, sensor: Sensor, node: Node | None, at_ends: dict[str, dict[str, str]]) -> list[Entry]:
    """A sensor on a tank's contents is read twice, at the two ends of the span."""
    if node is None or at_ends[ENDS[0]].keys().isdisjoint(names_in(node)):
        return [Entry(tag, tag, f"sensors.{tag}", sensor, node)]
    return [Entry(f"{tag}.{end}", tag, f"sensors.{tag}", sensor, renamed(node, at_ends[end])) for end in ENDS]


def _sound(entries: Mapping[str, Parsed | None]) -> dict[str, Parsed]:
    return {name: node for name, node in entries.items() if node is not None}
