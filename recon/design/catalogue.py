"""The candidates of a study: those that it lists and those that its catalogue yields, less the forbidden ones."""

from collections import Counter
from collections.abc import Iterator
from fnmatch import fnmatchcase
from typing import NamedTuple

from ..errors import InputError, did_you_mean, listing
from ..model.expressions import ExpressionError, Node, names_in, parse_value
from ..model.plant import Plant
from ..model.ports import ON_DEMAND
from .study import Candidate, DesignStudy

MOST_CANDIDATES = 5000


class Offered(NamedTuple):
    place: str  # in the study, for messages
    candidate: Candidate


def list_candidates(plant: Plant, study: DesignStudy) -> list[Offered]:
    problems: list[str] = []
    offered = [Offered(f"candidates[{at}]", candidate) for at, candidate in enumerate(study.candidates)]
    offered += _from_catalogue(plant, study, problems)
    offered = _allowed(plant, study, offered, problems)
    if len(offered) > MOST_CANDIDATES:
        raise InputError(
            f"There are {len(offered):,} candidates, and a study takes {MOST_CANDIDATES:,}. "
            "Narrow the catalogue with `streams`, or study one section of the plant."
        )
    installed = {tag: sensor for tag, sensor in plant.document.sensors.items() if tag in plant.measured}
    taken, uses = {*plant.document.sensors, *plant.measured}, Counter(candidate.name for _, candidate in offered)

    def unknown_sensor(place: str, tag: str) -> str:
        if tag in taken:
            return f"{place}: {tag} is a tank's gauge or a soft setting. Change it in the flowsheet instead."
        return f"{place}: there is no sensor '{tag}'.{did_you_mean(tag, installed) or ' Use a tag from `sensors`.'}"

    for place, candidate in offered:
        if candidate.name in taken or uses.pop(candidate.name, 0) > 1:
            problems.append(f"{place}: the name '{candidate.name}' is used twice. Give each sensor its own.")
        if (old := candidate.replaces) is None:
            continue
        if old not in installed:
            problems.append(unknown_sensor(f"{place}.replaces", old))
        elif parsed(plant, candidate.measures) not in (None, plant.measured[old]):
            problems.append(
                f"{place}.replaces: {old} measures {installed[old].measures}, and an upgrade must measure the same. "
                f"To move it, list {old} under `removable` instead."
            )
    problems += [unknown_sensor("removable", tag) for tag in study.removable if tag not in installed]
    if problems:
        raise InputError(*problems[:100])
    return offered


def parsed(plant: Plant, text: str) -> Node | None:
    """None for a mistake, which the flowsheet's own check reports."""
    try:
        return text if text in plant.quantities or stream_of(plant, text) else parse_value(text)
    except ExpressionError:
        return None


def _from_catalogue(plant: Plant, study: DesignStudy, problems: list[str]) -> Iterator[Offered]:
    streams = plant.topology.streams
    parts = {name: (q.stream, name[len(q.stream) + 1 :]) for name, q in plant.quantities.items() if q.stream}
    parts |= {f"{stream}.{part}": (stream, part) for stream in streams for part in ON_DEMAND}
    fixed = {name for name, quantity in plant.quantities.items() if quantity.value is not None}
    for at, kind in enumerate(study.catalogue):
        place = f"catalogue[{at}]"
        for pattern in kind.streams:
            if not any(_matches(stream, pattern) for stream in streams):
                hint = did_you_mean(pattern, streams) or " Name a stream of the flowsheet."
                problems.append(f"{place}.streams: no stream matches '{pattern}'.{hint}")
        fitting = [name for name, (_, part) in parts.items() if kind.quantity in (part, part.partition("[")[0])]
        if not fitting:
            known = list(dict.fromkeys(part for _, part in parts.values()))
            hint = did_you_mean(kind.quantity, known) or f" They have {listing(known) or 'nothing'}."
            problems.append(f"{place}.quantity: no stream has a '{kind.quantity}'.{hint}")
        keys = {key: value for key, value in kind if key not in ("name", "quantity", "streams")}
        for name in fitting:
            if name not in fixed and any(_matches(parts[name][0], p) for p in kind.streams):
                yield Offered(place, Candidate(name=f"{kind.name}@{name}"[:200], measures=name, **keys))


def _allowed(plant: Plant, study: DesignStudy, offered: list[Offered], problems: list[str]) -> list[Offered]:
    touched = [
        {candidate.name, *names, *(stream_of(plant, name) or name for name in names)}
        for _, candidate in offered
        for names in [list(names_in(parsed(plant, candidate.measures) or 0.0))]
    ]
    known = sorted({*plant.topology.streams, *plant.quantities}.union(*touched))
    banned: set[str] = set()
    for at, pattern in enumerate(study.forbidden):
        if not (found := [name for name in known if _matches(name, pattern)]):
            hint = did_you_mean(pattern, known) or " Correct it, or remove it."
            problems.append(f"forbidden[{at}]: no stream, variable or candidate matches '{pattern}'.{hint}")
        banned.update(found)
    return [entry for entry, names in zip(offered, touched, strict=True) if banned.isdisjoint(names)]


def stream_of(plant: Plant, name: str) -> str | None:
    """Also for a variable that a stream only gains once it is measured."""
    if name in plant.quantities:
        return plant.quantities[name].stream
    stream, _, part = name.rpartition(".")
    return stream if part in ON_DEMAND and f"{stream}.flow" in plant.quantities else None


def _matches(name: str, pattern: str) -> bool:
    """Brackets are part of names here."""
    return fnmatchcase(name, pattern.replace("[", "[[]"))
