"""What to tell a technician about each suspect."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import special

from ..arrays import Floats
from ..errors import listing
from ..gross_errors.over_time.shapes import FEWEST_SPANS
from ..gross_errors.over_time.suspects import Finding
from ..gross_errors.over_time.trends import BiasTrend
from ..records import RecordNames, Records, Status
from .text import counted

_TOO_MANY = (
    "So many sensors are seldom wrong at once. First check the flowsheet's streams, its units of measure and its "
    'tolerances: 2 is an amount, and "2%" a share.'
)


class Suspect(NamedTuple):
    name: str
    kind: str  # bias, leak, or assumption for a soft sensor
    share: float  # of the solved spans, with each span's blame split among the faults that explain it
    equivalent_to: list[str]
    pattern: str | None  # offset, gain, load, drift, erratic or chance; None with too few spans
    size: float  # the usual bias, in the sensor's units, or leak
    percent: float  # of the true value
    since: str | None  # the span where it began, if that is within the record
    until: str | None
    advice: str


def describe(findings: list[Finding], catalogue: RecordNames, records: Records) -> list[Suspect]:
    sized = {finding.name: _sized(finding, catalogue, records) for finding in findings}
    faults, solved = {name: s.advice for name, s in sized.items()}, int((records.status != Status.failed).sum())
    suspects = []
    for finding, suspect in zip(findings, sized.values(), strict=True):
        often = f"{len(finding.blames):,} of {counted(solved, 'span')}" if solved > 1 else "this span"
        if finding.by_chance:
            called = _called(finding.name, catalogue)
            advice = f"No action on {called}: it was blamed in {often}, which chance alone would do."
        else:
            advice = _sentence(finding, catalogue, suspect, faults, often) + _caveats(finding, records)
        suspects.append(suspect._replace(advice=advice))
    return suspects


def _sized(finding: Finding, catalogue: RecordNames, records: Records) -> Suspect:
    """Its `advice` is as yet only what it does, such as "reads 3 t/h high"."""
    name, course, spans = finding.name, finding.course, [blame.span for blame in finding.blames]
    kind = "leak" if name in catalogue.leaks else "assumption" if name in catalogue.soft else "bias"
    if kind == "leak":
        sizes = records.leak[spans, catalogue.leaks.index(name)].astype(float)
        true, uom = np.full(len(spans), np.nan), catalogue.flow_uom
    else:
        sensor = catalogue.sensors.index(name)
        sizes, uom = records.bias[spans, sensor].astype(float), catalogue.sensor_uom[sensor]
        true = records.measured[spans, sensor] - sizes
    since = until = None
    if course and course.pattern.kind != "erratic":
        sizes, true = course.bias, course.true if kind != "leak" else np.full(len(course.bias), np.nan)
        first, last = (records.start[span] or records.id[span] for span in course.spans[[0, -1]])
        since, until = first if course.began else None, last if course.ended else None
    size, percent = _median(sizes), _median(100 * sizes / np.where(true > 0, true, np.nan))
    pattern = "chance" if finding.by_chance else course.pattern.kind if course else None
    if kind == "leak":
        fault = f"{'loses' if size > 0 else 'gains'} about {_amount(size, uom)} that no stream accounts for"
    else:
        fault = _fault(course, size, percent, uom)
    fault += "".join(f" {word} {_moment(at)}" for word, at in (("since", since), ("until", until)) if at)
    return Suspect(name, kind, finding.share, finding.equivalent_to, pattern, size, percent, since, until, fault)


def in_brief(suspects: Iterable[Suspect]) -> list[str]:
    """The advice that calls for action, once for each group of look-alikes."""
    sentences, said = [], set[str]()
    for suspect in suspects:
        if suspect.pattern != "chance" and suspect.name not in said:
            sentences.append(suspect.advice)
            said.update(suspect.equivalent_to)
    return sentences


def what_to_do(suspects: list[Suspect], findings: list[Finding], records: Records, alpha: float) -> list[str]:
    """The suspects, then the spans that no suspect accounts for."""
    advice, explained = in_brief(suspects), np.zeros(len(records), bool)
    if len(advice) >= max(4, np.isfinite(records.test).any(axis=0).sum() / 3):
        advice.insert(0, _TOO_MANY)
    for finding in (finding for finding in findings if not finding.by_chance):
        # A span that still fails after a removal has something else wrong with it.
        explained[[b.span for b in finding.blames if b.error not in records.gross_errors[b.span]]] = True
    failing = (records.status == Status.inconsistent) & ~explained
    by_chance = special.bdtrc(failing.sum() - 1, len(records), alpha) > 0.01 and len(records) >= FEWEST_SPANS
    by_chance &= (records.objective[failing] < 2 * records.chi2_limit[failing]).all()
    for spans, meaning in (
        (
            failing & ~by_chance,
            "the balances do not close. Look for a missing stream, or tolerances that are too tight",
        ),
        (records.status == Status.failed, "there is no solution. Each one's message says why"),
        (records.status == Status.unchecked, "no reading is checked by another. `recon check` shows what is redundant"),
    ):
        if spans.any():
            advice.append(f"In {spans.sum():,} of {counted(len(records), 'span')} {meaning}.")
    return advice


def _sentence(finding: Finding, catalogue: RecordNames, suspect: Suspect, faults: dict[str, str], often: str) -> str:
    name, kind, fault = finding.name, suspect.kind, faults[finding.name]
    if finding.equivalent_to:
        group = listing(_called(member, catalogue) for member in [name, *finding.equivalent_to])
        text = f"Check {group}: they cannot be told apart, and one of them is at fault in {often}."
        sized = [name, *finding.equivalent_to] if len(finding.equivalent_to) == 1 else [name]
        text += "".join(f" If it is {member}, it {faults[member]}." for member in sized if member in faults)
    elif kind == "leak":
        text = f"Look for a leak or an unmetered stream at {name}: it {fault} (seen in {often})."
    elif kind == "assumption":
        text = f"Revise {name}, which is an assumption and not an instrument: it {fault} (seen in {often})."
    else:
        verb = "Review the data of" if suspect.until else "Check"
        text = f"{verb} {name}: it {fault} (seen in {often})."
    if finding.course and finding.course.pattern.kind == "load":
        text += " The imbalance depends on load, so check the calibration over the whole range."
    return text + f" The spans together rule out {listing(finding.cleared)}." * bool(finding.cleared)


def _caveats(finding: Finding, records: Records) -> str:
    blames, text = finding.blames, ""
    proven = [blame for blame in blames if not blame.pooled]
    if 2 * len(proven) < len(blames):
        text += " It shows only in the spans together, so the values of most of them still include its error."
    removals = [blame for blame in proven if blame.error in records.gross_errors[blame.span]]
    wrong = [blame.error.name for blame in removals if blame.error.name not in (finding.name, *finding.equivalent_to)]
    if wrong:
        others = listing(sorted(set(wrong)))
        text += f" In {counted(len(wrong), 'span')} {others} took the blame instead, so the values there may be off."
    units = Counter(records.rival_leak[blame.span] for blame in proven).most_common(1)
    if units and units[0][0] and 2 * units[0][1] > len(blames):
        text += (
            f" But first look for a leak or an unmetered stream at {units[0][0]}: that alone would explain the data."
        )
    unsolved = sum(records.status[b.span] == Status.inconsistent and not records.undecided[b.span] for b in removals)
    if unsolved > 0.75 * len(blames):
        text += " The balances do not close even without it, so check the flowsheet and its units of measure first."
    return text


def _fault(course: BiasTrend | None, size: float, percent: float, uom: str | None) -> str:
    usual = f"reads {_off(size, uom)}" + f" ({abs(percent):.2g}%)" * bool(0.05 < abs(percent) < 99.5)
    kind = course.pattern.kind if course else "gain"
    if -101 < percent < -99.95 and kind != "erratic":
        return f"reads zero instead of about {_amount(size, uom)}"
    if (kind == "gain" or (kind == "offset" and course and course.pattern.gain_possible)) and (
        percent > 150 or -99.95 <= percent < -60
    ):
        return f"reads {_amount(1 + percent / 100, None)} times the true value, as if in another unit of measure"
    if course is None:
        return usual
    known = np.flatnonzero(np.isfinite(course.true))
    match course.pattern.kind:
        case "offset":
            return usual + (", an offset or a gain error" if course.pattern.gain_possible else ", a constant offset")
        case "gain" if np.isfinite(percent):
            return f"reads {abs(percent):.3g}% {'high' if percent > 0 else 'low'} at any load, a gain error"
        case "load":
            ends = known[[course.true[known].argmin(), course.true[known].argmax()]]
            low, high = (f"{_off(course.bias[at], uom)} at {_amount(course.true[at], uom, signed=True)}" for at in ends)
            return f"reads {low} but {high}"
        case "drift":
            return f"has drifted from {_off(course.bias[known[0]], uom)} to {_off(course.bias[known[-1]], uom)}"
    return f"is erratic, and when wrong it typically {usual}"


def _called(name: str, catalogue: RecordNames) -> str:
    return f"{name} (for a leak)" if name in catalogue.leaks else name


def _off(size: float, uom: str | None) -> str:
    return f"{_amount(size, 'percentage points' if uom == '%' else uom)} {'high' if size > 0 else 'low'}"


def _amount(size: float, uom: str | None, signed: bool = False) -> str:
    number = f"{float(f'{size if signed else abs(size):.3g}'):,.12g}"
    return number + ("" if not uom else uom if uom == "%" else f" {uom}")


def _moment(label: str) -> str:
    is_time = len(label) > 15 and label[10] == "T" and label[:4].isdigit()
    return label[:16].replace("T", " ") if is_time else f"span {label}"


def _median(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else np.nan
