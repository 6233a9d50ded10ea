"""Units that move, divide and store matter."""

import re
from typing import Any

from ..equipment import Equipment
from ..ports import Port
from ..registry import DURATION, EquationInfo
from ..scales import MissingSpecification
from ..variables import Quantity
from .energy import heat_gain, pressure_drop

ENDS = ("opening", "closing")
AT_AN_END = re.compile(rf"\.(?:{'|'.join(ENDS)})_")  # in a variable's name


def process(unit: Equipment) -> None:
    """Conserves total flow and each component, and energy if it is given a heat loss, which may be 0."""
    unit.conserve()
    if unit.wants("heat_loss"):
        unit.conserve_energy(added=heat_gain(unit))
    pressure_drop(unit, unit.inlets, unit.outlets)


def mixer(unit: Equipment) -> None:
    """A process that also conserves energy, if all its streams have a fluid."""
    process(unit)
    if all(port.fluid for port in unit.inlets + unit.outlets) and not unit.wants("heat_loss"):
        unit.conserve_energy()


def splitter(unit: Equipment) -> None:
    """Conserves total flow and gives every outlet the inlet's state, from which the other balances follow."""
    inlet = unit.inlets[0]
    unit.joins(unit.inlets, unit.outlets)
    unit.balance_matter(unit.inlets, unit.outlets, components=())
    for outlet in unit.outlets:
        for c in unit.components:
            unit.equation(f"{outlet.name}.fraction[{c}]", inlet.fraction[c], outlet.fraction[c], [outlet])
    # The rest of the state is copied last, once it is known what the streams have.
    unit.ledger.splitters.append((unit.name, inlet.name, [outlet.name for outlet in unit.outlets]))
    _splits(unit)


def separator(unit: Equipment) -> None:
    """A process with ratios between its streams. The last outlet is the rejects, and the first inlet the feed."""
    process(unit)
    _splits(unit)
    for outlet in unit.outlets:
        for c in unit.components:
            if unit.wants("component_split", outlet.name, c, or_reports=True):
                carried = [port.flow * port.fraction[c] for port in [outlet, *unit.inlets]]
                _share(
                    unit,
                    outlet,
                    "component_split",
                    outlet.name,
                    c,
                    part=f"fraction[{c}]",
                    of=carried[0],
                    to=sum(carried[1:]),
                )
    feed, rejects = unit.inlets[0], unit.outlets[-1]
    if unit.wants("reject_ratio", or_reports=True):
        _share(unit, rejects, "reject_ratio", part="flow", of=rejects.flow, to=sum(port.flow for port in unit.inlets))
    if unit.wants("solids_reject_ratio", or_reports=True):
        _share(
            unit,
            rejects,
            "solids_reject_ratio",
            part=None,
            of=rejects.dry_flow,
            to=sum(p.dry_flow for p in unit.inlets),
        )
    if unit.wants("thickening", or_reports=True):
        flowing = [feed, *_dividing(unit, rejects)]
        unit.ratio("thickening", of=rejects.consistency, to=feed.consistency, while_flowing=flowing, lower=0.0)


def tank(unit: Equipment) -> None:
    """What goes in and does not come out changes the inventory between the span's two ends."""
    ledger = unit.ledger
    accumulation = unit.variable("accumulation", measure="flow")
    stored = ledger[unit.full_name("accumulation")]
    gained: dict[str | None, Any] = {None: -stored}
    mixed = unit.components if unit.option("mixed", bool, True) else []
    for c in mixed:
        contents = unit.variable("fraction", c, lower=0.0, upper=1.0, typical=0.1, family=f"[{c}]")
        gained[c] = -stored * contents
        for outlet in unit.outlets:
            unit.equation(f"{outlet.name}.fraction[{c}]", contents, outlet.fraction[c], [outlet])
    unit.balance_matter(unit.inlets, unit.outlets, gained, mixed)
    if mixed and ledger.document.composition == "complete":
        unit.equation("closure", sum(ledger[unit.full_name("fraction", c)] for c in mixed), 1.0)

    inventories = [unit.variable(f"{end}_inventory", measure="inventory", family=unit.name) for end in ENDS]
    hours = ledger.declare(Quantity(DURATION, "unit", DURATION, DURATION, "h", value=1.0))
    change = accumulation * ledger.scales["duration"].to_si(hours)
    unit.write(EquationInfo("unit", unit.name, "inventory", timed=True), inventories[1] - inventories[0], change)
    if any([unit.wants("capacity"), unit.wants("volume"), *(unit.wants(f"{end}_level") for end in ENDS)]):
        full = _capacity(unit)
        for end, inventory in zip(ENDS, inventories, strict=True):
            level = unit.variable(f"{end}_level", typical=0.5)
            unit.define(f"{end}_inventory", left=inventory, right=level * full)


def _capacity(unit: Equipment) -> Any:
    if unit.wants("capacity") == unit.wants("volume"):
        raise MissingSpecification(
            "its level needs either the `capacity` or the `volume` that it holds at 100%. Give one of them."
        )
    if unit.wants("capacity"):
        return unit.variable("capacity", measure="inventory", lower=0.0)
    contents, scales = (unit.outlets or unit.inlets)[0], unit.ledger.scales
    scales.require_amounts()
    return contents.per(unit.variable("volume", measure="volume", lower=0.0) * contents.density, scales.basis, "mass")


def _splits(unit: Equipment) -> None:
    for outlet in unit.outlets:
        if unit.wants("split", outlet.name, or_reports=True):
            _share(
                unit,
                outlet,
                "split",
                outlet.name,
                part="flow",
                of=outlet.flow,
                to=sum(port.flow for port in unit.inlets),
            )


def _share(unit: Equipment, outlet: Port, name: str, *index: str, part: str | None, of: Any, to: Any) -> None:
    """`part` is the outlet's variable that a known share says most about."""
    flowing, seeds = _dividing(unit, outlet), part and f"{outlet.name}.{part}"
    unit.ratio(name, *index, of=of, to=to, while_flowing=flowing, seeds=seeds, lower=0.0, upper=1.0, typical=0.3)


def _dividing(unit: Equipment, outlet: Port) -> list[Port]:
    """With one of two outlets closed, everything takes the other, whatever the ratio says."""
    return unit.outlets if len(unit.outlets) == 2 else [outlet]
