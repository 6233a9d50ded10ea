"""Time cells as instants: text in many spellings, spreadsheet day numbers, and counts since 1970."""

from dataclasses import dataclass
from datetime import UTC, timedelta, timezone, tzinfo
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from recon.arrays import Flags, Floats, Indices
from recon.errors import InputError

from ..arrow_text import contains_pattern, factorise, to_flags
from ..options import ReadOptions
from ..spelling.dates import TIMESTAMP, TIMESTAMP_RESPELLINGS
from ..spelling.respelling import respell_column
from ..spelling.zones import MINUTES_PER_HOUR, find_zone, find_zone_name_in_heading, parse_offset_minutes
from ..wording import quote_cell
from .date_order import WrittenDates, find_order_in_heading, resolve_dates
from .daylight_saving import local_to_utc
from .instants import DAY, HOUR, MINUTE, NO_TIME, SECOND, Microseconds
from .numeric import COMPACT_TIMESTAMP, DAY_NUMBERS, find_scale, scale_to_microseconds, to_numbers

_NOON = 12
_LAST_MINUTE = 59
_LEAP_SECOND = 60
_NANOSECOND_DIGITS = 9
_NANOSECONDS_PER_MICROSECOND = 1000
_MINUTES_PER_DAY = DAY // MINUTE

# " 07:00-08:00" at the end of a cell. It is an interval, or a time with an offset from UTC.
_INTERVAL_OR_OFFSET = r" (?P<start_hour>\d\d?):(?P<start_minute>\d\d)-(?P<end_hour>\d\d?):(?P<end_minute>\d\d)$"
_MAX_OFFSETS = 3  # One place has a winter and a summer offset, and may once have changed its zone.

_NOT_ZONES = ("", "uhr")  # What may stand in the place of a zone, as in the German "08:30 Uhr".


@dataclass
class TimeCells:
    """All time cells of a file. They are parsed at once, since any one of them may decide the order of the dates."""

    text: pa.Array  # (rows,)
    lines: Indices  # (rows,)
    series: Indices  # (rows,); the same number, from 0, for the rows of one tag or of one block of columns
    heading: str  # it may name a zone or a date order
    stored_zone: str | None  # the zone that the file's format stores


class ParsedTimes(NamedTuple):
    """The instant of each time cell."""

    instants: Microseconds  # (rows,); in UTC if there is a zone; NO_TIME if the cell is no time, or is dropped
    zone: tzinfo | None
    is_dropped: Flags  # (rows,); by --repeated-hour drop


@dataclass
class _ClockTimes:
    """Times as their cells show them, before any zone is applied."""

    times: Microseconds  # (cells,); NO_TIME if the cell is no time
    offsets: Floats  # (cells,); minutes ahead of UTC, or NaN if the cell does not say


def parse_times(cells: TimeCells, options: ReadOptions, notes: list[str]) -> ParsedTimes:
    """Convert time cells to instants.

    Parameters
    ----------
    cells : TimeCells
        All time cells of a file.
    options : ReadOptions
        Its `date_order`, `timezone` and `repeated_hour` are used.
    notes : list of str
        Gets notes on the date order, on numeric times and on the zone.

    Returns
    -------
    ParsedTimes
        A cell that does not have the shape of a time is no error here: it has `NO_TIME`.

    Raises
    ------
    InputError
        If a cell has the shape of a time but is not a real one, or can mean two instants.
    """
    # A long table repeats each time for every tag, so only the distinct cells are parsed.
    codes = pc.dictionary_encode(cells.text).indices.to_numpy()
    _, first_rows = np.unique(codes, return_index=True)
    text = _respell(pc.unique(cells.text))

    date_order = options.date_order or find_order_in_heading(cells.heading)
    distinct = _parse_written_times(text, cells.lines[first_rows], date_order, options, notes)
    zone_of_cells = _find_zone_of_offsets(distinct.offsets)
    _add_numeric_times(distinct, text, notes)

    by_row = _ClockTimes(distinct.times[codes], distinct.offsets[codes])
    parsed = _apply_zone(by_row, cells, zone_of_cells, options)
    notes.append(f"Times are in {parsed.zone}." if parsed.zone else "Times have no zone and are taken as written.")
    return parsed


