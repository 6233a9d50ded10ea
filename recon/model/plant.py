"""A document checked for meaning: every name resolved, every expression parsed, every variable and sensor listed."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from .. import collector
from ..errors import MAX_PROBLEMS, InputError
from .document import Document
from .equation_writer import EquationWriter
from .equipment import KindFunction
from .expressions import Node, Operation, names_in, replace_names
from .instruments import Instruments, SensorChannel, list_instruments
from .kinds.tank import SPAN_ENDS
from .references import ParsedExpressions, ReferenceChecker
from .registry import EquationRegistry, PlausibleRange
from .topology import Circuit, Topology, build_topology
from .validation import validate_document
from .variables import Quantity, SoftSensor, VariableSetting, apply_settings


@dataclass(frozen=True)
class Plant:
    """A flowsheet without mistakes, ready to be built as a model."""

    document: Document
    topology: Topology
    circuits: list[Circuit]
    writer: EquationWriter  # writes the equations of the streams and units, and knows their fluids and scales
    quantities: dict[str, Quantity]  # by name: stream by stream, then the units' variables, then the declared ones
    equations: dict[str, Operation]  # the document's own, by name
    measured: dict[str, Node]  # what each sensor measures, by its name in `instruments.tags`
    kpis: dict[str, Node]  # the document's own, by name; in results they follow those of the units
    kpi_uom: dict[str, str | None]  # the names of the units' KPIs, with their units of measure
    plausible_ranges: list[PlausibleRange]  # of the units' KPIs
    temporary: dict[str, Node | None]  # each temporary stream, with its `open_when` if it has one
    instruments: Instruments
    warnings: list[str]  # those that hold for every span


@collector.paused()
def check_document(data: object) -> Plant:
    """Check a flowsheet's document, and return the plant that it describes.

    Each step notes its mistakes and goes on with what is sound, so that they are all reported together.

    Parameters
    ----------
    data : object
        The document as plain data. From Python, its `kinds` may also hold functions, as no JSON or YAML can.

    Returns
    -------
    Plant
        The checked flowsheet.

    Raises
    ------
    InputError
        With all its mistakes.
    """
    data, kind_functions = _separate_kind_functions(data)
    document, problems, dropped = validate_document(data)
    topology = build_topology(document, problems, dropped)

    # Find out which variables the document names, because streams and units add many only on demand.
    parsed = ParsedExpressions(document)
    used_names = parsed.equations.possible_names() | parsed.sensors.possible_names()
    used_names.update(name.replace("`", "") for name in document.variables)
    tank_contents = _find_tank_contents(document, used_names)
    for end in SPAN_ENDS:
        used_names.update(_names_at_end(tank_contents, end).values())

    # Have the streams and units write themselves, which lists their variables.
    writer = EquationWriter.for_document(
        document,
        streams=topology.streams,
        kind_functions=kind_functions,
        used_names=used_names,
        reported_names=parsed.kpis.possible_names(),
        problems=problems,
        dropped=dropped,
    )
    registry, incomplete = writer.write(problems)
    quantities = _sort_by_stream(registry.quantities, topology.streams)
    references = ReferenceChecker(
        parsed=parsed,
        quantities=quantities,
        incomplete=incomplete,
        reports_unknown_names=not dropped.may_have_named_variables(),
        problems=problems,
        max_problems=MAX_PROBLEMS,
    )

    # Apply values, bounds and guesses, which also adds the variables that the document declares.
    settings = _collect_settings(registry, references)
    owners = {*topology.streams, *topology.units}
    soft_sensors = apply_settings(quantities, settings, owners, writer.scales.atmosphere, problems)

    # All variables are known, so the expressions can be checked.
    equations = _check_equations(document, references)
    channels = _list_channels(document, references, tank_contents, soft_sensors)
    kpis = _check_kpis(registry, references)
    temporary = _check_temporary_streams(document, references)
    instruments = list_instruments(document, channels, quantities, writer.scales.atmosphere, problems, dropped)

    if not quantities and not problems:
        problems.append("The flowsheet is empty. Add `units`, or `variables` and `equations`.")
    if problems:
        distinct = list(dict.fromkeys(problems))
        raise InputError(*distinct[:MAX_PROBLEMS])
    return Plant(
        document=document,
        topology=topology,
        circuits=registry.circuits,
        writer=writer,
        quantities=quantities,
        equations=equations,
        measured={channel.name: channel.measures for channel in channels if channel.measures is not None},
        kpis=kpis,
        kpi_uom={name: kpi.uom for name, kpi in registry.kpis.items()},
        plausible_ranges=registry.plausible_ranges,
        temporary=temporary,
        instruments=instruments,
        warnings=instruments.warnings + topology.spelling_warnings(),
    )


class _DataAndFunctions(NamedTuple):
    data: object
    kind_functions: dict[str, KindFunction]


def _separate_kind_functions(data: object) -> _DataAndFunctions:
    """Take the functions out of a document's `kinds`, since the schema knows only plain data."""
    if not isinstance(data, Mapping) or not isinstance(data.get("kinds"), Mapping):
        return _DataAndFunctions(data, {})
    functions = {name: kind for name, kind in data["kinds"].items() if callable(kind)}
    plain_kinds = {name: kind for name, kind in data["kinds"].items() if name not in functions}
    return _DataAndFunctions({**data, "kinds": plain_kinds}, functions)


