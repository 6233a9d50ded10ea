"""Ranks the faults of many spans, and uses the spans together to tell look-alikes apart."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ...arrays import Indices
from ...records import GrossError, RecordNames, Records, Status
from .shapes import FEWEST_SPANS
from .shifts import find_shifts
from .trends import FEWEST_BLAMES, BiasTrend, beats, course_of, sizes_of, timeline

_CHANCE_TEST = 5.0  # no sound sensor's test goes this high


Errors = list[tuple[int, GrossError]]  # each with its span


class Blame(NamedTuple):
    span: int
    part: float
    error: GrossError
    pooled: bool  # only the spans together show it


@dataclass
class Finding:
    name: str
    share: float
    blames: list[Blame]
    equivalent_to: list[str]
    cleared: list[str]  # look-alikes in single spans that the spans together rule out
    course: BiasTrend | None
    by_chance: bool


def find_suspects(catalogue: RecordNames, records: Records, alpha: float) -> list[Finding]:
    """Most often blamed first. A span splits its blame evenly among the faults that explain it."""
    errors = [(span, error) for span, found in enumerate(records.gross_errors + records.undecided) for error in found]
    if not errors and len(records) < FEWEST_SPANS:  # most single requests end here, before any time is parsed
        return []
    order, hours = timeline(records)
    pooled = _pooled(catalogue, records, order, errors, alpha)
    if not errors and not pooled:
        return []
    solved = int((records.status != Status.failed).sum())
    blames, look_alikes = _blame(errors, pooled, set())
    chance = alpha / len(catalogue.sensors)

    def by_chance(name: str) -> bool:
        own, rate = blames[name], min(1.0, chance * (1 + len(look_alikes[name])))
        usual = solved >= FEWEST_SPANS and special.bdtrc(len(own) - 1, solved, rate) > chance / 10
        return usual and all(blame.error.test < _CHANCE_TEST and not blame.pooled for blame in own)

    lucky, column = set(filter(by_chance, blames)), {name: at for at, name in enumerate(catalogue.faults)}
    courses = {
        name: course
        for name in blames
        if name not in lucky
        if (course := course_of(records, column[name], order, hours, [blame.span for blame in blames[name]]))
    }
    # A leak may follow the load in any way, so no meter's pattern speaks against it.
    rivals = {name: course for name, course in courses.items() if name not in catalogue.leaks}
    beaten = {name: [o for o in look_alikes[name] if beats(rivals.get(name), rivals.get(o))] for name in blames}
    cleared = {other for others in beaten.values() for other in others}
    cleared |= _overshadowed(blames, column, records, order)
    blames, look_alikes = _blame(errors, pooled, cleared)
    findings = [
        Finding(
            name,
            sum(b.part for b in own) / solved,
            own,
            look_alikes[name],
            beaten[name],
            courses.get(name),
            name in lucky,
        )
        for name, own in blames.items()
    ]
    return sorted(findings, key=lambda finding: (-round(finding.share, 12), finding.name))


def _pooled(catalogue: RecordNames, records: Records, order: Indices, errors: Errors, alpha: float) -> Errors:
    """The spans that do not blame a fault by themselves, although the record shows that it was there."""
    if len(records) < FEWEST_SPANS:
        return []
    names, column = catalogue.faults, {name: at for at, name in enumerate(catalogue.faults)}
    scores: Any = np.hstack([records.bias / records.bias_sigma, records.leak / records.leak_sigma])[order]
    blamed = np.zeros(scores.shape, bool)
    for span, error in errors:
        blamed[span, [column[name] for name in (error.name, *error.equivalent_to)]] = True
    blamed = blamed[order]
    return [
        (
            int(order[at]),
            GrossError("", names[fault], np.nan, np.nan, abs(scores[at, fault]), [names[r] for r in rivals]),
        )
        for fault, rivals, spans in find_shifts(scores, blamed, alpha)
        for at in spans[~blamed[spans, fault]].tolist()
    ]


def _blame(errors: Errors, pooled: Errors, cleared: set[str]) -> tuple[dict[str, list[Blame]], dict[str, list[str]]]:
    """By name: the spans that blame it, and those that share the blame in at least half of them."""
    blames: dict[str, dict[int, Blame]] = defaultdict(dict)
    together: dict[str, Counter[str]] = defaultdict(Counter)
    for at, (span, error) in enumerate(errors + pooled):
        group = [error.name, *error.equivalent_to]
        group = [name for name in group if name not in cleared] or group
        for name in group:
            earlier = blames[name][span].part if span in blames[name] else 0.0
            blames[name][span] = Blame(span, min(1.0, earlier + 1 / len(group)), error, at >= len(errors))
            together[name].update(group)
    alike = {n: sorted(o for o, count in met.items() if o != n and 2 * count >= met[n]) for n, met in together.items()}
    return {name: list(own.values()) for name, own in blames.items()}, alike


def _overshadowed(blames: dict[str, list[Blame]], column: dict[str, int], records: Records, order: Indices) -> set[str]:
    """Faults that are nearly always blamed beside one whose conviction elsewhere carries over."""
    convicted = {name: _convicted(own, column[name], records, order) for name, own in blames.items()}

    def beside_one(blame: Blame) -> bool:
        return any(blame.span in convicted[other] for other in (blame.error.name, *blame.error.equivalent_to))

    return {name for name, own in blames.items() if not convicted[name] and np.mean(list(map(beside_one, own))) > 0.8}


def _convicted(blames: list[Blame], fault: int, records: Records, order: Indices) -> set[int]:
    """The spans that blame a fault alone, and those next to them where it has the same size and has not recovered."""
    alone = [blame.span for blame in blames if not (blame.error.equivalent_to or blame.pooled)]
    if len(alone) < max(FEWEST_BLAMES, len(blames) / 4):
        return set()
    size, sigma = sizes_of(records, fault)
    place, usual = np.argsort(order), np.median(size[alone])
    sound = np.cumsum(((np.abs(size) < abs(usual) / 4) & (abs(usual) > 4 * sigma))[order])
    shared, proven = np.array([blame.span for blame in blames]), np.sort(place[alone])
    following = np.searchsorted(proven, place[shared])
    carried = np.zeros(len(shared), bool)
    for nearest in (proven[np.maximum(following - 1, 0)], proven[np.minimum(following, len(proven) - 1)]):
        there = order[nearest]
        alike = np.abs(size[shared] - size[there]) < 0.25 * np.abs(size[there]) + 3 * np.hypot(
            sigma[shared], sigma[there]
        )
        carried |= alike & (np.abs(sound[place[shared]] - sound[nearest]) < FEWEST_BLAMES)
    return {*alone, *shared[carried].tolist()}
