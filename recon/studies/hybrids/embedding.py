"""Puts a fit into a flowsheet, as ordinary entries of its document."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...errors import InputError
from ...flowsheet import Flowsheet
from ...model.variables import unknown_name
from ...results.records import Catalogue, Records
from ...results.simulation import Simulation
from ..table import copy_of

EXTRAPOLATION = " extrapolation"
TOLERATED = 0.02  # of a range: its own ends were measured too
_ASSUMING = ("value", "sigma", "tolerance")


class Fitted(Flowsheet):
    """A flowsheet that warns where a fit's extrapolation KPI is above zero."""

    def simulate(self, *arguments: Any, **keys: Any) -> Simulation:
        simulation = super().simulate(*arguments, **keys)
        simulation.warnings += _warnings(simulation._names, simulation._records)[0]
        return simulation

    def reconcile(self, data: Any, **options: Any) -> Any:
        found = super().reconcile(data, **options)
        for span, sentences in enumerate(_warnings(found._names, found._records)):
            found._records.warnings[span] = (*found._records.warnings[span], *sentences)
        if hasattr(found, "warnings"):
            found.warnings = list(found._records.warnings[0])
        return found


def _warnings(names: Catalogue, records: Records) -> list[list[str]]:
    outside = (records.kpi > TOLERATED) & np.array([name.endswith(EXTRAPOLATION) for name in names.kpis], bool)
    sentence = "The fit of {} is used outside the range of its data, where it may be far off."
    return [
        [sentence.format(names.kpis[at].removesuffix(EXTRAPOLATION)) for at in np.flatnonzero(row)] for row in outside
    ]


def embedded(
    flowsheet: Flowsheet, target: str, inputs: list[str], guess: float, entries: Mapping[str, Mapping[str, Any]]
) -> Flowsheet:
    quantities = flowsheet._plant.quantities
    if strangers := [name for name in (target, *inputs) if name not in quantities]:
        advice = "A fit goes into a flowsheet only between its variables, not tags or KPIs:"
        raise InputError(*(f"hybrids.{target}: {advice} {unknown_name(name, quantities)}" for name in strangers))
    copy = copy_of(flowsheet, Fitted)
    _release(copy._document, target)
    for section in ("equations", "sensors"):  # an earlier fit of the same target
        (copy._document.get(section) or {}).pop(f"{target} fit", None)
    copy._guess({target: guess})
    for section, added in entries.items():
        copy._section(section).update(added)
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
