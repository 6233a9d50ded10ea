"""Units that join and divide matter. The package's docstring explains the symbols."""

from typing import Any

from ..equipment import Equipment
from ..ports import Port
from ..registry import SplitterStreams
from .common import add_pressure_drop, heat_from_surroundings

# Well within 0 to 1, so that the solver starts with every outlet flowing.
_TYPICAL_SHARE = 0.3


def process(unit: Equipment) -> None:
    """Write a unit that conserves total flow and each component.

        sum_in F     = sum_out F
        sum_in F x_c = sum_out F x_c

    Its settings add one equation each:

        heat_loss       sum_in F h - heat_loss = sum_out F h; without this setting there is no energy balance
        pressure_drop   p_in - pressure_drop = p_out, from the first inlet to each outlet
    """
    unit.conserve()
    if unit.wants("heat_loss"):
        unit.conserve_energy(added=heat_from_surroundings(unit))
    add_pressure_drop(unit, unit.inlets, unit.outlets)


def mixer(unit: Equipment) -> None:
    """Write a `process` that also conserves energy, if all its streams have a fluid.

        sum_in F h = sum_out F h

    Its settings are those of a `process`.
    """
    process(unit)
    has_energy_balance = unit.wants("heat_loss")
    if not has_energy_balance and all(port.fluid for port in unit.inlets + unit.outlets):
        unit.conserve_energy()


def splitter(unit: Equipment) -> None:
    """Write a unit that divides one stream without changing it.

        F_in = sum_out F
        x_c of each outlet = x_c of the inlet, while that outlet flows

    The same goes for the rest of the state, such as T and p. The balances of components and energy follow from that.
    Its setting is:

        split[OUTLET]   F_outlet = split F_in
    """
    inlet = unit.inlets[0]
    unit.add_circuit(unit.inlets, unit.outlets)
    unit.add_material_balances(unit.inlets, unit.outlets, components=())
    for outlet in unit.outlets:
        for component in unit.components:
            name = f"{outlet.name}.fraction[{component}]"
            unit.equation(name, inlet.fraction[component], outlet.fraction[component], while_flowing=[outlet])
    # The rest of the state is copied last, once it is known what the streams have.
    outlets = [outlet.name for outlet in unit.outlets]
    unit.registry.splitters.append(SplitterStreams(unit=unit.name, inlet=inlet.name, outlets=outlets))
    _add_splits(unit)


def separator(unit: Equipment) -> None:
    """Write a `process` with ratios between its streams. The first inlet is the feed, and the last outlet the rejects.

    Besides those of a `process`, its settings are:

        split[OUTLET]               F_outlet            = split sum_in F
        component_split[OUTLET,c]   (F x_c)_outlet      = component_split sum_in F x_c
        reject_ratio                F_rejects           = reject_ratio sum_in F
        solids_reject_ratio         dry_flow_rejects    = solids_reject_ratio sum_in dry_flow
        thickening                  consistency_rejects = thickening consistency_feed

    A ratio lapses while its outlet is closed, or the other of two outlets is.
    """
    process(unit)
    _add_splits(unit)
    _add_component_splits(unit)
    feed = unit.inlets[0]
    rejects = unit.outlets[-1]
    if unit.wants("reject_ratio", or_reports=True):
        fed = sum(inlet.flow for inlet in unit.inlets)
        _add_share(unit, "reject_ratio", outlet=rejects, of=rejects.flow, to=fed, seeds_part="flow")
    if unit.wants("solids_reject_ratio", or_reports=True):
        solids_fed = sum(inlet.dry_flow for inlet in unit.inlets)
        _add_share(unit, "solids_reject_ratio", outlet=rejects, of=rejects.dry_flow, to=solids_fed)
    if unit.wants("thickening", or_reports=True):
        flowing = [feed, *_outlets_needed_for_ratio(unit, rejects)]
        unit.ratio("thickening", of=rejects.consistency, to=feed.consistency, while_flowing=flowing, lower=0.0)


def _add_splits(unit: Equipment) -> None:
    for outlet in unit.outlets:
        if unit.wants("split", outlet.name, or_reports=True):
            fed = sum(inlet.flow for inlet in unit.inlets)
            _add_share(unit, "split", outlet.name, outlet=outlet, of=outlet.flow, to=fed, seeds_part="flow")


def _add_component_splits(unit: Equipment) -> None:
    for outlet in unit.outlets:
        for component in unit.components:
            if not unit.wants("component_split", outlet.name, component, or_reports=True):
                continue
            _add_share(
                unit,
                "component_split",
                outlet.name,
                component,
                outlet=outlet,
                of=outlet.flow * outlet.fraction[component],
                to=sum(inlet.flow * inlet.fraction[component] for inlet in unit.inlets),
                seeds_part=f"fraction[{component}]",
            )


def _add_share(
    unit: Equipment, name: str, *index: str, outlet: Port, of: Any, to: Any, seeds_part: str | None = None
) -> None:
    """Add an outlet's share of what enters. If it is known, it gives the outlet's `seeds_part` an initial value."""
    unit.ratio(
        name,
        *index,
        of=of,
        to=to,
        while_flowing=_outlets_needed_for_ratio(unit, outlet),
        seeds=f"{outlet.name}.{seeds_part}" if seeds_part else None,
        lower=0.0,
        upper=1.0,
        typical=_TYPICAL_SHARE,
    )


def _outlets_needed_for_ratio(unit: Equipment, outlet: Port) -> list[Port]:
    """Return the outlets that must flow for a ratio to hold. With one of two closed, everything takes the other."""
    return unit.outlets if len(unit.outlets) == 2 else [outlet]
