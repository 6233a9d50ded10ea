"""The drawing, with what selecting each of its parts shows."""

import math
from collections.abc import Collection, Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np
import pandas as pd

from ..drawing.labels import CLASSES, Part, Span, blamed_in, interval, parts_of
from ..drawing.svg import MOST_STREAMS, draw
from ..errors import listing
from ..flowsheet import Flowsheet, plant_of
from ..model.plant import Plant
from ..results.single import Result
from ..results.text import rounded
from .blocks import Aside, Bullets, Heading, Sheet, attempted

_AT_ONCE, _MOST_EXPLAINED, _MOST_SOURCES = 200, 600, 4
_STATUS = {"ok": "in use", "eliminated": "removed", "soft": "assumed"}


def snapshot(result: Result) -> dict[str, Any]:
    """The span as plain data, with the smallest bias that would show in each sensor."""
    span = result.to_dict()
    for tag, size in result.quality["detectable_bias"].dropna().items():
        if tag in (span.get("sensors") or {}):
            span["sensors"][tag]["detectable_bias"] = float(size)
    return span


def span_sheet(
    flowsheet: Flowsheet, when: str, span: Span, readings: Span, options: Mapping[str, Any], workers: int | Executor
) -> list[Any]:
    """A study's span, drawn. `readings` and `options` are those that gave it."""
    (found,) = attempted("The breakdown by reading", lambda: [_rests_on(flowsheet, span, readings, options, workers)])
    shares, trouble = (found, []) if isinstance(found, dict) else ({}, [found])
    pooled = listing(fault_name(name, plant_of(flowsheet)) for name in span.get("pooled", ()))
    caveat = f" But the spans together cast doubt on {pooled}, which these values do not allow for." * bool(pooled)
    return [f"{when}. {verdict(span)}{caveat}", *sheet(flowsheet, {**span, "rests_on": shares}), *trouble]


def _rests_on(
    flowsheet: Flowsheet, span: Span, readings: Mapping[str, Any], options: Mapping[str, Any], workers: int | Executor
) -> dict[str, Any]:
    """By variable, each reading's share of its variance. That takes solving it again."""
    variables, rests_on = span.get("variables") or {}, {}
    names = [name for name, own in variables.items() if own["sigma"]]
    names = sorted(names, key=lambda name: not name.endswith(".flow"))[:_MOST_EXPLAINED]
    faults = span.get("gross_errors") or []
    if options["gross_errors"] != "bayes" and all(fault["name"] in readings["readings"] for fault in faults):
        # Finding the faults again would cost far more than leaving them out.
        readings = {**readings, "readings": readings["readings"] | {fault["name"]: None for fault in faults}}
        options = {**options, "gross_errors": "none"}
    for first in range(0, len(names) if 0 < len(plant_of(flowsheet).topology.streams) <= MOST_STREAMS else 0, _AT_ONCE):
        asked = {**options, "contributions": names[first : first + _AT_ONCE], "compensate": False}
        again = flowsheet.reconcile([readings], workers=workers, **asked)[0]
        sigmas = again.variables["sigma"]
        for name, shares in again.contributions.items():
            if np.isclose(sigmas[str(name)], variables[name]["sigma"], rtol=0.05):  # else it is of another solution
                rests_on[str(name)] = shares[shares >= 0.03].nlargest(_MOST_SOURCES).to_dict()
    return rests_on


def sheet(flowsheet: Flowsheet, span: Span | None = None, new: Collection[str] = ()) -> list[Any]:
    plant, span = plant_of(flowsheet), span or {}
    drawing = draw(plant, span, new)
    if not drawing.svg:
        return [Aside(drawing.note)]
    parts, index = parts_of(plant), dict[str, int]()
    for at, part in enumerate(parts):
        index |= {name: at for name in [part.name] * (at < len(parts) - 1) + part.sensors if name not in index}
    index |= dict.fromkeys(parts[-1].variables, len(parts) - 1)
    instruments = plant.instruments
    about = {
        tag: (instruments.measures[at], instruments.uom[at] or "", bool(instruments.soft[at]))
        for at, tag in enumerate(instruments.tags)
    }
    return [Sheet(drawing.svg, drawing.note, [_detail(plant, part, span, about) for part in parts], index)]


