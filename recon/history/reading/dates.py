"""The spellings of dates, and the evidence for the order of day, month and year."""

import re
from collections.abc import Sequence
from datetime import date
from functools import lru_cache

import numpy as np

from recon.errors import InputError

from .grid import Integers, quoted

DAY = 86_400_000_000  # times are whole microseconds

# These patterns are for lower-case text, and suit both Python's and Arrow's engine.
_MONTH = r"[a-zäéûì]{3,10}"
_DATE = (
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
    rf"(?P<date>(?:[0-9]{{1,4}}(?:st|nd|rd|th)?[-/. ]{{0,2}}{_MONTH}[-/., ]{{0,2}}|"
    rf"{_MONTH}[-/. ]{{1,2}}[0-9]{{1,2}}(?:st|nd|rd|th)?[-/, ]{{1,2}}|"
    r"[0-9]{1,4}(?:[-/]|\. ?)[0-9]{1,2}(?:[-/]|\. ?))[0-9]{1,4}|"
    r"[0-9]{4}年[0-9]{1,2}月[0-9]{1,2}日|[12][0-9]{7})\.?"
)
_CLOCK = (
    r"(?P<hour>[0-9]{1,2})(?:[:.h]?(?P<minute>[0-9]{2})"
    r"(?:[:.]?(?P<second>[0-9]{2})(?:[.,:](?P<fraction>[0-9]{1,9}))?)?)?"
    "[ \u00a0\u202f]*"
    r"(?:(?P<half>[ap])\.? ?m\.?)?"
    r" *(?P<zone>(?:utc|gmt)? ?[-+][0-9]{1,2}(?::?[0-9]{2})?|z|[a-z]{3,4})?(?: utc|\[[a-z_/]+\])?"
)
TIMESTAMP = f"^'?{_DATE}(?:(?:[t_:-]|,?[ \u00a0]+){_CLOCK})?$"

# Spellings that put the parts in another order, each with its usual form.
RESPELLINGS = (
    (
        r"^[a-z]{3} ([a-z]{3}) +([0-9]{1,2}) ([0-9:]{8})( [a-z]{3,4}| gmt[-+][0-9:]+)? ([0-9]{4})$",
        r"\2 \1 \5 \3\4",
    ),  # Java, C
    (r"^([0-9]{1,2}:[0-9]{2}(?::[0-9]{2})?(?: ?[ap]m)?),? ([0-9]{1,4}[-/.][0-9a-z]{1,3}[-/.][0-9]{1,4})$", r"\2 \1"),
    (r"^l?dtl?#", ""),  # PLCs
    # An interval stands at its start.
    ("^(.* [0-9]{1,2}:[0-9]{2}) ?(?: - |\u2013| to ) ?(?:[-/.0-9]{8,10} )?[0-9]{1,2}:[0-9]{2}$", r"\1"),
)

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
_MONTHS = {
    spelling: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for spelling in (name, name[:3])
    if spelling != "jui"
}
ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def is_date(cell: str) -> bool:
    """Whether the cell has the shape of a date, be it a possible one or not."""
    cell = cell.lower()
    for pattern, usual in RESPELLINGS if ":" in cell else ():
        cell = re.sub(pattern, usual, cell)
    found = re.match(TIMESTAMP, cell)
    if not found:
        return False
    if found["date"].isdigit() or not found["hour"]:
        return bool(readings(found["date"]))  # tags and numbers can have this shape too
    return all(part.isdigit() or part in _MONTHS for part in _parts(found["date"]))


def is_clock(cell: str) -> bool:
    cell = re.sub(r"(?: - | ?\u2013 ?| to )\d\d?:\d\d$", "", cell.lower())
    return bool(re.fullmatch(_CLOCK, cell) and re.search(r":|\d\.\d\d\.\d|m\.?$", cell))


def _parts(text: str) -> list[str]:
    if text.isdigit():
        return [text[:4], text[4:6], text[6:]]
    return re.findall(rf"[0-9]+|{_MONTH}", text)