def _respell(text: pa.Array) -> pa.Array:
    """Return the cells in lower case, and in the spellings that `TIMESTAMP` matches."""
    text = pc.replace_substring_regex(pc.utf8_lower(text), COMPACT_TIMESTAMP, r"\1 \2")
    text = _remove_interval_ends(pc.utf8_trim_whitespace(text))
    if contains_pattern(text, f"{TIMESTAMP}|^$").all():  # the usual case, which saves several passes
        return text
    return respell_column(text, TIMESTAMP_RESPELLINGS)


def _remove_interval_ends(text: pa.Array) -> pa.Array:
    """Cut '07:00-08:00' to '07:00' if the second part moves with the first, as no offset from UTC does."""
    fields = pc.extract_regex(text, _INTERVAL_OR_OFFSET).drop_null()
    starts = MINUTES_PER_HOUR * _parse_digits(fields, "start_hour") + _parse_digits(fields, "start_minute")
    ends = MINUTES_PER_HOUR * _parse_digits(fields, "end_hour") + _parse_digits(fields, "end_minute")
    lengths = (ends - starts) % _MINUTES_PER_DAY
    too_many_for_offsets = len(set(ends)) > _MAX_OFFSETS
    ends_follow_starts = len(set(starts)) > 1 and len(set(lengths)) == 1
    if too_many_for_offsets or ends_follow_starts:
        return pc.replace_substring_regex(text, _INTERVAL_OR_OFFSET, r" \1:\2")
    return text


def _parse_digits(fields: pa.StructArray, group: str, width: int = 1) -> Indices:
    """Return one group of a pattern's matches as integers. It is padded with zeros on the right, so '' is 0."""
    digits = pc.utf8_rpad(fields.field(group), width, "0")
    return np.array(pc.cast(digits, pa.int64()), np.int64)


def _parse_written_times(
    text: pa.Array, lines: Indices, date_order: str | None, options: ReadOptions, notes: list[str]
) -> _ClockTimes:
    """Parse the cells that match `TIMESTAMP`. The others have no time."""
    parsed = _ClockTimes(times=np.full(len(text), NO_TIME), offsets=np.full(len(text), np.nan))
    fields = pc.extract_regex(text, TIMESTAMP)
    is_written = to_flags(fields.is_valid())
    if not is_written.any():
        return parsed

    fields = fields.filter(is_written)
    lines = lines[is_written]
    clocks = _parse_clocks(fields, text.filter(is_written), lines)
    date_codes, date_texts = factorise(fields.field("date"))
    dates = WrittenDates(date_texts, date_codes, lines)
    parsed.times[is_written] = resolve_dates(dates, clocks, date_order, notes)
    parsed.offsets[is_written] = _parse_offsets(fields.field("zone"), lines, options)
    return parsed


