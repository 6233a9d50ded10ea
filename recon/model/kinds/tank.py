"""The tank: the one kind of unit that stores matter, and so knows the two ends of a span."""

import re
from typing import Any

from ..equipment import Equipment
from ..registry import DURATION, EquationInfo
from ..scales import MissingSpecification
from ..variables import Quantity

SPAN_ENDS = ("opening", "closing")
# Found in the name of a variable that holds at one end only, such as T1.opening_level.
AT_A_SPAN_END = re.compile(r"\.(?:opening|closing)_")

# Where the solver starts if nothing is measured: off the bounds, with a tank that is half full.
_TYPICAL_FRACTION = 0.1
_TYPICAL_LEVEL = 0.5


def tank(unit: Equipment) -> None:
    """Write a unit whose inventory takes up what goes in and does not come out.

        sum_in F     - accumulation             = sum_out F
        sum_in F x_c - accumulation fraction[c] = sum_out F x_c
        x_c of each outlet = fraction[c], while that outlet flows
        closing_inventory - opening_inventory = accumulation span.duration

    So its contents are well mixed, and steady in composition. The last equation holds only in a span of known duration.
    It has no energy balance, and may lack inlets or outlets. Its settings are `accumulation`, `fraction[c]`, the two
    inventories, `opening_level` and `closing_level`, and:

        capacity   inventory = level capacity, at each end of the span
        volume     the same, with the volume times the density of the first outlet, or else inlet, as the capacity
        mixed      true by default; false leaves out the equations of the components
    """
    accumulation = unit.variable("accumulation", measure="flow")
    _add_balances(unit)
    inventories = {end: unit.variable(f"{end}_inventory", measure="inventory", family=unit.name) for end in SPAN_ENDS}
    _add_inventory_change(unit, inventories["closing"] - inventories["opening"], accumulation)

    # All four are asked for, because only that makes them known keys.
    wanted = [unit.wants(name) for name in ("capacity", "volume", "opening_level", "closing_level")]
    if any(wanted):
        capacity = _capacity(unit)
        for end, inventory in inventories.items():
            level = unit.variable(f"{end}_level", typical=_TYPICAL_LEVEL)
            unit.define(f"{end}_inventory", left=inventory, right=level * capacity)


def _add_balances(unit: Equipment) -> None:
    """Add the balances of matter. The streams are no circuit, since one may flow while the others are closed."""
    registry = unit.registry
    accumulation = registry.variable(unit.full_name("accumulation"))  # in the flowsheet's unit, as balances are
    components = unit.components if unit.option("mixed", bool, True) else []
    gained: dict[str | None, Any] = {None: -accumulation}
    fractions = []
    for component in components:
        fraction = unit.variable(
            "fraction", component, lower=0.0, upper=1.0, typical=_TYPICAL_FRACTION, family=f"[{component}]"
        )
        fractions.append(fraction)
        gained[component] = -accumulation * fraction
        for outlet in unit.outlets:
            name = f"{outlet.name}.fraction[{component}]"
            unit.equation(name, fraction, outlet.fraction[component], while_flowing=[outlet])
    unit.add_material_balances(unit.inlets, unit.outlets, gained=gained, components=components)
    if fractions and registry.document.composition == "complete":
        unit.equation("closure", sum(fractions), 1.0)


def _add_inventory_change(unit: Equipment, change: Any, accumulation: Any) -> None:
    """Relate the change of inventory to the accumulation, both in SI."""
    # All tanks share this variable. Each span replaces its value by its own duration.
    duration = Quantity(DURATION, kind="unit", key=DURATION, family=DURATION, uom="h", value=1.0)
    seconds = unit.registry.scales["duration"].to_si(unit.registry.declare(duration))
    info = EquationInfo("unit", unit.name, detail="inventory", timed=True)
    unit.add_equation(info, change, accumulation * seconds)


def _capacity(unit: Equipment) -> Any:
    """Return the inventory at a level of 100%, in SI."""
    if unit.wants("capacity") == unit.wants("volume"):
        raise MissingSpecification(
            "its level needs either the `capacity` or the `volume` that it holds at 100%. Give one of them."
        )
    if unit.wants("capacity"):
        return unit.variable("capacity", measure="inventory", lower=0.0)
    contents = unit.outlets[0] if unit.outlets else unit.inlets[0]
    scales = unit.registry.scales
    scales.require_flows_on_basis()
    mass = unit.variable("volume", measure="volume", lower=0.0) * contents.density
    return contents.convert_amount(mass, given="mass", wanted=scales.basis)
