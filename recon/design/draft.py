"""Copies of a flowsheet with more sensors and KPIs."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

from ..errors import InputError, did_you_mean
from ..flowsheet import Flowsheet, compiled_of, plant_of
from ..model.expressions import names_in
from ..model.registry import DURATION
from .catalogue import Offered
from .study import Candidate, DesignStudy

_OWN = "design: "  # starts the names of what is only added in order to be evaluated


def altered(
    flowsheet: Flowsheet,
    sensors: Mapping[str, Mapping[str, Any]],
    kpis: Mapping[str, str] | None = None,
    removed: Collection[str] = (),
) -> Flowsheet:
    other = flowsheet.copy()
    document = compiled_of(other).document
    kept = {tag: sensor for tag, sensor in (document.get("sensors") or {}).items() if str(tag) not in removed}
    document["sensors"] = kept | dict(sensors)
    if kpis:
        document["kpis"] = (document.get("kpis") or {}) | dict(kpis)
    if document.get("correlations"):
        document["correlations"] = [
            entry for entry in document["correlations"] if not any(str(tag) in removed for tag in entry[:2])
        ]
    return other


def as_sensors(candidates: Iterable[Candidate]) -> dict[str, dict[str, Any]]:
    return {
        candidate.name: candidate.model_dump(mode="json", exclude={"name", "cost", "replaces"}, exclude_none=True)
        for candidate in candidates
    }


def target_kpi(target: int) -> str:
    return f"{_OWN}target {target}"


def value_tag(name: str) -> str:
    return f"{_OWN}{name}"[:200]


def spare_sensor(flowsheet: Flowsheet) -> dict[str, dict[str, Any]]:
    """It is never read, but lets a flowsheet without sensors be reconciled."""
    return {f"{_OWN}spare sensor": {"measures": next(iter(plant_of(flowsheet).quantities)), "sigma": 1.0}}


def target_kpis(study: DesignStudy) -> dict[str, str]:
    """A KPI for each target on a variable, a KPI or an expression."""
    return {target_kpi(at): target.variable for at, target in enumerate(study.targets) if target.variable is not None}


def with_everything(flowsheet: Flowsheet, study: DesignStudy, offered: list[Offered]) -> Flowsheet:
    """With every candidate, a KPI for each target, and a sensor for each value that a point may give."""
    plant = plant_of(flowsheet)
    known_kpis = {*plant.kpis, *plant.kpi_uom}
    sensors, kpis = as_sensors(candidate for _, candidate in offered), target_kpis(study)
    places = {f"sensors.{candidate.name}": place for place, candidate in offered}
    places |= {f"kpis.{target_kpi(at)}": f"targets[{at}].variable" for at in range(len(study.targets))}
    for place, point in study.operating_points().items():
        for name in [*study.guesses, *point.values, *(plant.quantities if point.readings else ())]:
            measures = name if name in plant.quantities else plant.document.kpis.get(name, name)
            if name != DURATION and (measures == name or known_kpis.isdisjoint(names_in(plant.kpis[name]))):
                sensors[value_tag(name)] = {"measures": measures, "sigma": 1.0}
                places.setdefault(f"sensors.{value_tag(name)}.measures", "guesses" if name in study.guesses else place)
    everything = altered(flowsheet, sensors | spare_sensor(flowsheet), kpis)
    try:
        read_once = compiled_of(everything).reconciler.instruments.tags
    except InputError as error:
        problems = [_placed(problem, places) for problem in error.problems]
        for at, target in enumerate(study.targets):
            start, name = f"targets[{at}].variable: there is no variable", target.variable or ""
            if hint := did_you_mean(name, [*known_kpis, *plant.quantities]):
                problems = [
                    f"{start} or KPI '{name}'.{hint}" if p.startswith(f"{start} '{name}'") else p for p in problems
                ]
        raise InputError(*dict.fromkeys(problems)) from None
    if gauges := [place for place, candidate in offered if candidate.name not in read_once]:
        raise InputError(
            f"{gauges[0]}: a tank's gauge is read at both ends of a span, so it cannot be a candidate. "
            "Offer it as a sensor of the tank's `accumulation`, with the sigma of that difference."
        )
    return everything


def _placed(problem: str, places: dict[str, str]) -> str:
    """A mistake in the copy, said of the study."""
    starts = [start for start in places if problem.startswith((f"{start}:", f"{start}."))]
    return places[start] + problem[len(start) :] if (start := max(starts, key=len, default="")) else problem