def _parse_clocks(fields: pa.StructArray, text: pa.Array, lines: Indices) -> Microseconds:
    """Return the time since midnight for each match of `TIMESTAMP`. 24:00 is the next midnight."""
    hour = _parse_digits(fields, "hour")
    is_am = to_flags(pc.equal(fields.field("half"), "a"))
    is_pm = to_flags(pc.equal(fields.field("half"), "p"))
    hour[is_am & (hour == _NOON)] = 0
    hour[is_pm & (hour < _NOON)] += _NOON

    minute = _parse_digits(fields, "minute")
    second = _parse_digits(fields, "second")
    nanosecond = _parse_digits(fields, "fraction", _NANOSECOND_DIGITS)
    microsecond = (nanosecond + _NANOSECONDS_PER_MICROSECOND // 2) // _NANOSECONDS_PER_MICROSECOND
    clocks: Microseconds = hour * HOUR + minute * MINUTE + second * SECOND + microsecond

    is_impossible = (minute > _LAST_MINUTE) | (second > _LEAP_SECOND) | (clocks > DAY)
    if is_impossible.any():
        row = np.argmax(is_impossible)
        raise InputError(f"Line {lines[row]}: {quote_cell(text[row].as_py())} is not a real time of day.")
    return clocks


def _parse_offsets(zones: pa.Array, lines: Indices, options: ReadOptions) -> Floats:
    """Return each cell's minutes ahead of UTC, or NaN if it names no zone."""
    codes, names = factorise(zones)
    offsets = [parse_offset_minutes(name) for name in names]
    for code, name in enumerate(names):
        if offsets[code] is not None or name in _NOT_ZONES:
            continue
        if name.isalpha() and options.timezone:  # the option says what an abbreviation such as CST means
            continue
        raise InputError(
            f"Line {lines[np.argmax(codes == code)]}: '{name.upper()}' does not name one time zone. "
            "Give --timezone, as in --timezone America/Chicago."
        )
    return np.array(offsets, dtype=np.float64)[codes]


def _find_zone_of_offsets(offsets: Floats) -> tzinfo:
    """Return the zone of the one offset that the cells state. If they state several or none, return UTC."""
    stated = np.unique(offsets[~np.isnan(offsets)])
    if len(stated) == 1 and stated[0] != 0:
        return timezone(timedelta(minutes=stated[0]))
    return UTC


def _add_numeric_times(parsed: _ClockTimes, text: pa.Array, notes: list[str]) -> None:
    """Fill in, in place, the times of the cells that have none yet and are numbers on a time scale."""
    has_time = parsed.times != NO_TIME
    if has_time.all():
        return
    numbers = np.where(has_time, np.nan, to_numbers(text))
    scale = find_scale(numbers)
    if scale is None:
        return
    notes.append(f"Times are {scale.name}.")
    is_on_scale = scale.contains(numbers)
    parsed.times[is_on_scale] = scale_to_microseconds(numbers[is_on_scale], scale)
    if scale is not DAY_NUMBERS:  # counts since 1970 are in UTC, but a spreadsheet's days are local
        parsed.offsets[is_on_scale] = 0


def _apply_zone(clock: _ClockTimes, cells: TimeCells, zone_of_cells: tzinfo, options: ReadOptions) -> ParsedTimes:
    """Convert the times to UTC in place, as far as any zone is known, and choose the zone to show them in."""
    instants = clock.times
    has_offset = ~np.isnan(clock.offsets)
    is_local = (instants != NO_TIME) & ~has_offset
    instants[has_offset] -= clock.offsets[has_offset].astype(np.int64) * MINUTE

    zone: tzinfo | None = None
    zone_name = options.timezone or cells.stored_zone or find_zone_name_in_heading(cells.heading)
    if zone_name:
        zone = find_zone(zone_name)
        if is_local.any():
            instants[is_local] = local_to_utc(
                instants[is_local],
                _find_fixed_zone_in_heading(cells.heading) or zone,
                series=cells.series[is_local],
                lines=cells.lines[is_local],
                repeated_hour=options.repeated_hour,
            )
    elif has_offset.any():
        if is_local.any():
            raise InputError(
                f"Line {cells.lines[np.argmax(is_local)]} has a time without a zone, and line "
                f"{cells.lines[np.argmax(has_offset)]} one with a zone. Give --timezone for those without."
            )
        zone = zone_of_cells
    return ParsedTimes(instants, zone, is_dropped=is_local & (instants == NO_TIME))


def _find_fixed_zone_in_heading(heading: str) -> tzinfo | None:
    """Return the zone of a heading such as 'Time (UTC+1)', or None for any other.

    Such a heading is as firm as an offset in each cell, so --timezone only converts its times.
    """
    name = find_zone_name_in_heading(heading)
    if name is not None and name.startswith(("utc", "gmt")):
        return find_zone(name)
    return None
