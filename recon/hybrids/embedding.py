"""Puts a fit into a flowsheet, as ordinary entries of its document."""

from collections.abc import Mapping
from typing import Any

from ..errors import InputError
from ..flowsheet import Flowsheet, compiled_of, plant_of
from ..model.variables import unknown_name

_ASSUMING = ("value", "sigma", "tolerance")


def embedded(
    flowsheet: Flowsheet, target: str, inputs: list[str], guess: float, entries: Mapping[str, Mapping[str, Any]]
) -> Flowsheet:
    quantities = plant_of(flowsheet).quantities
    if strangers := [name for name in (target, *inputs) if name not in quantities]:
        advice = "A fit goes into a flowsheet only between its variables, not tags or KPIs:"
        raise InputError(*(f"hybrids.{target}: {advice} {unknown_name(name, quantities)}" for name in strangers))
    copy = flowsheet.copy()
    blueprint = compiled_of(copy)
    _release(blueprint.document, target)
    for section in ("equations", "sensors"):  # an earlier fit of the same target
        (blueprint.document.get(section) or {}).pop(f"{target} fit", None)
    blueprint.guess({target: guess})
    for section, added in entries.items():
        blueprint.section(section).update(added)
    return copy


def _release(document: dict[str, Any], target: str) -> None:
    """Removes a fixed or assumed value, wherever the document gives it."""

    def freed(entry: Any) -> dict[str, Any]:
        return {key: item for key, item in entry.items() if key not in _ASSUMING} if isinstance(entry, dict) else {}

    variables, sensors = document.get("variables") or {}, document.get("sensors") or {}
    for name in [name for name in variables if name.replace("`", "") == target]:
        variables[name] = freed(variables[name])
    for tag, sensor in list(sensors.items()):
        if sensor.get("value") is not None and str(sensor["measures"]).replace("`", "").strip() == target:
            del sensors[tag]
    head, _, index = target.partition("[")
    unit, _, setting = head.rpartition(".")
    holder, path = (document.get("units") or {}).get(unit), [setting, *filter(None, index.rstrip("]").split(","))]
    for key in path[:-1]:
        holder = holder.get(key) if isinstance(holder, dict) else None
    if isinstance(holder, dict) and path[-1] in holder:
        holder[path[-1]] = freed(holder[path[-1]]) or "estimate"
