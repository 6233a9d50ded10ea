"""Spans as arrays, for one flowsheet's tags and temporary streams."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Self

import numpy as np
import pandas as pd

from ..arrays import Floats, Objects, PerSpan
from ..errors import InputError, did_you_mean, listing
from ..model.expressions import names_in
from ..model.kinds.material import ENDS
from ..model.plant import Plant
from ..records import objects
from .request import Reading, Span


@dataclass
class SpanArrays(PerSpan):
    """NaN is "not given", here and in `open`."""

    id: Objects
    start: Objects
    end: Objects
    values: Floats
    sigma: Floats
    open: Floats
    warnings: Objects  # tuples of str


@dataclass(frozen=True)
class Inputs:
    """What a flowsheet reads. `tags` are the historian's: its sensors', then any others that switch its streams."""

    tags: list[str]
    sensor_count: int
    temporary: list[str]
    ends: list[str]  # the tags that are wanted at a span's two ends
    columns: list[str]  # of `SpanArrays.values`: the instruments, soft ones too, then the other tags
    instrument_count: int

    @classmethod
    def of(cls, plant: Plant) -> Self:
        switches = [tag for node in plant.temporary.values() if node is not None for tag in names_in(node)]
        names, source = plant.instruments.tags, plant.instruments.source
        sensors = dict.fromkeys(tag for tag, soft in zip(source, plant.instruments.soft, strict=True) if not soft)
        ends = list(dict.fromkeys(tag for name, tag in zip(names, source, strict=True) if name != tag))
        tags, columns = (list(dict.fromkeys([*first, *switches])) for first in (sensors, names))
        return cls(tags, len(sensors), list(plant.temporary), ends, columns, len(names))

    def from_spans(self, spans: Sequence[Span]) -> SpanArrays:
        column, switch = self.columns, {s: i for i, s in enumerate(self.temporary)}
        arrays = self.blank(len(spans))
        strays: dict[tuple[str, ...], tuple[str, ...]] = {}
        problems: list[str] = []
        for at, span in enumerate(spans):
            arrays.id[at] = str(at) if span.id is None else span.id
            arrays.start[at], arrays.end[at] = (time and time.isoformat() for time in (span.start, span.end))
            given = tuple(span.readings)
            if given not in strays:
                strays[given] = self._stray_warning(given)
            arrays.warnings[at] = strays[given]
            by_tag = self._with_ends(span.readings) if self.ends else span.readings
            readings = [by_tag.get(tag) for tag in column]
            if Reading in map(type, readings):
                arrays.sigma[at] = [
                    r.sigma if isinstance(r, Reading) else None for r in readings[: self.instrument_count]
                ]
                readings = [r.value if isinstance(r, Reading) else r for r in readings]
            arrays.values[at] = readings
            for stream, is_open in span.open.items():
                if stream in switch:
                    arrays.open[at, switch[stream]] = is_open
                elif len(problems) < 20:
                    problems.append(f"spans[{at}].{self._not_temporary(stream)}")
        if problems:
            raise InputError(*problems)
        self._require_a_match({tag: None for given in strays for tag in given})
        return arrays

    def from_frame(self, frame: pd.DataFrame) -> SpanArrays:
        """Each row is a span. The index gives its id, and its start if it holds times.

        With tanks, a column `end` gives its end.
        """
        ends = frame["end"] if list(frame.columns).count("end") == 1 and self.ends else None
        frame = frame if ends is None else frame.drop(columns="end")
        names = [str(name) for name in frame.columns]
        self._require_a_match(names)
        arrays = self.blank(len(frame))
        if isinstance(frame.index, pd.DatetimeIndex):
            arrays.start[:] = [None if pd.isna(time) else time.isoformat() for time in frame.index]
        if ends is not None:
            arrays.end[:] = [_time(cell) for cell in ends]
        arrays.id[:] = [start or str(label) for start, label in zip(arrays.start, frame.index, strict=True)]
        arrays.warnings.fill(self._stray_warning(names))
        place: dict[str, list[int]] = {}
        for at, name in enumerate(names):
            place.setdefault(name, []).append(at)
        for column, tag in enumerate(self.columns):
            if len(place.get(tag, ())) > 1:
                raise InputError(f"The table has {len(place[tag])} columns named '{tag}'. Keep one of them.")
            if tag in place:
                arrays.values[:, column] = _numbers(tag, frame.iloc[:, place[tag][0]])
        return arrays

    def switches(self, open: Mapping[str, bool]) -> Floats:
        """Each temporary stream's state: 1, 0, or NaN if `open` does not say."""
        if unknown := [stream for stream in open if stream not in self.temporary]:
            raise InputError(*map(self._not_temporary, unknown))
        return np.array([bool(open[stream]) if stream in open else np.nan for stream in self.temporary], float)

    def _with_ends(self, readings: Mapping[str, Any]) -> Mapping[str, Any]:
        at_ends = {
            f"{tag}.{end}": Reading(value=getattr(reading, end), sigma=reading.sigma)
            for tag in self.ends
            if isinstance(reading := readings.get(tag), Reading)
            for end in ENDS
        }
        return at_ends | dict(readings)

    def _not_temporary(self, stream: str) -> str:
        remedy = did_you_mean(stream, self.temporary) or " Mark it `temporary: true` under `streams`."
        return f"open: '{stream}' is not a temporary stream.{remedy}"

    def blank(self, count: int) -> SpanArrays:
        widths = (len(self.columns), self.instrument_count, len(self.temporary))
        values, sigma, is_open = (np.full((count, width), np.nan) for width in widths)
        ids, start, end = (np.full(count, None) for _ in range(3))
        return SpanArrays(ids, start, end, values, sigma, is_open, objects([()] * count))

    def _stray_warning(self, given: Collection[str]) -> tuple[str, ...]:
        known = {*self.tags, *self.columns}
        stray = [tag for tag in given if tag not in known]
        if not stray:
            return ()
        unread = list(known.difference(given))[:200]
        hints = (f" For '{tag}':{hint}" for tag in stray[:20] if (hint := did_you_mean(tag, sorted(unread))))
        return (f"The flowsheet has no sensor for {listing(stray, 5)}; they were ignored.{next(hints, '')}",)

    def _require_a_match(self, given: Collection[str]) -> None:
        sensors = self.tags[: self.sensor_count]
        if not self.instrument_count:
            raise InputError("The flowsheet has no sensors, so no reading can be used. Add `sensors` to it.")
        if sensors and {*sensors, *self.columns[: self.instrument_count]}.isdisjoint(given):
            found = f"The readings are for {listing(given, 5)}" if given else "There are no readings"
            raise InputError(
                f"No tag matches a sensor. {found}; the flowsheet's sensors are {listing(sensors, 5)}. "
                "Name each sensor exactly as the data name its tag."
            )


def _time(cell: Any) -> str | None:
    if pd.isna(cell):
        return None
    try:
        return (cell if isinstance(cell, datetime) else datetime.fromisoformat(str(cell))).isoformat()
    except ValueError:
        raise InputError(f"Column 'end' holds {str(cell)[:40]!r}. Write its times like 2024-05-01T06:00.") from None


def _numbers(tag: str, cells: "pd.Series[Any]") -> Floats:
    numbers = pd.to_numeric(cells, errors="coerce")
    if (text := (numbers.isna() & cells.notna()).to_numpy()).any():
        raise InputError(
            f"Column '{tag}' holds {cells.iloc[text.argmax()]!r} at row {cells.index[int(text.argmax())]}, which is "
            "not a number. Make it NaN, or load the file with recon.read, which does that."
        )
    return numbers.to_numpy(float, na_value=np.nan)
