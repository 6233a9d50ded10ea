"""What the drawing says about each unit and stream."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from ..model.expressions import names_in
from ..model.plant import Plant
from ..results.quality import COVERAGE_95
from ..results.text import with_sigma

Span = Mapping[
    str, Any
]  # one of the `results` of `POST /reconcile`; `pooled` names the faults in it that only many spans show
CLASSES = {
    "redundant": ("●", "measured and checked"),
    "nonredundant": ("○", "measured, unchecked"),
    "observable": ("◇", "calculated"),
    "fixed": ("■", "fixed"),
    "unobservable": ("?", "cannot be known"),
}
ASSUMED = ("≈", "calculated from assumptions")
SUSPECT, NEW = "▲", "+"
_MOST_TAGS = 3


@dataclass
class Part:
    """A unit or a stream, with the variables and sensors that belong to it."""

    name: str
    kind: str  # "stream", or the unit's
    variables: list[str]
    sensors: list[str]
    is_stream: bool = False


@dataclass
class Label:
    name: str
    value: str
    tags: list[tuple[str, str]]  # each with its style: suspect, new or sensor
    state: str  # suspect, new, closed, unknown or plain


def parts_of(plant: Plant) -> list[Part]:
    """The units, then the streams, and last whatever belongs to neither."""
    topology = plant.topology
    units = {name: Part(name, plant.document.units[name].kind, [], []) for name in topology.units}
    streams = {name: Part(name, "stream", [], [], True) for name in topology.streams}
    rest = Part("Other variables", "", [], [])
    owner: dict[str, Part] = defaultdict(lambda: rest)
    for name, quantity in plant.quantities.items():
        unit = units.get(name.partition("[")[0].rpartition(".")[0], rest)
        owner[name] = streams.get(quantity.stream or "", unit)
        owner[name].variables.append(name)
    for tag, node in plant.measured.items():
        for part in {id(owner[name]): owner[name] for name in names_in(node)}.values():
            part.sensors.append(tag)
    return [*units.values(), *streams.values(), rest]


def blamed_in(span: Span) -> set[str]:
    faults = [*(span.get("gross_errors") or ()), *(span.get("undecided") or ())]
    return {name for fault in faults for name in (fault["name"], *fault["equivalent_to"])} | {*span.get("pooled", ())}


def interval(estimate: Mapping[str, Any]) -> str:
    """The value with its 95% interval."""
    if estimate.get("value") is None:
        return "unknown"
    return with_sigma(estimate["value"], COVERAGE_95 * (estimate.get("sigma") or 0.0))


def label(
    part: Part, plant: Plant, span: Span, suspects: Collection[str], new: Collection[str], soft: set[str]
) -> Label:
    """Soft sensors are assumptions, and so are listed only when they are in doubt."""
    styles = {t: "suspect" if t in suspects else "new" if t in new else "sensor" for t in part.sensors}
    styles = {tag: style for tag, style in styles.items() if tag not in soft or style != "sensor"}
    marks = {"suspect": f"{SUSPECT} ", "new": f"{NEW} ", "sensor": ""}
    tags = [
        (marks[style] + (f"assumed {tag.removeprefix(part.name + '.')}" if tag in soft else tag), style)
        for tag, style in sorted(styles.items(), key=lambda item: list(marks).index(item[1]))
    ]
    if not part.is_stream and part.name in suspects and part.name not in plant.measured:
        tags.insert(0, (f"{SUSPECT} leak?", "suspect"))
    state = tags[0][1] if tags and tags[0][1] != "sensor" else "plain"
    if len(tags) > _MOST_TAGS:
        tags[_MOST_TAGS - 1 :] = [(f"and {len(tags) - _MOST_TAGS + 1} more", "sensor")]
    flow = (span.get("variables") or {}).get(f"{part.name}.flow") if part.is_stream else None
    if flow is None:
        return Label(part.name, "", tags, state)
    mark = _mark(part, flow, span, soft)
    if flow["class"] == "fixed" and flow["value"] == 0:
        value, quiet = "closed" if part.name in plant.temporary else "no flow", "closed"
    elif flow["value"] is None:
        value, quiet = f"{mark} unknown", "unknown"
    else:
        value, quiet = f"{mark} {interval(flow)}", "plain"
    return Label(part.name, value, tags, quiet if state == "plain" else state)


def _mark(part: Part, flow: Mapping[str, Any], span: Span, soft: set[str]) -> str:
    """A meter of volume or dry flow measures the stream's flow too, though the variable counts as calculated."""
    if f"{part.name}.flow" in soft:
        return ASSUMED[0]
    if flow["class"] == "observable":
        for name in part.variables:
            own = span["variables"].get(name, {}).get("class")
            if name.endswith("_flow") and name not in soft and own in ("redundant", "nonredundant"):
                return CLASSES[own][0]
        if flow.get("needs_soft") or (flow.get("soft_share") or 0.0) > 0.5:
            return ASSUMED[0]
    return CLASSES[flow["class"]][0]
