"""Faults that last. Only windows that share no reading are counted, so one bad stretch is blamed once."""

from statistics import median
from typing import Any

from pydantic import BaseModel, Field

from .cleaning import NORMAL_MAD

_FEWEST = 3  # windows

Evidence = dict[str, Any]


class TrackedBias(BaseModel):
    name: str
    windows: int = Field(description="The recent windows in which it could be checked.")
    blamed: int = Field(description="Those in which it was blamed, alone or with its equivalents.")
    suspect: bool = Field(description="It was blamed, in one direction, in most of them.")
    size: float | None = Field(description="The median fault, where it was blamed by name.")
    equivalent_to: list[str]
    adjustment: float | None = Field(description="The median of reading minus estimate.")
    spread: float | None = Field(description="The adjustments' normalised median absolute deviation.")
    persistent: bool = Field(description="The adjustment is beyond three spreads. A neighbour may be the cause.")


def evidence(result: dict[str, Any]) -> Evidence:
    """What one reconciled window says."""
    faults: dict[str, Any] = {}
    for fault in (*result["gross_errors"], *result["undecided"]):
        group = [fault["name"], *fault["equivalent_to"]]
        for name in group[1:]:
            faults.setdefault(name, {"size": None, "group": group})
        faults[fault["name"]] = {"size": fault["size"], "group": group}
    adjustments = {
        tag: sensor["measured"] - sensor["reconciled"]
        for tag, sensor in result["sensors"].items()
        if None not in (sensor["test"], sensor["measured"], sensor["reconciled"])
    }
    return {"faults": faults, "adjustments": adjustments}


def biases(windows: list[Evidence]) -> list[TrackedBias]:
    """The suspects first."""
    names = dict.fromkeys(name for window in windows for name in (*window["adjustments"], *window["faults"]))
    return sorted((_bias(name, windows) for name in names), key=lambda bias: (not bias.suspect, -bias.blamed))


def _bias(name: str, windows: list[Evidence]) -> TrackedBias:
    adjustments = [window["adjustments"][name] for window in windows if name in window["adjustments"]]
    faults = [window["faults"][name] for window in windows if name in window["faults"]]
    sizes = [fault["size"] for fault in faults if fault["size"] is not None]
    # A leak has no adjustments, and every window is a chance to see it.
    checked = sum(name in w["adjustments"] or name in w["faults"] for w in windows) if adjustments else len(windows)
    agreeing = len(faults) - min(sum(size > 0 for size in sizes), sum(size < 0 for size in sizes))
    centre = median(adjustments) if adjustments else None
    spread = None
    if centre is not None and len(adjustments) >= _FEWEST:
        spread = NORMAL_MAD * median(abs(adjustment - centre) for adjustment in adjustments)
    groups = [fault["group"] for fault in faults]
    others = dict.fromkeys(other for group in groups for other in group if other != name)
    return TrackedBias(
        name=name,
        windows=checked,
        blamed=len(faults),
        suspect=agreeing >= _FEWEST and agreeing > checked / 2,
        size=median(sizes) if sizes else None,
        equivalent_to=[other for other in others if 2 * sum(other in group for group in groups) >= len(groups)],
        adjustment=centre,
        spread=spread,
        persistent=centre is not None and spread is not None and abs(centre) > 3 * spread,
    )
