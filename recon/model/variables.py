"""Every variable of a flowsheet: those that streams bring, and those that the user declares."""

from dataclasses import dataclass, replace
from typing import Any

from ..errors import did_you_mean
from ..properties.water import ENVELOPES
from ..uom import Conversion, UomError, convert, measure
from .document import Document, Variable
from .topology import Topology

# The units that a fluid's state is in, unless the flowsheet's `uom` names others.
STATE_SI = {"temperature": "K", "pressure": "Pa", "enthalpy": "J/kg"}


@dataclass(frozen=True, slots=True)
class Quantity:
    """A variable. Its numbers are in `uom`, which is "" for a fraction and None for "as given"."""

    name: str
    kind: str  # flow, fraction, temperature, pressure, enthalpy or variable
    key: str | tuple[str, str]  # its index in the Pyomo variable of that kind
    family: str  # variables of one family have like values, so one can stand in for another as a start
    uom: str | None = None
    lower: float | None = None
    upper: float | None = None
    value: float | None = None
    guess: float | None = None
    typical: float = 1.0


def stream_phases(document: Document, problems: list[str]) -> dict[str, str]:
    """The phase of each stream that has a fluid. A splitter's streams share theirs."""
    phases = {}
    for name, stream in document.streams.items():
        if stream.fluid and stream.phase:
            phases[name] = str(stream.phase)
        elif stream.fluid or stream.phase:
            problems.append(f"streams.{name}: give both `fluid: water` and `phase: liquid` or `vapour`.")
    splitters = {name: unit.inlets + unit.outlets for name, unit in document.units.items() if unit.kind == "splitter"}
    while reached := [name for name, streams in splitters.items() if any(s in phases for s in streams)]:
        for name in reached:
            streams = splitters.pop(name)
            given = sorted({phases[stream] for stream in streams if stream in phases})
            if len(given) > 1:
                problems.append(f"units.{name}: a splitter's streams have one phase. Correct their `phase`.")
            phases |= dict.fromkeys(streams, given[0])
    return phases


def state_from_si(document: Document, problems: list[str]) -> dict[str, Conversion]:
    """From SI to the flowsheet's units, for each part of a fluid's state."""
    conversions = dict.fromkeys(STATE_SI, Conversion())
    for quantity, uom in document.uom.model_dump(exclude_none=True).items():
        try:
            measure(uom)
            if quantity in STATE_SI:
                conversions[quantity] = convert(STATE_SI[quantity], uom)
        except UomError as error:
            problems.append(f"uom.{quantity}: {error}")
            setattr(document.uom, quantity, None)
    return conversions


def list_quantities(
    document: Document,
    topology: Topology,
    phases: dict[str, str],
    from_si: dict[str, Conversion],
    problems: list[str],
) -> dict[str, Quantity]:
    components = list(dict.fromkeys(document.components))
    if len(components) < len(document.components):
        problems.append("components: a component is listed twice. List each once.")
    if document.composition == "complete" and not components:
        problems.append("composition: `complete` needs `components`. List them, or remove the key.")
    share = 1.0 / (len(components) + 1)
    found = []
    for stream in topology.streams:
        found.append(Quantity(f"{stream}.flow", "flow", stream, "flow", document.uom.flow, lower=0.0))
        found.extend(
            Quantity(f"{stream}.fraction[{c}]", "fraction", (stream, c), f"[{c}]", "", 0.0, 1.0, typical=share)
            for c in components
        )
        for kind, envelope in ENVELOPES[phases[stream]].items() if stream in phases else ():
            lower, typical, upper = (None if si is None else from_si[kind](si) for si in envelope)
            uom = getattr(document.uom, kind) or STATE_SI[kind]
            family = f"{phases[stream]} {kind}"
            found.append(Quantity(f"{stream}.{kind}", kind, stream, family, uom, lower, upper, typical=typical or 1.0))
    quantities = {quantity.name: quantity for quantity in found}

    streams = set(topology.streams)
    for written, variable in document.variables.items():
        name = written.replace("`", "")
        stream, dot, rest = name.rpartition(".") if "[" not in name else name.partition(".")
        if name not in quantities and dot and (stream in streams or rest.split("[")[0] in ("flow", "fraction")):
            problems.append(f"variables.{written}: {unknown_name(name, quantities)}")
            continue
        try:
            declared = Quantity(name, "variable", name, "", variable.uom or None)
            quantities[name] = _specify(quantities.get(name, declared), variable)
        except ValueError as error:
            problems.append(f"variables.{written}: {error}")
            quantities.setdefault(name, Quantity(name, "variable", name, ""))
    return quantities


def unknown_name(name: str, known: dict[str, Quantity]) -> str:
    """A sentence on a name that is no variable, with the likeliest remedy."""
    stream, _, rest = name.rpartition(".")
    if f"{name}.flow" in known:
        return f"'{name}' is a stream, not a variable. Write '{name}.flow'."
    if f"{stream}.flow" in known and rest in STATE_SI:
        return f"stream '{stream}' has no {rest}. Give it a `fluid` and `phase` under `streams`."
    near = [other for other in known if other[:2] == name[:2]][:2000] if len(known) > 2000 else known
    remedy = " Name its stream in a unit and its component in `components`, or declare it under `variables`."
    return f"there is no variable '{name[:200]}'.{did_you_mean(name, near) or remedy}"


def _specify(quantity: Quantity, variable: Variable) -> Quantity:
    to_own = Conversion()
    if variable.uom:
        measure(variable.uom)
        if quantity.uom is None:
            raise UomError(f"'{variable.uom}' has nothing to convert to. Add `uom: {{{quantity.kind}: ...}}`.")
        to_own = convert(variable.uom, quantity.uom)
    given = variable.model_dump(exclude_unset=True, exclude={"uom"})
    numbers: dict[str, Any] = {key: None if number is None else to_own(number) for key, number in given.items()}
    quantity = replace(quantity, **numbers)
    lower = -float("inf") if quantity.lower is None else quantity.lower
    upper = float("inf") if quantity.upper is None else quantity.upper
    if lower > upper:
        raise ValueError(f"lower ({lower:g}) is above upper ({upper:g}). Correct one of them.")
    if quantity.value is not None and not lower <= quantity.value <= upper:
        raise ValueError(f"value {quantity.value:g} is outside {lower:g}..{upper:g}. Correct it, or the bounds.")
    return quantity
