"""Finds the faults that last, from the results of recent windows.

Only windows that share no reading are counted, so one bad stretch of readings is flagged once. For a sensor or a leak:

    checked  = the number of windows that could check it
    flagged  = the number that flag it, by its name or as an equivalent of another fault
    agreeing = flagged, less the windows whose fault has the rarer sign

It is a *suspect* if agreeing >= 3 and agreeing > checked / 2.

A sensor's adjustments, reading minus reconciled value, can show an offset that is too small to be flagged:

    adjustment = median of the adjustments
    spread     = 1.4826 median |each adjustment - adjustment|

The adjustment is *persistent* if |adjustment| > 3 spread. A biased meter's neighbours are adjusted too, so that alone
makes no suspect.
"""

from dataclasses import dataclass
from statistics import median

from pydantic import BaseModel, Field

from ..history.signals import SD_PER_MEDIAN_DEVIATION
from .result import WindowResult

# One bad stretch of readings can reach into two windows. Three are also the fewest that give a spread.
_MIN_WINDOWS = 3
_PERSISTENT_SPREADS = 3  # the usual three-sigma rule


class TrackedBias(BaseModel):
    """What the recent windows say about one sensor or leak."""

    name: str
    windows: int = Field(description="The recent windows in which it could be checked.")
    blamed: int = Field(description="Those that flag it, alone or with its equivalents.")
    suspect: bool = Field(description="It was flagged, in one direction, in most of them.")
    size: float | None = Field(description="The median fault, where it was flagged by name.")
    equivalent_to: list[str]
    adjustment: float | None = Field(description="The median of reading minus estimate.")
    spread: float | None = Field(description="The adjustments' normalised median absolute deviation.")
    persistent: bool = Field(description="The adjustment is beyond three spreads. A neighbour may be the cause.")


# The fields of these two classes are keys of the stored memory.
@dataclass
class FlaggedFault:
    """A fault that one window flags."""

    size: float | None  # None if it is flagged only as an equivalent of another
    group: list[str]  # the fault that the result names, and then its equivalents


@dataclass
class WindowEvidence:
    """What one reconciled window says about faults."""

    faults: dict[str, FlaggedFault]  # by sensor or leaking unit
    adjustments: dict[str, float]  # reading minus reconciled value, by the tag of each sensor that could be checked


def evidence_of(result: WindowResult) -> WindowEvidence:
    """Return the faults that a window's result flags, and the adjustments of its sensors."""
    faults: dict[str, FlaggedFault] = {}
    for fault in result.faults():
        group = [fault.name, *fault.equivalent_to]
        for name in fault.equivalent_to:
            faults.setdefault(name, FlaggedFault(size=None, group=group))
        faults[fault.name] = FlaggedFault(size=fault.size, group=group)

    adjustments = {}
    for tag, sensor in result.sensors().items():
        if sensor.test is not None and sensor.measured is not None and sensor.reconciled is not None:
            adjustments[tag] = sensor.measured - sensor.reconciled
    return WindowEvidence(faults=faults, adjustments=adjustments)


def track_biases(windows: list[WindowEvidence]) -> list[TrackedBias]:
    """Sum up the evidence on each sensor and leak.

    Parameters
    ----------
    windows : list of WindowEvidence
        The recent windows. No two of them overlap.

    Returns
    -------
    list of TrackedBias
        One for each name that a window has checked or flagged. Suspects come first, and then those flagged most often.
    """
    names: list[str] = []
    for window in windows:
        names.extend(window.adjustments)
        names.extend(window.faults)
    biases = [_track_one(name, windows) for name in dict.fromkeys(names)]
    return sorted(biases, key=lambda bias: (not bias.suspect, -bias.blamed))


def _track_one(name: str, windows: list[WindowEvidence]) -> TrackedBias:
    """Sum up the evidence on one sensor or leak."""
    adjustments = [window.adjustments[name] for window in windows if name in window.adjustments]
    faults = [window.faults[name] for window in windows if name in window.faults]
    sizes = [fault.size for fault in faults if fault.size is not None]

    if adjustments:
        checked = sum(name in window.adjustments or name in window.faults for window in windows)
    else:  # a leak has no adjustments, and every window is a chance to see it
        checked = len(windows)
    positive = sum(size > 0 for size in sizes)
    negative = sum(size < 0 for size in sizes)
    agreeing = len(faults) - min(positive, negative)

    median_adjustment = median(adjustments) if adjustments else None
    spread = None
    is_persistent = False
    if median_adjustment is not None and len(adjustments) >= _MIN_WINDOWS:
        spread = SD_PER_MEDIAN_DEVIATION * median(abs(adjustment - median_adjustment) for adjustment in adjustments)
        is_persistent = abs(median_adjustment) > _PERSISTENT_SPREADS * spread

    return TrackedBias(
        name=name,
        windows=checked,
        blamed=len(faults),
        suspect=agreeing >= _MIN_WINDOWS and agreeing > checked / 2,
        size=median(sizes) if sizes else None,
        equivalent_to=_usual_equivalents(name, faults),
        adjustment=median_adjustment,
        spread=spread,
        persistent=is_persistent,
    )


def _usual_equivalents(name: str, faults: list[FlaggedFault]) -> list[str]:
    """Return the other names that are equivalent to `name` in at least half of the windows that flag it."""
    window_counts: dict[str, int] = {}
    for fault in faults:
        for other in dict.fromkeys(fault.group):
            window_counts[other] = window_counts.get(other, 0) + 1
    return [other for other, count in window_counts.items() if other != name and 2 * count >= len(faults)]
