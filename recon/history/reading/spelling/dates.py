"""The spellings of dates and of times of day. All patterns are for lower-case text."""

import re
from datetime import date
from functools import lru_cache

from .respelling import Respelling, respell_cell

DATE_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
ANY_ORDER = ""  # in place of an order, for a date such as 2024-03-01 that does not depend on one

CACHED_CELLS = 1 << 15  # The same cells are asked about many times. The limit bounds the memory of a long process.

_FIRST_TWO_DIGIT_YEAR = 1970  # Two digits stand for a year from 1970 to 2069.
_YEARS_PER_CENTURY = 100
_FULL_YEAR_DIGITS = 4
_PLAUSIBLE_YEARS = range(1701, 2200)  # Outside these, digits that look like a date are a code or a reading.
_EPOCH = date(1970, 1, 1)

_WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +"  # "friday, "
_MONTH_NAME = r"[a-zäéûì]{3,10}"  # "mar" or "märz"; `_MONTHS` says whether it is one
_ORDINAL = r"(?:st|nd|rd|th)?"  # the end of "1st"
_NUMBER_AND_MONTH_NAME = rf"[0-9]{{1,4}}{_ORDINAL}[-/. ]{{0,2}}{_MONTH_NAME}[-/., ]{{0,2}}"  # "01-mar-"
_MONTH_NAME_AND_DAY = rf"{_MONTH_NAME}[-/. ]{{1,2}}[0-9]{{1,2}}{_ORDINAL}[-/, ]{{1,2}}"  # "march 1st, "
_TWO_NUMBERS = r"[0-9]{1,4}(?:[-/]|\. ?)[0-9]{1,2}(?:[-/]|\. ?)"  # "2024-03-" or "1. 3. "
_SEPARATED_DATE = rf"(?:{_NUMBER_AND_MONTH_NAME}|{_MONTH_NAME_AND_DAY}|{_TWO_NUMBERS})[0-9]{{1,4}}"  # "01-mar-24"
_EAST_ASIAN_DATE = r"[0-9]{4}年[0-9]{1,2}月[0-9]{1,2}日"  # "2024年3月1日"
_COMPACT_DATE = r"[12][0-9]{7}"  # "20240301"
_DATE = rf"(?:{_WEEKDAY})?(?P<date>{_SEPARATED_DATE}|{_EAST_ASIAN_DATE}|{_COMPACT_DATE})\.?"

_SECONDS = r"[:.]?(?P<second>[0-9]{2})(?:[.,:](?P<fraction>[0-9]{1,9}))?"  # ":15.250"
_MINUTES = rf"[:.h]?(?P<minute>[0-9]{{2}})(?:{_SECONDS})?"  # ":30" or "h30"
_HALF_OF_DAY = "[ \u00a0\u202f]*" r"(?:(?P<half>[ap])\.? ?m\.?)?"  # " p.m.", or nothing
_ZONE = r"(?P<zone>(?:utc|gmt)? ?[-+][0-9]{1,2}(?::?[0-9]{2})?|z|[a-z]{3,4})"  # "+01:00", "z" or "cest"
_AFTER_ZONE = r"(?: utc|\[[a-z_/]+\])"  # the end of "+0000 utc" or of "+01:00[europe/oslo]"
_CLOCK = rf"(?P<hour>[0-9]{{1,2}})(?:{_MINUTES})?{_HALF_OF_DAY} *{_ZONE}?{_AFTER_ZONE}?"  # "8:30:15 pm cest"
_BETWEEN_DATE_AND_CLOCK = "(?:[t_:-]|,?[ \u00a0]+)"  # "t" or ", "

# A date with or without a time of day: "2024-03-01t08:30:15z", "fri, 1 mar 2024 8:30 pm" or "01.03.24".
# Its groups are date, hour, minute, second, fraction, half and zone.
TIMESTAMP = f"^'?{_DATE}(?:{_BETWEEN_DATE_AND_CLOCK}{_CLOCK})?$"

# Spellings that put the parts in another order, each with its usual form.
TIMESTAMP_RESPELLINGS = (
    # "fri mar 01 08:30:00 cet 2024", from Java and C.
    Respelling(
        r"^[a-z]{3} ([a-z]{3}) +([0-9]{1,2}) ([0-9:]{8})( [a-z]{3,4}| gmt[-+][0-9:]+)? ([0-9]{4})$",
        r"\2 \1 \5 \3\4",
    ),
    # "08:30 01.03.2024", with the time of day first.
    Respelling(
        r"^([0-9]{1,2}:[0-9]{2}(?::[0-9]{2})?(?: ?[ap]m)?),? ([0-9]{1,4}[-/.][0-9a-z]{1,3}[-/.][0-9]{1,4})$",
        r"\2 \1",
    ),
    # "dt#2024-03-01-08:30:00", from a PLC.
    Respelling(r"^l?dtl?#", ""),
    # "01.03.2024 08:00 - 09:00". An interval stands at its start.
    Respelling("^(.* [0-9]{1,2}:[0-9]{2}) ?(?: - |\u2013| to ) ?(?:[-/.0-9]{8,10} )?[0-9]{1,2}:[0-9]{2}$", r"\1"),
)

