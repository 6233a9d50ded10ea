"""Puts a fit into a flowsheet, as ordinary entries of its document."""

from collections.abc import Mapping
from typing import Any

from ..errors import InputError
from ..flowsheet import Flowsheet, compiled_of, plant_of
from ..model.variables import describe_unknown_variable

_ASSUMPTION_KEYS = ("value", "sigma", "tolerance")  # the keys of an entry that fix or assume a value


def fit_entry_name(target: str) -> str:
    """Return the name of the equation or soft sensor that holds the fit of `target`."""
    return f"{target} fit"


def embed_fit(
    flowsheet: Flowsheet, target: str, inputs: list[str], guess: float, entries: Mapping[str, Mapping[str, Any]]
) -> Flowsheet:
    """Return a copy of a flowsheet in which a fit determines the target.

    Parameters
    ----------
    flowsheet : Flowsheet
        It is not changed.
    target : str
        The variable that was fitted.
    inputs : list of str
        The variables that it was fitted against.
    guess : float
        The target's initial value, in the flowsheet's unit of measure.
    entries : dict of dict
        What the document gains, by section and then by name.

    Returns
    -------
    Flowsheet
        It has no fixed or assumed value of the target, and no earlier fit of it.

    Raises
    ------
    InputError
        If the target or an input is not a variable of the flowsheet.
    """
    _check_are_variables(flowsheet, target, inputs)
    copy = flowsheet.copy()
    compiled = compiled_of(copy)
    _free_variable(compiled.document, target)
    _remove_soft_sensors(compiled.document, target)
    _free_unit_setting(compiled.document, target)
    _remove_earlier_fit(compiled.document, target)
    compiled.set_guesses({target: guess})
    for section, added in entries.items():
        compiled.edit_section(section).update(added)
    return copy


def _check_are_variables(flowsheet: Flowsheet, target: str, inputs: list[str]) -> None:
    quantities = plant_of(flowsheet).quantities
    rule = "A fit goes into a flowsheet only between its variables, not tags or KPIs:"
    problems = []
    for name in (target, *inputs):
        if name not in quantities:
            problems.append(f"hybrids.{target}: {rule} {describe_unknown_variable(name, quantities)}")
    if problems:
        raise InputError(*problems)


def _free_variable(document: dict[str, Any], target: str) -> None:
    """Remove the value that the section `variables` gives the target, in place."""
    variables = document.get("variables") or {}
    for name in list(variables):
        if name.replace("`", "") == target:
            variables[name] = _without_assumption(variables[name])


def _remove_soft_sensors(document: dict[str, Any], target: str) -> None:
    """Remove the soft sensors that measure the target alone, in place."""
    sensors = document.get("sensors") or {}
    for tag, sensor in list(sensors.items()):
        is_soft = sensor.get("value") is not None
        if is_soft and str(sensor["measures"]).replace("`", "").strip() == target:
            del sensors[tag]


def _free_unit_setting(document: dict[str, Any], target: str) -> None:
    """If the target is a setting that a unit gives, have it estimated instead, in place."""
    # The variable `unit.setting[a,b]` stands in the document at units -> unit -> setting -> a -> b.
    name, _, index = target.partition("[")
    unit, _, setting = name.rpartition(".")
    index_keys = [key for key in index.rstrip("]").split(",") if key]
    *outer_keys, last_key = [setting, *index_keys]

    parent = (document.get("units") or {}).get(unit)
    for key in outer_keys:
        if not isinstance(parent, dict):
            return
        parent = parent.get(key)
    if isinstance(parent, dict) and last_key in parent:
        parent[last_key] = _without_assumption(parent[last_key]) or "estimate"


def _remove_earlier_fit(document: dict[str, Any], target: str) -> None:
    """Remove the equation or soft sensor of an earlier fit of the target, in place."""
    for section in ("equations", "sensors"):
        entries = document.get(section) or {}
        entries.pop(fit_entry_name(target), None)


def _without_assumption(entry: Any) -> dict[str, Any]:
    """Return an entry's other keys, such as its bounds. A bare value has none."""
    if not isinstance(entry, dict):
        return {}
    return {key: item for key, item in entry.items() if key not in _ASSUMPTION_KEYS}
