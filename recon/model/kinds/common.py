"""The settings that several kinds of unit share. Each exists only if the user asks for it."""

from collections.abc import Sequence
from typing import Any

from ..equipment import Equipment
from ..ports import Port

_TYPICAL_PRESSURE_DROP = 1e4  # Pa, as across an exchanger or a length of pipe


def heat_from_surroundings(unit: Equipment) -> Any:
    """Return the heat that a unit gains, in W: minus its variable `heat_loss`, or 0 if the user does not want one."""
    if not unit.wants("heat_loss"):
        return 0.0
    return -unit.variable("heat_loss", measure="power")


def add_pressure_drop(unit: Equipment, inlets: Sequence[Port], outlets: Sequence[Port], prefix: str = "") -> None:
    """Add `p_in - pressure_drop = p_out`, from the first inlet to each outlet, if the user wants it.

    Parameters
    ----------
    unit : Equipment
        The unit.
    inlets, outlets : sequence of Port
        The streams that it relates.
    prefix : str, default ""
        Put before the setting's name, such as "hot_".
    """
    name = f"{prefix}pressure_drop"
    # With several outlets it also makes their pressures equal, which a mere KPI must not bring about.
    if not unit.wants(name, or_reports=len(outlets) == 1):
        return
    drop = unit.variable(name, measure="pressure_difference", typical=_TYPICAL_PRESSURE_DROP)
    inlet = inlets[0]
    for outlet in outlets:
        unit.equation(f"{outlet.name}.pressure", inlet.pressure - drop, outlet.pressure, while_flowing=[inlet, outlet])