def _find_tank_contents(document: Document, names: set[str]) -> set[str]:
    """Pick out the names such as `T1.level` and `T1.inventory`. Each stands for two variables, one at each end."""
    tanks = document.units_based_on("tank")
    return {name for name in names if name.endswith((".inventory", ".level")) and name.rpartition(".")[0] in tanks}


def _names_at_end(tank_contents: set[str], end: str) -> dict[str, str]:
    """Return the variable that each name stands for at one end of a span: `T1.opening_level` for `T1.level`."""
    variables = {}
    for name in tank_contents:
        tank, _, part = name.rpartition(".")
        variables[name] = f"{tank}.{end}_{part}"
    return variables


def _sort_by_stream(quantities: dict[str, Quantity], streams: list[str]) -> dict[str, Quantity]:
    """Put each stream's variables together, and the others last. Otherwise they keep their order."""
    position = {stream: index for index, stream in enumerate(streams)}
    ordered = sorted(quantities.values(), key=lambda quantity: position.get(quantity.stream or "", len(position)))
    return {quantity.name: quantity for quantity in ordered}


def _collect_settings(registry: EquationRegistry, references: ReferenceChecker) -> list[VariableSetting]:
    """List the units' settings and then the entries of `variables`, except those that another mistake has spoilt."""
    settings = list(registry.settings)
    for name, given in registry.document.variables.items():
        settings.append(VariableSetting(place=f"variables.{name}", name=name.replace("`", ""), given=given))
    return [setting for setting in settings if not references.is_missing_through_another_mistake(setting.name)]


def _check_equations(document: Document, references: ReferenceChecker) -> dict[str, Operation]:
    """Return the document's valid equations, by name."""
    equations = {}
    for name, text in document.equations.items():
        equation = references.check_equation(f"equations.{name}", text)
        if equation is not None:
            equations[name] = equation
    return equations


def _list_channels(
    document: Document, references: ReferenceChecker, tank_contents: set[str], soft_sensors: dict[str, SoftSensor]
) -> list[SensorChannel]:
    """List the readings of a span: one for each sensor, two for a gauge on a tank, and then the soft settings."""
    at_end = {end: _names_at_end(tank_contents, end) for end in SPAN_ENDS}
    measurable_contents = {name for name, variable in at_end["opening"].items() if variable in references.quantities}
    channels = []
    for tag, sensor in document.sensors.items():
        place = f"sensors.{tag}"
        measures = references.check_sensor(f"{place}.measures", sensor.measures, measurable_contents)
        channel = SensorChannel(name=tag, tag=tag, place=place, sensor=sensor, measures=measures)
        if measures is None or tank_contents.isdisjoint(names_in(measures)):
            channels.append(channel)
            continue
        for end in SPAN_ENDS:
            channels.append(channel._replace(name=f"{tag}.{end}", measures=replace_names(measures, at_end[end])))
    for name, soft in soft_sensors.items():
        channels.append(SensorChannel(name=name, tag=name, place=soft.place, sensor=soft.sensor, measures=name))
    return channels


def _check_kpis(registry: EquationRegistry, references: ReferenceChecker) -> dict[str, Node]:
    """Return the document's valid KPIs, by name. Each may use the units' KPIs, and those above it."""
    earlier = set(registry.kpis)
    kpis = {}
    for name, text in registry.document.kpis.items():
        if name in registry.kpis:
            references.problems.append(f"kpis.{name}: its unit reports a KPI of that name already. Choose another.")
        kpi = references.check_kpi(f"kpis.{name}", text, earlier)
        earlier.add(name)  # also if it is wrong, so that the KPIs that use it are not reported too
        if kpi is not None:
            kpis[name] = kpi
    return kpis


def _check_temporary_streams(document: Document, references: ReferenceChecker) -> dict[str, Node | None]:
    """Return each temporary stream's `open_when`, or None if it has none."""
    temporary: dict[str, Node | None] = {}
    for name, stream in document.streams.items():
        if stream.open_when:
            temporary[name] = references.check_condition(f"streams.{name}.open_when", stream.open_when)
        elif stream.temporary:
            temporary[name] = None
    return temporary
