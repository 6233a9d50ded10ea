"""Ranks the faults of many spans, and uses the spans together to tell look-alikes apart."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ..analysis.patterns import FEWEST_SPANS, Pattern, fit_pattern
from ..analysis.shifts import find_shifts
from ..arrays import Floats, Indices
from .records import Catalogue, GrossError, Records, Status

_DECISIVE = 25.0  # chi-square by which one sensor's pattern has to beat another's
_FEWEST_BLAMES = 3  # spans, before a pattern is named
_CHANCE_TEST = 5.0  # no sound sensor's test goes this high


Errors = list[tuple[int, GrossError]]  # each with its span


class Blame(NamedTuple):
    span: int
    part: float
    error: GrossError
    pooled: bool  # only the spans together show it


@dataclass
class Course:
    """A sensor's supposed bias from span to span, in time order and in its own units."""

    spans: Indices  # those from its onset to its end
    bias: Floats  # by the pattern
    sigma: float  # of that
    true: Floats  # the reading less the bias
    pattern: Pattern
    began: bool  # within the record
    ended: bool


@dataclass
class Finding:
    name: str
    share: float
    blames: list[Blame]
    equivalent_to: list[str]
    cleared: list[str]  # look-alikes in single spans that the spans together rule out
    course: Course | None
    by_chance: bool


def find_suspects(catalogue: Catalogue, records: Records, alpha: float) -> list[Finding]:
    """Most often blamed first. A span splits its blame evenly among the faults that explain it."""
    order, hours = _timeline(records)
    errors = [(span, error) for span, found in enumerate(records.gross_errors + records.undecided) for error in found]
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
        if (course := _course(records, column[name], order, hours, [blame.span for blame in blames[name]]))
    }
    # A leak may follow the load in any way, so no meter's pattern speaks against it.
    rivals = {name: course for name, course in courses.items() if name not in catalogue.leaks}
    beaten = {name: [o for o in look_alikes[name] if _beats(rivals.get(name), rivals.get(o))] for name in blames}
    cleared = {other for others in beaten.values() for other in others} | _overshadowed(blames)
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


def _pooled(catalogue: Catalogue, records: Records, order: Indices, errors: Errors, alpha: float) -> Errors:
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


def _overshadowed(blames: dict[str, list[Blame]]) -> set[str]:
    """Faults that are nearly always blamed beside one that other spans convict alone."""
    alone = {name: sum(not (b.error.equivalent_to or b.pooled) for b in own) for name, own in blames.items()}
    convicted = {name for name, count in alone.items() if count >= max(_FEWEST_BLAMES, len(blames[name]) / 4)}
    return {
        name
        for name, own in blames.items()
        if name not in convicted
        if np.mean([not convicted.isdisjoint([b.error.name, *b.error.equivalent_to]) for b in own]) > 0.8
    }


def _timeline(records: Records) -> tuple[Indices, Floats]:
    """The spans in time order, and each one's hour. Without times, they are taken as given, one apart."""
    if not all(records.start):
        return np.arange(len(records)), np.arange(len(records), dtype=float)
    times = pd.to_datetime(pd.Index(records.start), utc=True, format="ISO8601", errors="coerce")
    hours = np.nan_to_num(((times - times.min()) / pd.Timedelta(hours=1)).to_numpy())
    return np.argsort(hours, kind="stable"), hours


def _course(records: Records, fault: int, order: Indices, hours: Floats, blamed: list[int]) -> Course | None:
    if (unit := fault - records.bias.shape[1]) >= 0:
        bias, sigma = (array[order, unit].astype(float) for array in (records.leak, records.leak_sigma))
        measured, adjustment = np.ones(len(order)), 0 * bias * sigma
    else:
        measured, bias, sigma = (
            array[order, fault].astype(float) for array in (records.measured, records.bias, records.bias_sigma)
        )
        # The value with this sensor trusted: unlike the reading, its noise is independent of the bias's.
        adjustment = bias * (records.reading_sigma[order, fault] / sigma) ** 2
    known, is_blamed = np.isfinite(adjustment), np.isin(order, blamed)
    if known.sum() < FEWEST_SPANS or (known & is_blamed).sum() < _FEWEST_BLAMES:
        return None
    level = measured - np.where(known, adjustment, np.median(adjustment[known]))

    end = int(np.flatnonzero(is_blamed)[-1]) + 1
    after, usual = known & (np.arange(len(order)) >= end), float(np.median(np.abs(bias[known & is_blamed])))
    ended = after.sum() >= FEWEST_SPANS and abs(np.average(bias[after], weights=sigma[after] ** -2.0)) < usual / 4
    whole = fit_pattern(bias[known], sigma[known], level[known], hours[order][known])
    pattern, used = whole, np.flatnonzero(known)
    if ended and (before := np.flatnonzero(known & ~after)).size >= FEWEST_SPANS:
        part = fit_pattern(bias[before], sigma[before], level[before], hours[order][before])
        if part.explained > whole.explained:
            pattern, used = part, before
    ended = pattern is not whole
    during = slice(used[pattern.onset] if pattern.onset else 0, end if ended else None)
    fitted = pattern.at(level[during], hours[order][during])
    scatter = max(1.0, pattern.misfit / len(used))
    doubt = float(np.sqrt(2 * scatter / (sigma[used[pattern.onset :]] ** -2.0).sum()))
    return Course(
        order[during],
        fitted,
        doubt,
        measured[during] - fitted,
        pattern._replace(misfit=pattern.misfit / len(used)),
        pattern.onset > 0,
        ended,
    )


def _beats(course: Course | None, other: Course | None) -> bool:
    """Whether one sensor's fault fits every span, and another's leaves far more unexplained."""
    if course is None or other is None or course.pattern.kind == "erratic" or course.pattern.misfit > 3.0:
        return False
    lead = course.pattern.explained - other.pattern.explained
    return lead > max(_DECISIVE, course.pattern.misfit * len(course.spans))