@lru_cache(maxsize=1 << 15)
def readings(text: str) -> dict[str, int]:
    """Days since 1970 under each order that makes a real date. Key '' is for a date that needs no order."""
    parts = _parts(text)
    found = {}
    for order in ORDER_NAMES if len(parts) == 3 else ():
        day, month, year = (parts[order.index(letter)] for letter in "dmy")
        if not (day.isdigit() and year.isdigit() and len(day) <= 2 and len(year) in (2, 4)):
            continue
        century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
        try:
            when = date(century + int(year), _MONTHS.get(month) or int(month), int(day))
        except ValueError:
            continue
        if 1700 < when.year < 2200:
            found[order] = (when - date(1970, 1, 1)).days
    if len(found) == 1 and (len(parts[0]) == 4 or not "".join(parts).isdigit()):
        return {"": next(iter(found.values()))}
    return found


def resolve_dates(
    texts: Sequence[str], codes: Integers, clock: Integers, lines: Integers, declared: str | None
) -> tuple[Integers, str | None]:
    """Each row's time, and a note on the order. Row i has the date `texts[codes[i]]`."""

    def place(code: int) -> str:
        return f"Line {lines[np.argmax(codes == code)]}: {quoted(texts[code])}"

    found = [readings(text) for text in texts]
    orders = [declared] if declared else list(ORDER_NAMES)
    for code, days in enumerate(found):
        if not days:
            raise InputError(f"{place(code)} is not a real date. Mend or delete that line.")
        possible = [order for order in orders if order in days or "" in days]
        if not possible:
            why = f"--date-order {declared} says" if declared else "the dates before it are"
            raise InputError(
                f"{place(code)} cannot be {ORDER_NAMES[orders[0]]}, as {why}. Write all dates in one order."
            )
        orders = possible
    times = {
        order: np.array([days.get(order, days.get("")) for days in found], np.int64)[codes] * DAY + clock
        for order in orders
    }
    ordered = [code for code, days in enumerate(found) if "" not in days]
    if not ordered:
        return times[orders[0]], None
    orders = _plausible(times, texts[ordered[0]])
    for other in orders[1:]:
        for code in ordered:
            if found[code][orders[0]] != found[code][other]:
                choices = " or ".join(f"--date-order {order}" for order in orders)
                meanings = " or ".join(str(np.datetime64(found[code][order], "D")) for order in orders)
                raise InputError(f"{place(code)} could be {meanings}, and no other date tells. Give {choices}.")
    _require_not_swapped(texts, times[orders[0]] // DAY, codes, ordered)
    return times[orders[0]], f"Dates such as {quoted(texts[ordered[0]])} are read {ORDER_NAMES[orders[0]]}."


def _require_not_swapped(texts: Sequence[str], days: Integers, codes: Integers, ordered: list[int]) -> None:
    """A spreadsheet set to the other order converts days 1 to 12 wrongly, and leaves the rest as text."""
    as_text = np.isin(codes, ordered)
    converted, left = (np.unique(days[rows]).astype("M8[D]").tolist() for rows in (~as_text, as_text))
    if not converted or any(day.day > 12 for day in converted) or any(day.day <= 12 for day in left):
        return
    as_read, swapped = converted + left, [date(day.year, day.day, day.month) for day in converted] + left
    if max(swapped) - min(swapped) < max(as_read) - min(as_read):
        raise InputError(
            f"Dates such as {quoted(texts[ordered[0]])} are mixed with dates such as {converted[0]}, "
            "whose day and month a spreadsheet seems to have swapped. Read the original export instead."
        )


def _plausible(times: dict[str, Integers], example: str) -> list[str]:
    """The orders left after weighing the record's continuity, then the customs of its spelling."""
    orders = list(times)
    if len(orders) == 1:
        return orders
    distinct = {order: np.unique(times[order]) for order in orders}
    crossings = {order: _midnights_crossed(distinct[order]) for order in orders}
    orders = [order for order in orders if 2 * crossings[order] >= max(crossings.values())]
    # Nobody logs once a year.
    days = {order: np.diff(np.unique(distinct[order] // DAY)) for order in orders}
    orders = [order for order in orders if not len(days[order]) or np.median(days[order]) < 360] or orders
    if "dmy" in orders and re.search(r"[.a-z]", example):
        return ["dmy"]
    if "/" in example:
        return [order for order in orders if order != "ymd"] or orders
    return orders


def _midnights_crossed(times: Integers) -> int:
    """How often the record runs into the next day with a step like those within its days."""
    steps = np.diff(times)
    same_day = np.diff(times // DAY) == 0
    longest = min(DAY - 1, max(DAY // 4, 3 * steps[same_day].max(initial=0)))
    return int((steps[~same_day] <= longest).sum())