_TIMESTAMP = re.compile(TIMESTAMP)
_TIME_OF_DAY = re.compile(_CLOCK)
_SIGN_OF_CLOCK = re.compile(r":|\d\.\d\d\.\d|m\.?$")  # "8:30", "8.30.15" or "8 pm"; a bare "830" is a number
_INTERVAL_END = re.compile(r"(?: - | ?\u2013 ?| to )\d\d?:\d\d$")  # the " to 09:00" of "08:00 to 09:00"
_DATE_PART = re.compile(rf"[0-9]+|{_MONTH_NAME}")  # "01", "mar" and "24" in "01-mar-24"
_YEAR_MONTH_DAY = (slice(0, 4), slice(4, 6), slice(6, None))  # the parts of a compact date

_MONTH_NAMES = (
    "january januar janvier janv enero gennaio januari janeiro jän",
    "february februar février févr febrero febbraio februari fevereiro",
    "march märz mrz mars marzo maart mrt março",
    "april avril abril aprile",
    "may mai mayo maggio mei maj maio",
    "june juni juin junio giugno junho",
    "july juli juillet juil julio luglio julho",
    "august août agosto augustus",
    "september sept septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dicembre dezembro",
)
_SHORT_MONTH_LETTERS = 3


def _number_the_months() -> dict[str, int]:
    """Return the month, from 1, for each of its names in full and in short."""
    months = {}
    for month, names in enumerate(_MONTH_NAMES, 1):
        for name in names.split():
            months[name] = month
            months[name[:_SHORT_MONTH_LETTERS]] = month
    del months["jui"]  # juin or juillet
    return months


_MONTHS = _number_the_months()


def is_date(cell: str) -> bool:
    """Return whether the cell has the shape of a date. With a time of day, it need not be a real date."""
    cell = cell.lower()
    if ":" in cell:
        cell = respell_cell(cell, TIMESTAMP_RESPELLINGS)
    match = _TIMESTAMP.match(cell)
    if not match:
        return False
    if match["date"].isdigit() or not match["hour"]:
        return bool(days_by_order(match["date"]))  # tags and numbers can have this shape too
    return all(part.isdigit() or part in _MONTHS for part in _split_date(match["date"]))


def is_clock(cell: str) -> bool:
    """Return whether the cell is a time of day, or an interval between two."""
    cell = _INTERVAL_END.sub("", cell.lower())
    return bool(_TIME_OF_DAY.fullmatch(cell) and _SIGN_OF_CLOCK.search(cell))


@lru_cache(maxsize=CACHED_CELLS)
def days_by_order(text: str) -> dict[str, int]:
    """Return every day that a written date can mean.

    Parameters
    ----------
    text : str
        The group `date` of `TIMESTAMP`.

    Returns
    -------
    dict of str to int
        Days since 1970, for each order that makes a real date. The only key is `ANY_ORDER` if the spelling itself
        shows the order. The dict is cached, so do not change it.
    """
    parts = _split_date(text)
    days = {}
    for order in DATE_ORDER_NAMES:
        day = _make_date(parts, order)
        if day is not None:
            days[order] = (day - _EPOCH).days
    if len(days) == 1:
        starts_with_year = len(parts[0]) == _FULL_YEAR_DIGITS
        has_month_name = not "".join(parts).isdigit()
        if starts_with_year or has_month_name:
            (only_day,) = days.values()
            return {ANY_ORDER: only_day}
    return days


def _split_date(text: str) -> list[str]:
    """Return the numbers and words of a date, in the order in which they are written."""
    if text.isdigit():
        return [text[part] for part in _YEAR_MONTH_DAY]
    return _DATE_PART.findall(text)


def _make_date(parts: list[str], order: str) -> date | None:
    """Return the date that the parts give in this order, or None if it is not a real and plausible one."""
    if len(parts) != len(order):
        return None
    day = parts[order.index("d")]
    month = parts[order.index("m")]
    year = parts[order.index("y")]
    if not (day.isdigit() and len(day) <= 2):
        return None
    if not (year.isdigit() and len(year) in (2, _FULL_YEAR_DIGITS)):
        return None
    try:
        result = date(_full_year(year), _MONTHS.get(month) or int(month), int(day))
    except ValueError:
        return None
    return result if result.year in _PLAUSIBLE_YEARS else None


def _full_year(digits: str) -> int:
    """Return the year that two or four digits stand for."""
    if len(digits) == _FULL_YEAR_DIGITS:
        return int(digits)
    return _FIRST_TWO_DIGIT_YEAR + (int(digits) - _FIRST_TWO_DIGIT_YEAR) % _YEARS_PER_CENTURY
