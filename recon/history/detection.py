"""Decides, row by row, whether the plant is steady: chooses key tags, runs a detector on each, and counts votes."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import timedelta
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field

from ..arrays import Flags, Floats, any_per_span
from ..errors import InputError
from ..progress import Progress
from ..schema import Schema, validate
from . import detectors, drift
from .cleaning import Cleaning, at_rest, changes_in, filled, frozen_in, longest_gap
from .noise import find_normal, robust_sd
from .preparation import Prepared, regular
from .reading.history import History
from .synchronisation import is_switch
from .timing import (
    FEWEST_IN_WINDOW,
    Duration,
    column,
    covered,
    require_tags,
    round_duration,
    runs,
    spell,
    step_of,
    tracked,
    usual_window,
)

Method = Literal["drift", "kelly", "pca", "cao-rhinehart", "wavelet"]
Share = Annotated[float, Field(gt=0, le=1)]
Sds = Annotated[
    dict[str, Annotated[float, Field(gt=0, lt=1e20)]],
    BeforeValidator(lambda given: given.to_dict() if isinstance(given, pd.Series) else given),  # as from frame.std()
]
_DEFAULTS: dict[str, dict[str, float]] = {
    "drift": {"alpha": 0.005},
    "kelly": {"alpha": 0.05, "cutoff": 0.9},
    "pca": {"alpha": 0.01, "cutoff": 0.93},
    "cao-rhinehart": {"ratio_limit": 2.5},
    "wavelet": {"ratio_limit": 2.5},
}


class Detection(Schema):
    method: Method = Field(default="drift", description="`drift` copes with autocorrelated noise.")
    key_tags: list[str] = Field(default_factory=list, description="The tags that decide. Default: all live ones.")
    sections: dict[str, list[str]] = Field(
        default_factory=dict, description="Key tags by section. The plant is steady when every section is."
    )
    window: Duration | None = Field(default=None, description="Three to five of the plant's time constants.")
    windows: dict[str, Duration] = Field(default_factory=dict, description="Key tags' own windows.")
    scatter: Sds = Field(
        default_factory=dict, description="By tag, its sd in normal operation. Default: learnt from the record."
    )
    agreement: Share | None = Field(default=None, description="The share of a section's key tags that must be steady.")
    excuse_missing: bool | None = Field(
        default=None, description="A frozen or missing key tag has no vote, while most others have one."
    )
    alpha: float | None = Field(default=None, ge=1e-12, lt=1, description="The false-alarm rate over all key tags.")
    cutoff: Share | None = Field(default=None, description="kelly, pca: the share of a window's points that must pass.")
    ratio_limit: float | None = Field(default=None, gt=1, description="cao-rhinehart, wavelet: the highest ratio.")


class _Sigmas(Schema):
    sigmas: Sds


@dataclass(eq=False)
class Steadiness:
    steady: "pd.Series[bool]"
    by_tag: pd.DataFrame
    """Each key tag's own verdict. With `pca`, that of its section."""
    by_section: pd.DataFrame
    tags: pd.DataFrame
    """By key tag: the `scatter` used, the shares of running time `steady`, `frozen` and `missing`, the `cause`
    of the rest, and whether the tag `wanders` so smoothly that a scatter learnt from it is doubtful."""
    _options: Detection

    @property
    def options(self) -> dict[str, Any]:
        """With the defaults filled in."""
        return self._options.model_dump(mode="json")


class _Record:
    """Gives each tag as a detector should see it: NaN wherever nothing may be concluded from it."""

    def __init__(self, data: pd.DataFrame | Prepared) -> None:
        self._prepared = data if isinstance(data, Prepared) else None
        self.frame = data.frame if isinstance(data, Prepared) else data
        self.step = data.step if isinstance(data, Prepared) else step_of(data)
        self.running: Flags = data.running if isinstance(data, Prepared) else any_per_span(data.notna().to_numpy())
        self._frozen: dict[str, Flags] = {}

    def frozen(self, tag: str) -> Flags:
        if self._prepared:
            return self._prepared.frozen[tag].to_numpy()
        if tag not in self._frozen:
            self._frozen[tag] = frozen_in(column(self.frame, tag), self.step, Cleaning())
        return self._frozen[tag]

    def resting(self, tag: str) -> Flags:
        frozen = self.frozen(tag)
        return frozen & at_rest(column(self.frame, tag)) if frozen.any() else frozen

    def live(self, tag: str) -> Floats:
        values = column(self.frame, tag)
        return np.where(self.running & ~self.frozen(tag) & np.isfinite(values), values, np.nan)


