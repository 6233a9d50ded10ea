"""What a monitor carries from step to step, and the JSON in which the store keeps it."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import orjson

from ..arrays import Floats
from ..history.ratio import RatioFilter
from .bias import Evidence
from .cleaning import Latest

FORMAT = 1
# The stored keys. JSON has null for a number that is not finite, so each says which it is.
_LATEST = {"value": np.nan, "time": -np.inf, "resting": np.nan, "changed": np.inf}
_RATIO = ("count", "previous", "mean", "deviation", "difference")


@dataclass
class Memory:
    tags: list[str]
    latest: Latest
    window: Floats  # steps by tags
    filters: list[RatioFilter]
    doubted: Floats  # when each tag's ratio test last failed
    last: int | None = None  # the end of the last step that was taken
    age: int = 0  # steps since the window was empty
    counted: int | None = None  # the end of the last window that was searched for bias
    evidence: list[Evidence] = field(default_factory=list)

    @classmethod
    def of(cls, tags: list[str], rows: int, stored: bytes | None) -> Self:
        """Whatever is not stored, or is stored in another format, is learnt again from the next readings."""
        kept = _parsed(stored)
        own = [kept["tags"].get(tag, {}) for tag in tags]

        def numbers(key: str, null: float) -> Floats:
            return np.array([null if entry.get(key) is None else entry[key] for entry in own], float)

        return cls(
            tags,
            Latest(**{key: numbers(key, null) for key, null in _LATEST.items()}),
            np.array([entry.get("window", [None] * rows) for entry in own], float).T.copy(),
            [RatioFilter(**entry.get("ratio", {})) for entry in own],
            numbers("doubted", -np.inf),
            **{key: kept[key] for key in ("last", "age", "counted", "evidence") if key in kept},
        )

    def to_json(self) -> bytes:
        columns = {key: getattr(self.latest, key).tolist() for key in _LATEST} | {
            "window": self.window.T.tolist(),
            "ratio": [{key: getattr(own, key) for key in _RATIO} for own in self.filters],
            "doubted": self.doubted.tolist(),
        }
        tags = {tag: {key: column[at] for key, column in columns.items()} for at, tag in enumerate(self.tags)}
        counters = {"last": self.last, "age": self.age, "counted": self.counted}
        return orjson.dumps({"format": FORMAT, "tags": tags, **counters, "evidence": self.evidence})


def last_values(stored: bytes | None) -> dict[str, tuple[int, float | None]]:
    """The time and value of each tag's last reading."""
    return {tag: (int(own["time"]), own["value"]) for tag, own in _parsed(stored)["tags"].items() if own["time"]}


def without_window(stored: bytes) -> bytes:
    """What outlives a change of flowsheet or options. A valve's position may not be sent again for months."""
    tags = {tag: {key: entry[key] for key in _LATEST} for tag, entry in _parsed(stored)["tags"].items()}
    return orjson.dumps({"format": FORMAT, "tags": tags})


def _parsed(stored: bytes | None) -> dict[str, Any]:
    kept: dict[str, Any] = orjson.loads(stored or b"{}")
    return kept if kept.get("format") == FORMAT else {"tags": {}}