def verdict(span: Span) -> str:
    if span["status"] == "failed":
        return f"It has no solution. {span['message']}"
    if span["status"] == "unchecked":
        return "No reading is checked by another."
    test = f"objective {span['objective']:.3g} against a limit of {span['chi2_limit']:.3g}"
    if span["status"] == "inconsistent":
        return f"The balances do not close ({test}), so these values cannot be relied on."
    leaks = [fault["name"] for fault in span["gross_errors"] if fault["kind"] == "leak"]
    removed = [fault["name"] for fault in span["gross_errors"] if fault["kind"] != "leak"]
    granted = [f"{listing(removed)} removed"] * bool(removed) + [f"a leak at {listing(leaks)}"] * bool(leaks)
    return f"The balances close{' only with ' * bool(granted)}{' and '.join(granted)}: {test}."


def fault_name(name: str, plant: Plant) -> str:
    """A sensor's tag, or the words for a unit's leak."""
    return f"a leak at {name}" if name in plant.topology.units and name not in plant.measured else name


def _suspicion(group: list[str], plant: Plant) -> str:
    names = [fault_name(name, plant) for name in group]
    if len(group) > 1:
        return f"The data cannot tell {listing(names)} apart."
    return f"{group[0]} disagrees with the balances." if names == group else f"The balances point to {names[0]}."


def _detail(plant: Plant, part: Part, span: Span, about: Mapping[str, tuple[str, str, bool]]) -> list[Any]:
    blocks: list[Any] = [Heading(part.name), Aside(_place(plant, part))]
    faults = [*(span.get("gross_errors") or ()), *(span.get("undecided") or ())]
    own = {*part.sensors, *[part.name] * (not part.is_stream)}
    if own & blamed_in(span):
        groups = ([fault["name"], *fault["equivalent_to"]] for fault in faults)
        said = [_suspicion(group, plant) for group in groups if own.intersection(group)]
        said += [f"The spans together point to {fault_name(n, plant)}." for n in span.get("pooled", ()) if n in own]
        blocks.append(Bullets(said, "Suspect"))
    for tag in part.sensors:
        measures, uom, soft = about[tag]
        rows = [("measures", measures)] * (measures != tag)
        if sensor := (span.get("sensors") or {}).get(tag):
            status = _STATUS.get(sensor["status"], sensor["status"].replace("_", " "))
            rows += [
                ("assumed" if soft else "reading", _amount(sensor["measured"], uom)),
                ("reconciled", _amount(sensor["reconciled"], uom)),
                ("test", f"{status}, " + ("unchecked" if sensor["test"] is None else f"{sensor['test']:.1f} sigma")),
            ]
            if size := sensor.get("detectable_bias"):
                rows.append(("a bias shows from", _amount(size, uom, 2)))
        blocks.append(pd.DataFrame(rows, columns=["assumption" if soft else "sensor", tag]).rename(columns=str))
    for name in part.variables:
        if variable := (span.get("variables") or {}).get(name):
            value = f"{interval(variable)} {variable['uom'] or ''}"
            kind = CLASSES[variable["class"]][1] + "; needs assumptions" * bool(variable.get("needs_soft"))
            rows = [("class", "assumed" if name in about and about[name][2] else kind)]
            rows += [("±", "95% interval")] * ("±" in value)
            if shares := span.get("rests_on", {}).get(name):
                sources = (f"{share:.0%} {tag}{' (assumed)' * about[tag][2]}" for tag, share in shares.items())
                rows.append(("rests on", "\n".join(sources)))
            blocks.append(pd.DataFrame(rows, columns=[name.removeprefix(f"{part.name}."), value]))
    return blocks


def _place(plant: Plant, part: Part) -> str:
    if not part.is_stream:
        return part.kind.replace("_", " ")
    topology = plant.topology
    at, units = topology.streams.index(part.name), [*topology.units, "outside"]
    kind = "A temporary stream" if part.name in plant.temporary else "A stream"
    return f"{kind} from {units[topology.source[at]]} to {units[topology.target[at]]}."


def _amount(value: float | None, uom: str, digits: int = 5) -> str:
    if value is None or not math.isfinite(value):
        return "none"
    return f"{rounded(float(f'{value:.{digits}g}'))} {uom}"