def detect(
    data: History | pd.DataFrame | Prepared,
    *,
    sigmas: Mapping[str, float] | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Steadiness:
    """Which rows of a regular table are steady. Frozen and missing rows, and shutdowns, never are.

    `options` are a study's `steady`, such as `key_tags`, `window` and `scatter`. Movement well within a sensor's
    accuracy, given by tag in `sigmas`, is let pass.
    """
    accuracy = validate(_Sigmas, {"sigmas": {} if sigmas is None else sigmas}).sigmas
    return detect_among(None, regular(data), validate(Detection, options), accuracy, progress)


def detect_among(
    candidates: Iterable[str] | None,
    data: pd.DataFrame | Prepared,
    options: Detection,
    sigmas: Mapping[str, float],
    progress: Progress | None,
) -> Steadiness:
    """Default key tags come from `candidates`, or else from all tags."""
    record = _Record(data)
    require_tags("sigmas", sigmas, record.frame.columns)
    used = _settled(record, options, candidates)
    index, tags, running = record.frame.index, used.key_tags, record.running
    each = 1 - (1 - (used.alpha or 0.05)) ** (1 / max(len(tags), 1))  # Šidák
    steady, alive = ({tag: np.zeros(len(index), bool) for tag in tags} for _ in range(2))
    rows = {}
    for tag in tracked("Finding steady states", tags, progress):
        values, window = record.live(tag), _rows(used.windows.get(tag, used.window), record)
        alive[tag] = ~np.isnan(values)
        values = values if isinstance(data, Prepared) else filled(values, longest_gap(record.step))
        verdict = _judge(values, window, each, used, used.scatter.get(tag), sigmas.get(tag, 0.0))
        steady[tag] = verdict.steady & alive[tag]
        frozen = record.frozen(tag) & running
        shares = np.array([frozen.sum(), (running & ~alive[tag] & ~frozen).sum()]) / max(running.sum(), 1)
        rows[tag] = (verdict.scatter, *shares, "drift" if verdict.drifting else "spread", verdict.wandering)
        if used.excuse_missing:  # scraps of data shorter than a window say nothing either way
            alive[tag] &= _in_long_stretch(values, window)

    sections = {name: members for name, members in used.sections.items() if members}
    if rest := [tag for tag in tags if not any(tag in members for members in sections.values())]:
        sections["other key tags" if sections else "plant"] = rest
    by_section = {}
    for name, members in sections.items():
        if used.method == "pca":
            table = np.array([record.live(tag) for tag in members])
            together = detectors.pca(table, _rows(used.window, record), used.alpha or 0.01, used.cutoff or 0.93)
            steady |= dict.fromkeys(members, together)
        by_section[name] = _vote(members, steady, alive, record, used)

    summary = pd.DataFrame.from_dict(
        rows, "index", columns=["scatter", "frozen", "missing", "cause", "wanders"]
    ).rename_axis("tag")
    summary.insert(1, "steady", [steady[tag].sum() / max(running.sum(), 1) for tag in tags])
    for cause in ("missing", "frozen"):
        summary.loc[summary[cause] > (1 - summary["steady"]) / 2, "cause"] = cause
    plant = np.logical_and.reduce([running & bool(tags), *by_section.values()])
    own, joint = (pd.DataFrame(table, index, copy=False) for table in (steady, by_section))
    return Steadiness(pd.Series(plant, index, bool, "steady"), own, joint, summary, used)


def suggest(data: pd.DataFrame | Prepared, options: Detection) -> Detection:
    """The options that `detect` would use."""
    return _settled(_Record(data), options, None)


def _judge(
    values: Floats, window: int, alpha: float, used: Detection, scatter: float | None, accuracy: float
) -> drift.Verdict:
    if window > len(values):
        return drift.Verdict(np.zeros(len(values), bool), scatter or np.nan, True)
    if used.method == "drift":
        return drift.judge(values, window, alpha, scatter, accuracy)
    if used.method == "kelly":
        steady = detectors.kelly(values, window, alpha, used.cutoff or 0.9, scatter)
    elif used.method == "cao-rhinehart":
        steady = detectors.cao_rhinehart(values, used.ratio_limit or 2.5)
    elif used.method == "wavelet":
        steady = detectors.korbel(values, window, used.ratio_limit or 2.5)
    else:  # pca judges a section's tags together
        steady = np.zeros(len(values), bool)
    return drift.Verdict(steady, scatter or find_normal(values, window).scatter, True)


def _in_long_stretch(values: Floats, window: int) -> Flags:
    starts, stops = runs(~np.isnan(values))
    long = stops - starts >= window
    return covered(starts[long], stops[long], len(values))


def _vote(
    tags: list[str], steady: dict[str, Flags], alive: dict[str, Flags], record: _Record, used: Detection
) -> Flags:
    ayes, present, resting = np.zeros((3, len(record.running)), np.int32)
    for tag in tags:
        ayes += steady[tag] & alive[tag]
        present += alive[tag]
        resting += record.resting(tag)
    share = (used.agreement or 1.0) - 1e-9
    if used.excuse_missing:  # the meter of a closed line is not even absent
        return (ayes >= share * present) & (2 * present > len(tags) - resting)
    return ayes >= share * len(tags)


def _rows(window: timedelta | None, record: _Record) -> int:
    return round((window or usual_window(record.step)) / record.step)


def _settled(record: _Record, options: Detection, candidates: Iterable[str] | None) -> Detection:
    named = list(dict.fromkeys([*options.key_tags, *(tag for tags in options.sections.values() for tag in tags)]))
    for place, tags in (("key_tags", named), ("windows", options.windows), ("scatter", options.scatter)):
        require_tags(place, tags, record.frame.columns)
    for place, window in [("window", options.window), *((f"windows.{t}", w) for t, w in options.windows.items())]:
        if window and _rows(window, record) < FEWEST_IN_WINDOW:
            raise InputError(
                f"{place}: {spell(window)} holds fewer than {FEWEST_IN_WINDOW} rows at a step of {spell(record.step)}. "
                f"Give at least {spell(FEWEST_IN_WINDOW * record.step)}, or use fixed periods, as in --period 1h."
            )
    offered = list(record.frame.columns if candidates is None else candidates)
    tags = named or _live_tags(record, offered, _rows(options.window, record))
    defaults = _DEFAULTS[options.method] | {
        "window": options.window or _window(record, tags),
        "agreement": 1.0 if named or len(tags) < 20 else 0.95,  # of many tags, some are always moving
        "excuse_missing": not named,
    }
    unset = {key: value for key, value in defaults.items() if getattr(options, key) is None}
    return options.model_copy(update=unset | {"key_tags": tags})


def _live_tags(record: _Record, offered: list[str], window: int) -> list[str]:
    """The tags that can show a transient: alive for most of the time, and changing several times in a window."""
    grades = {}
    for tag in offered:
        values = record.live(tag)
        known = values[~np.isnan(values)]
        moves = np.count_nonzero(changes_in(known))
        tests = (
            len(known) > 0 and not is_switch(known),
            2 * len(known) > record.running.sum(),
            moves * window >= 3 * len(known),
        )
        grades[tag] = int(np.cumprod(np.array(tests)).sum())
    best = max(grades.values(), default=0)
    return [tag for tag, grade in grades.items() if grade == best]


def _window(record: _Record, tags: list[str]) -> timedelta:
    """The usual one for the step: longer if the noise has a long memory, and shorter if the record is short."""
    memories = []
    for tag in tags[:: 1 + len(tags) // 20]:
        values = record.live(tag)[record.running][:50_000]
        one, two = (robust_sd(values[lag:] - values[:-lag]) for lag in (1, 2))
        phi = (two / one) ** 2 - 1 if one else 0.0
        memories.append(-1 / np.log(phi) if 0 < phi < 0.97 else 0.0)
    usual = usual_window(record.step) / record.step
    rows = min(max(usual, min(3 * float(np.median(memories or [0])), 1.5 * usual)), record.running.sum() / 8)
    return max(round(round_duration(rows * record.step) / record.step), FEWEST_IN_WINDOW) * record.step
