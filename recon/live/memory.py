"""All that a monitor carries from step to step, and the JSON in which the store keeps it.

Format 1 of that JSON is below. Times are in microseconds since 1970. A number that is not finite is written as null.

    format          1
    tags            by tag:
        value, time     its last reading
        resting         its last good value
        changed         when that last changed
        window          its value in each step of the window
        ratio           the state of its ratio test
        doubted         when that test last failed
    last            the end of the last step
    age             the number of steps since the window was empty
    counted         the end of the last window that was searched for bias
    evidence        what each of the recent such windows says, as `bias.WindowEvidence`

Whatever is not stored, or is stored in another format, is learnt again from the next readings.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import orjson

from ..arrays import Floats
from ..history.steady_state.ratio import RatioFilter
from .bias import FlaggedFault, WindowEvidence
from .sampling import LastReadings

_FORMAT = 1
_LAST_READING_KEYS = ("value", "time", "resting", "changed")
_RATIO_KEYS = ("count", "previous", "mean", "deviation", "difference")  # the fields of a RatioFilter that change


@dataclass(kw_only=True)
class MonitorMemory:
    """The part of a monitor that changes as it takes steps. Times are in microseconds since 1970."""

    tags: list[str]  # the names of the columns
    last_readings: LastReadings
    window_values: Floats  # (steps, tags): the oldest step first; NaN where a tag has no value
    window_age: int  # steps since the window was empty
    last_step_end: int | None  # None before the first step
    ratio_filters: list[RatioFilter]  # one for each tag
    last_ratio_failure: Floats  # (tags,): when each tag's ratio test last failed; -inf if it never has
    evidence: list[WindowEvidence]  # of the recent windows that were searched for bias, the oldest first
    last_evidence_end: int | None  # the end of the last of those windows

    @classmethod
    def from_json(cls, stored: bytes | None, tags: list[str], window_steps: int) -> Self:
        """Restore a memory, or make an empty one.

        Parameters
        ----------
        stored : bytes or None
            What `to_json` or `without_window` gave. None gives the memory of a monitor that has seen nothing.
        tags : list of str
            The monitor's tags. They need not be those that are stored.
        window_steps : int
            The number of steps in the window.

        Returns
        -------
        MonitorMemory
            The memory, with its columns in the order of `tags`.
        """
        content = _parse(stored)
        entries = [content["tags"].get(tag, {}) for tag in tags]
        windows = [entry.get("window", [None] * window_steps) for entry in entries]
        return cls(
            tags=tags,
            last_readings=LastReadings(
                value=_numbers_under("value", entries, null=np.nan),
                time=_numbers_under("time", entries, null=-np.inf),
                good_value=_numbers_under("resting", entries, null=np.nan),
                good_value_since=_numbers_under("changed", entries, null=np.inf),
            ),
            window_values=np.array(windows, float).T.copy(),
            window_age=content.get("age", 0),
            last_step_end=content.get("last"),
            ratio_filters=[RatioFilter(**entry.get("ratio", {})) for entry in entries],
            last_ratio_failure=_numbers_under("doubted", entries, null=-np.inf),
            evidence=[_parse_evidence(window) for window in content.get("evidence", [])],
            last_evidence_end=content.get("counted"),
        )

    def to_json(self) -> bytes:
        """Return the memory as the store keeps it."""
        lists_by_key: dict[str, list[Any]] = {
            "value": self.last_readings.value.tolist(),
            "time": self.last_readings.time.tolist(),
            "resting": self.last_readings.good_value.tolist(),
            "changed": self.last_readings.good_value_since.tolist(),
            "window": self.window_values.T.tolist(),
            "ratio": [_ratio_state(ratio_filter) for ratio_filter in self.ratio_filters],
            "doubted": self.last_ratio_failure.tolist(),
        }
        entries = {}
        for column, tag in enumerate(self.tags):
            entries[tag] = {key: items[column] for key, items in lists_by_key.items()}
        content = {
            "format": _FORMAT,
            "tags": entries,
            "last": self.last_step_end,
            "age": self.window_age,
            "counted": self.last_evidence_end,
            "evidence": self.evidence,  # orjson writes a dataclass as an object of its fields
        }
        return orjson.dumps(content)


class RememberedReading(NamedTuple):
    """A tag's last reading, as a stored memory has it."""

    time: int  # in microseconds since 1970
    value: float | None  # None if its quality was bad


def last_values(stored: bytes | None) -> dict[str, RememberedReading]:
    """Return the last reading of each tag that has one in a stored memory."""
    readings = {}
    for tag, entry in _parse(stored)["tags"].items():
        if entry["time"]:
            readings[tag] = RememberedReading(time=int(entry["time"]), value=entry["value"])
    return readings


def without_window(stored: bytes) -> bytes:
    """Return the part of a stored memory that outlives a change of flowsheet or options.

    That is each tag's last reading, since a valve's position may not be sent again for months.
    """
    entries = {}
    for tag, entry in _parse(stored)["tags"].items():
        entries[tag] = {key: entry[key] for key in _LAST_READING_KEYS}
    return orjson.dumps({"format": _FORMAT, "tags": entries})


def _parse(stored: bytes | None) -> dict[str, Any]:
    """Return a stored memory as JSON values. It is empty if there is none, or it has another format."""
    content: dict[str, Any] = orjson.loads(stored or b"{}")
    if content.get("format") != _FORMAT:
        return {"tags": {}}
    return content


def _numbers_under(key: str, entries: list[dict[str, Any]], null: float) -> Floats:
    """Return each tag's number under a key. `null` is the number that a null or absent one stands for."""
    numbers = [entry.get(key) for entry in entries]
    return np.array([null if number is None else number for number in numbers], float)


def _parse_evidence(window: dict[str, Any]) -> WindowEvidence:
    faults = {name: FlaggedFault(**fault) for name, fault in window["faults"].items()}
    return WindowEvidence(faults=faults, adjustments=window["adjustments"])


def _ratio_state(ratio_filter: RatioFilter) -> dict[str, float]:
    return {key: getattr(ratio_filter, key) for key in _RATIO_KEYS}
