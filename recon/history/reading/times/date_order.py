"""The order of day, month and year in a column of dates.

All dates of a file have one order. The evidence is taken in these steps, each of which narrows the orders left:

1. The order that the user or the heading declares.
2. Every date must be a real one: 13/02/2024 cannot be month first.
3. The record should run smoothly across midnight, and should not jump a year at a time.
4. The customs of the spelling: dates with points or a month's name are day first, and slashes end in the year.

If two orders are left and give different days, the file is refused.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from recon.arrays import Indices
from recon.errors import InputError

from ..spelling.dates import ANY_ORDER, DATE_ORDER_NAMES, days_by_order
from ..wording import quote_cell
from .instants import DAY, HOUR, Microseconds

_MONTHS_PER_YEAR = 12
_YEARLY_STEP_DAYS = 360  # Nobody logs once a year. Such steps appear when the day is taken for the year.

# A step across midnight is smooth if it is at most so many times the longest step within a day, which allows for
# a few missing samples. A step of up to six hours is always smooth, also in a record with one sample a day.
_SMOOTH_STEP_FACTOR = 3
_ALWAYS_SMOOTH_STEP = 6 * HOUR

# "dd.mm.yyyy", "mm/dd/yy", or the German "tt.mm.jjjj"
_PATTERN_IN_HEADING = re.compile(r"\b(?P<first>dd|tt|jj|mm|yy|yyyy)[-/.](dd|mm)[-/.]\w{2,4}\b")
_POINT_OR_LETTER = re.compile(r"[.a-z]")  # in "01.02.24" or "01-feb-24"


@dataclass
class WrittenDates:
    """A column of dates, in which row `i` has the date `texts[codes[i]]`."""

    texts: Sequence[str]  # the distinct dates
    codes: Indices  # (rows,)
    lines: Indices  # (rows,)

    def locate(self, code: int) -> str:
        """Return the start of a message about one of the distinct dates: its first line, and its text."""
        line = self.lines[np.argmax(self.codes == code)]
        return f"Line {line}: {quote_cell(self.texts[code])}"


def find_order_in_heading(heading: str) -> str | None:
    """Return the order that a heading such as 'Date (DD/MM/YYYY)' shows, or None if it shows none."""
    match = _PATTERN_IN_HEADING.search(heading.lower())
    if not match:
        return None
    if match["first"].startswith("m"):
        return "mdy"
    if match["first"].startswith("y"):
        return "ymd"
    return "dmy"


def resolve_dates(dates: WrittenDates, clocks: Microseconds, declared: str | None, notes: list[str]) -> Microseconds:
    """Decide the order of the dates, and return each row's time.

    Parameters
    ----------
    dates : WrittenDates
        All dates of the file.
    clocks : ndarray of shape (rows,)
        Each row's time of day, in microseconds since midnight.
    declared : {"dmy", "mdy", "ymd"} or None
        The order that the user or the heading gives.
    notes : list of str
        Gets a note on the order, if any date depends on it.

    Returns
    -------
    ndarray of shape (rows,)
        Microseconds since 1970, on the file's own clock.

    Raises
    ------
    InputError
        If a date is not real, no order fits all dates, or several do and nothing decides between them.
    """
    meanings = [days_by_order(text) for text in dates.texts]
    times_by_order = {}
    for order in _find_possible_orders(dates, meanings, declared):
        days = np.array([meaning.get(order, meaning.get(ANY_ORDER)) for meaning in meanings], np.int64)
        times_by_order[order] = days[dates.codes] * DAY + clocks

    order_dependent = [code for code, meaning in enumerate(meanings) if ANY_ORDER not in meaning]
    if not order_dependent:
        return next(iter(times_by_order.values()))

    example = dates.texts[order_dependent[0]]
    orders = list(times_by_order)
    if len(orders) > 1:
        orders = _keep_customary_orders(_keep_smooth_orders(times_by_order), example)
    _require_same_days(dates, meanings, order_dependent, orders)

    times: Microseconds = times_by_order[orders[0]]
    _require_not_swapped(dates, times // DAY, order_dependent)
    notes.append(f"Dates such as {quote_cell(example)} are read {DATE_ORDER_NAMES[orders[0]]}.")
    return times


def _find_possible_orders(dates: WrittenDates, meanings: list[dict[str, int]], declared: str | None) -> list[str]:
    """Return the orders in which every date is a real one. `meanings` has `days_by_order` of each distinct date."""
    orders = [declared] if declared else list(DATE_ORDER_NAMES)
    for code, meaning in enumerate(meanings):
        if not meaning:
            raise InputError(f"{dates.locate(code)} is not a real date. Mend or delete that line.")
        if ANY_ORDER in meaning:
            continue
        still_possible = [order for order in orders if order in meaning]
        if not still_possible:
            reason = f"--date-order {declared} says" if declared else "the dates before it are"
            raise InputError(
                f"{dates.locate(code)} cannot be {DATE_ORDER_NAMES[orders[0]]}, as {reason}. "
                "Write all dates in one order."
            )
        orders = still_possible
    return orders


def _keep_smooth_orders(times_by_order: dict[str, Microseconds]) -> list[str]:
    """Return the orders in which the record runs on from one day to the next."""
    sorted_times = {order: np.unique(times) for order, times in times_by_order.items()}
    crossings = {order: _count_smooth_midnights(times) for order, times in sorted_times.items()}
    most_crossings = max(crossings.values())
    smooth = [order for order, count in crossings.items() if 2 * count >= most_crossings]
    not_yearly = [order for order in smooth if not _is_yearly(sorted_times[order])]
    return not_yearly or smooth


def _count_smooth_midnights(sorted_times: Microseconds) -> int:
    """Count how often the record runs into the next day with a step like those within its days."""
    steps = np.diff(sorted_times)
    is_within_day = np.diff(sorted_times // DAY) == 0
    longest_within_day = steps[is_within_day].max(initial=0)
    longest_smooth = max(_ALWAYS_SMOOTH_STEP, _SMOOTH_STEP_FACTOR * longest_within_day)
    is_smooth = (steps <= longest_smooth) & (steps < DAY)
    return int(is_smooth[~is_within_day].sum())


def _is_yearly(sorted_times: Microseconds) -> bool:
    """Return whether the record's days are typically a year or more apart."""
    steps_in_days = np.diff(np.unique(sorted_times // DAY))
    return len(steps_in_days) > 0 and bool(np.median(steps_in_days) >= _YEARLY_STEP_DAYS)


def _keep_customary_orders(orders: list[str], example: str) -> list[str]:
    """Return those of the orders that people use with the spelling of this date."""
    if "dmy" in orders and _POINT_OR_LETTER.search(example):
        return ["dmy"]
    if "/" in example:
        year_last = [order for order in orders if order != "ymd"]
        return year_last or orders
    return orders


def _require_same_days(
    dates: WrittenDates, meanings: list[dict[str, int]], order_dependent: list[int], orders: list[str]
) -> None:
    """Refuse the dates if the orders that are left disagree on any of them."""
    for other_order in orders[1:]:
        for code in order_dependent:
            meaning = meanings[code]
            if meaning[other_order] != meaning[orders[0]]:
                days = " or ".join(str(np.datetime64(meaning[order], "D")) for order in orders)
                choices = " or ".join(f"--date-order {order}" for order in orders)
                raise InputError(f"{dates.locate(code)} could be {days}, and no other date tells. Give {choices}.")


def _require_not_swapped(dates: WrittenDates, days: Indices, order_dependent: list[int]) -> None:
    """Refuse dates that have been through a spreadsheet that was set to the other order.

    Such a spreadsheet converts days 1 to 12 of each month wrongly, and leaves the others as text. It shows in that
    the record becomes shorter when the converted dates are swapped back. `days` has each row's days since 1970.
    """
    is_left_as_text = np.isin(dates.codes, order_dependent)
    converted = _list_distinct_dates(days[~is_left_as_text])
    left_as_text = _list_distinct_dates(days[is_left_as_text])
    if not converted or any(when.day > _MONTHS_PER_YEAR for when in converted):
        return
    if any(when.day <= _MONTHS_PER_YEAR for when in left_as_text):
        return

    as_read = converted + left_as_text
    swapped_back = [date(when.year, month=when.day, day=when.month) for when in converted] + left_as_text
    if max(swapped_back) - min(swapped_back) < max(as_read) - min(as_read):
        raise InputError(
            f"Dates such as {quote_cell(dates.texts[order_dependent[0]])} are mixed with dates such as {converted[0]}, "
            "whose day and month a spreadsheet seems to have swapped. Read the original export instead."
        )


def _list_distinct_dates(days_since_1970: Indices) -> list[date]:
    distinct: list[date] = np.unique(days_since_1970).astype("M8[D]").tolist()
    return distinct
