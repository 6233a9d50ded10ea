"""Time cells as instants: text in many spellings, spreadsheet day numbers and epoch counts."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from recon.errors import InputError

from .dates import DAY, RESPELLINGS, TIMESTAMP, resolve_dates
from .grid import Cells, Flags, Floats, Integers, factorise, flags, quoted
from .numbers import parse_numbers
from .options import ReadOptions
from .zones import NO_TIME, offset_minutes, to_utc, zone_in_heading, zone_named

NO_CLOCK = "(no time of day)"
DAY_NUMBERS = "spreadsheet day numbers"
# What a numeric time may count, with its range (from about 1980) and its length in microseconds.
_COUNTS = {
    DAY_NUMBERS: (29_000, 73_000, DAY),
    "seconds since 1970": (3e8, 3.0e9, 1e6),
    "milliseconds since 1970": (3e11, 3.0e12, 1e3),
    "microseconds since 1970": (3e14, 3.0e15, 1),
    "nanoseconds since 1970": (3e17, 3.0e18, 1e-3),
}
_DAY_NUMBER_OF_1970 = 25_569
_MINUTE = 60_000_000
_COMPACT = r"^((?:19|20)[0-9]{2}(?:0[1-9]|1[0-2])[0-3][0-9])((?:[0-2][0-9][0-5][0-9](?:[0-5][0-9])?)?)$"


class Times(NamedTuple):
    """Microseconds since 1970, in UTC if there is a `zone`; NO_TIME where a row has none."""

    micros: Integers
    zone: tzinfo | None

    def as_index(self) -> pd.DatetimeIndex:
        index = pd.DatetimeIndex(self.micros.view("M8[us]"), name="time")
        return index.tz_localize(UTC).tz_convert(self.zone) if self.zone else index


def _as_numbers(text: pa.Array) -> Floats:
    return parse_numbers(Cells(pc.replace_substring(text, ",", ".")), ".").values


def numeric_times(cells: list[str]) -> Floats | None:
    """The cells as numbers, if all of them lie in the range of one kind of numeric time."""
    values = _as_numbers(pa.array(cells, pa.string()))
    if all(re.match(_COMPACT, cell) for cell in cells):
        return values
    fits = any(((values >= low) & (values < high)).all() for low, high, _ in _COUNTS.values())
    return values if fits else None


def join_date_and_clock(dates: pa.Array, clocks: pa.Array) -> pa.Array:
    """One timestamp from two columns."""
    dates = pc.replace_substring_regex(dates, r"[T ]00:00(:00(\.0+)?)?$", "")
    clocks = pc.replace_substring_regex(clocks, r"^(1899-12-3[01]|1900-01-01|1970-01-01)[T ]", "")
    fraction = _as_numbers(clocks)
    if (numeric := (fraction >= 0) & (fraction < 1)).any():
        stamps = np.round(np.where(numeric, fraction, 0) * 86_400_000).astype("M8[ms]")
        clocks = pc.if_else(numeric, pc.utf8_slice_codeunits(pc.cast(pa.array(stamps), pa.string()), 11), clocks)
    days = _as_numbers(dates)
    if (numeric := (days >= _COUNTS[DAY_NUMBERS][0]) & (days < _COUNTS[DAY_NUMBERS][1])).any():
        stamps = np.where(numeric, days - _DAY_NUMBER_OF_1970, 0).astype(np.int64).astype("M8[D]")
        dates = pc.if_else(numeric, pc.cast(pa.array(stamps), pa.string()), dates)
    lacking = pc.and_(pc.equal(clocks, ""), pc.not_equal(dates, ""))
    clocks = pc.if_else(lacking, NO_CLOCK, clocks)  # so that it fails rather than mean midnight
    return pc.utf8_trim_whitespace(pc.binary_join_element_wise(dates, clocks, " "))


def parse_times(
    text: pa.Array,
    lines: Integers,
    series: Integers,
    heading: str,
    stored_zone: str | None,
    options: ReadOptions,
    notes: list[str],
) -> tuple[Integers, tzinfo | None, Flags]:
    """The instants, their zone, and the rows that --repeated-hour drops.

    All times of a file come at once, since any one of them may settle the order of day and month.
    """
    codes, distinct = pc.dictionary_encode(text).indices.to_numpy(), pc.unique(text)
    first_lines = lines[np.unique(codes, return_index=True)[1]]
    distinct = pc.replace_substring_regex(pc.utf8_lower(distinct), _COMPACT, r"\1 \2")
    distinct = _without_interval_ends(pc.utf8_trim_whitespace(distinct))
    if not flags(pc.match_substring_regex(distinct, f"{TIMESTAMP}|^$")).all():
        for pattern, usual in RESPELLINGS:
            distinct = pc.replace_substring_regex(distinct, pattern, usual)
    micros = np.full(len(distinct), NO_TIME)
    offsets = np.full(len(distinct), np.nan)

    fields = pc.extract_regex(distinct, TIMESTAMP)
    spelt = flags(fields.is_valid())
    if spelt.any():
        order = options.date_order or _order_in_heading(heading)
        fields, at = fields.filter(spelt), first_lines[spelt]
        date_codes, dates = factorise(fields.field("date"))
        clock = _clock(fields, distinct.filter(spelt), at)
        micros[spelt], note = resolve_dates(dates, date_codes, clock, at, order)
        notes.extend([note] if note else [])
        offsets[spelt] = _offsets(fields.field("zone"), at, options)
    stated = np.unique(offsets[~np.isnan(offsets)])
    if not spelt.all():
        counts = np.where(spelt, np.nan, _as_numbers(distinct))
        _add_counts(counts, micros, offsets, notes)

    micros, offsets = micros[codes], offsets[codes]
    fixed = ~np.isnan(offsets)
    local = (micros != NO_TIME) & ~fixed
    micros[fixed] -= offsets[fixed].astype(np.int64) * _MINUTE
    name = options.timezone or stored_zone or zone_in_heading(heading)
    zone = zone_named(name) if name else None
    if local.any() and zone:
        written_in = zone_named(zone_in_heading(heading) or "UTC") if _says_utc(heading) else zone
        micros[local] = to_utc(micros[local], written_in, series[local], lines[local], options.repeated_hour)
    elif local.any() and fixed.any():
        raise InputError(
            f"Line {lines[np.argmax(local)]} has a time without a zone, and line {lines[np.argmax(fixed)]} "
            "one with a zone. Give --timezone for those without."
        )
    elif fixed.any() and not zone:
        zone = timezone(timedelta(minutes=stated[0])) if len(stated) == 1 and stated[0] else UTC
    notes.append(f"Times are in {zone}." if zone else "Times have no zone and are taken as written.")
    return micros, zone, local & (micros == NO_TIME)


def _without_interval_ends(times: pa.Array) -> pa.Array:
    """In '07:00-08:00' and '08:00-09:00' the second part moves with the first, as no offset from UTC does."""
    pattern = r" (?P<a>\d\d?):(?P<b>\d\d)-(?P<c>\d\d?):(?P<d>\d\d)$"
    found = pc.extract_regex(times, pattern).drop_null()
    a, b, c, d = (pc.cast(found.field(part), pa.int64()).to_numpy() for part in "abcd")
    starts, ends = 60 * a + b, 60 * c + d
    if len(set(ends)) > 3 or (len(set(starts)) > 1 and len(set((ends - starts) % 1440)) == 1):
        return pc.replace_substring_regex(times, pattern, r" \1:\2")
    return times


def _says_utc(heading: str) -> bool:
    # Such a heading is as firm as an offset in each cell: --timezone then only converts.
    return (zone_in_heading(heading) or "").startswith(("utc", "gmt"))


def _order_in_heading(heading: str) -> str | None:
    found = re.search(r"\b(dd|tt|jj|mm|yy|yyyy)[-/.](dd|mm)[-/.]\w{2,4}\b", heading.lower())
    if not found:
        return None
    return {"m": "mdy", "y": "ymd"}.get(found[1][0], "dmy")


def _clock(fields: pa.StructArray, text: pa.Array, lines: Integers) -> Integers:
    """Microseconds since midnight."""

    def number(digits: pa.Array, width: int = 1) -> Integers:
        return np.array(pc.cast(pc.utf8_rpad(digits, width, "0"), pa.int64()), np.int64)

    hour, minute, second = (number(fields.field(name)) for name in ("hour", "minute", "second"))
    morning, afternoon = (flags(pc.equal(fields.field("half"), half)) for half in "ap")
    hour = hour + 12 * (afternoon & (hour < 12)) - 12 * (morning & (hour == 12))
    fraction = (number(fields.field("fraction"), 9) + 500) // 1000
    clock: Integers = (60 * hour + minute) * _MINUTE + second * 1_000_000 + fraction
    for row in np.flatnonzero((minute > 59) | (second > 60) | (clock > DAY))[:1]:
        raise InputError(f"Line {lines[row]}: {quoted(text[row].as_py())} is not a real time of day.")
    return clock


def _offsets(zones: pa.Array, lines: Integers, options: ReadOptions) -> Floats:
    codes, names = factorise(zones)
    minutes = [offset_minutes(name) for name in names]
    for code, name in enumerate(names):
        if minutes[code] is None and name not in ("", "uhr") and not (name.isalpha() and options.timezone):
            raise InputError(
                f"Line {lines[np.argmax(codes == code)]}: '{name.upper()}' does not name one time zone. "
                "Give --timezone, as in --timezone America/Chicago."
            )
    return np.array(minutes, dtype=np.float64)[codes]


def _add_counts(counts: Floats, micros: Integers, offsets: Floats, notes: list[str]) -> None:
    inside = {name: (counts >= low) & (counts < high) for name, (low, high, _) in _COUNTS.items()}
    name = max(inside, key=lambda name: inside[name].sum())
    rows = inside[name]
    if not rows.any():
        return
    notes.append(f"Times are {name}.")
    if name == DAY_NUMBERS:
        # Day numbers are usually written with too few digits for whole seconds to come out exactly.
        exact = (counts[rows] - _DAY_NUMBER_OF_1970) * 86_400
        seconds = np.round(exact)
        coarse = len(np.unique(seconds)) == len(np.unique(exact))
        micros[rows] = (seconds * 1000 if coarse else np.round(exact * 1000)).astype(np.int64) * 1000
    else:
        micros[rows] = np.round(counts[rows] * _COUNTS[name][2])
        offsets[rows] = 0
