"""The two sides of a unit's balances of matter and energy.

With F a stream's flow, x its fraction of a component and h its enthalpy,

    total       sum_in F   + G   = sum_out F   + L
    component   sum_in F x + G_c = sum_out F x + L x_L
    energy      sum_in F h + Q   = sum_out F h + L h_L

G is what a reaction makes or a tank gives up, and Q is the heat and work that go in. L is a leak, if the unit may have
one. Balances of matter are in the flowsheet's unit of flow, and those of energy in its unit of power, so that an
imbalance can be reported as it stands.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from .ports import Port
from .scales import MissingSpecification, UomScales


class BalanceSides(NamedTuple):
    """The two sides of a balance, as Pyomo expressions."""

    inflow: Any
    outflow: Any


class LeakStream(NamedTuple):
    """What a unit loses to no stream of the flowsheet."""

    flow: Any  # the variable L, in the flowsheet's unit
    like: Port  # the stream whose composition and enthalpy it has


def material_balance(
    inlets: Sequence[Port], outlets: Sequence[Port], component: str | None, gained: Any, leak: LeakStream | None
) -> BalanceSides:
    """Return the balance of one component, or of the total flow.

    Parameters
    ----------
    inlets, outlets : sequence of Port
        The streams on the two sides.
    component : str or None
        None for the total.
    gained : Pyomo expression or None
        G, in the flowsheet's unit of flow.
    leak : LeakStream or None
        The unit's leak, if it may have one.

    Returns
    -------
    BalanceSides
        In the flowsheet's unit of flow.
    """
    inflow = _material_flow(inlets, component)
    outflow = _material_flow(outlets, component)
    if gained is not None:
        inflow = inflow + gained
    if leak is not None:
        leaked = leak.flow if component is None else leak.flow * leak.like.fraction[component]
        outflow = outflow + leaked
    return BalanceSides(inflow, outflow)


def energy_balance(
    inlets: Sequence[Port], outlets: Sequence[Port], added: Any, leak: LeakStream | None, scales: UomScales
) -> BalanceSides:
    """Return the balance of energy.

    Parameters
    ----------
    inlets, outlets : sequence of Port
        The streams on the two sides.
    added : Pyomo expression or None
        Q, in W.
    leak : LeakStream or None
        The unit's leak, if it may have one.
    scales : UomScales
        The flowsheet's units of measure.

    Returns
    -------
    BalanceSides
        In the flowsheet's unit of power. If nothing is added and no molar mass is needed, they are in its unit of
        flow times its unit of enthalpy instead.

    Raises
    ------
    MissingSpecification
        If a stream has no fluid, or if the fluids' enthalpies count from different states.
    """
    fluids = _require_comparable_enthalpies([*inlets, *outlets])
    # Water has one molar mass, which cancels out if flows and enthalpies are on different bases.
    needs_molar_mass = scales.enthalpy_basis != scales.basis and fluids != ["water"]
    if added is None and not needs_molar_mass:
        return _energy_balance_as_given(inlets, outlets, leak)

    inflow = sum(port.enthalpy_flow for port in inlets)
    outflow = sum(port.enthalpy_flow for port in outlets)
    if leak is not None:
        unit_flow = scales["flow"].to_si(1.0)
        amount_per_flow = leak.like.convert_amount(unit_flow, given=scales.basis, wanted=scales.enthalpy_basis)
        outflow = outflow + leak.flow * (amount_per_flow * leak.like.enthalpy)
    if added is not None:
        inflow = inflow + added
    power = scales["power"]
    return BalanceSides(power.from_si(inflow), power.from_si(outflow))


def _material_flow(ports: Sequence[Port], component: str | None) -> Any:
    """Return how much of a component some streams carry together, or their total flow."""
    if component is None:
        return sum(port.variable("flow") for port in ports)
    return sum(port.variable("flow") * port.fraction[component] for port in ports)


def _energy_balance_as_given(inlets: Sequence[Port], outlets: Sequence[Port], leak: LeakStream | None) -> BalanceSides:
    """Balance flow times enthalpy in the flowsheet's own numbers, which works whatever flows are in."""
    inflow = sum(port.variable("flow") * port.variable("enthalpy") for port in inlets)
    outflow = sum(port.variable("flow") * port.variable("enthalpy") for port in outlets)
    if leak is not None:
        outflow = outflow + leak.flow * leak.like.variable("enthalpy")
    return BalanceSides(inflow, outflow)


def _require_comparable_enthalpies(ports: list[Port]) -> list[str]:
    """Check that all streams have enthalpies that count from one state, and return the names of their fluids."""
    references: dict[str, str] = {}  # by fluid
    for port in ports:
        if port.fluid is None:
            raise MissingSpecification(
                f"its energy balance needs the enthalpy of '{port.name}'. Give that a `fluid` under `streams`."
            )
        references[port.fluid.name] = port.fluid.enthalpy_reference
    if len(set(references.values())) > 1:
        raise MissingSpecification(
            f"the enthalpies of {' and '.join(references)} count from different states. Use one of them here."
        )
    return list(references)
