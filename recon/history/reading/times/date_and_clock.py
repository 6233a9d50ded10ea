"""A column of dates and a column of times of day, joined as one column of text."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .instants import DAY, MILLISECOND
from .numeric import DAY_NUMBER_OF_1970, DAY_NUMBERS, to_numbers

# Stands after a date whose time of day is empty, so that the row fails instead of meaning midnight.
NO_CLOCK = "(no time of day)"

# The date that spreadsheets and databases put before a bare time of day: "1899-12-30T" in "1899-12-30T08:30".
DUMMY_DATE = r"(1899-12-3[01]|1900-01-01|1970-01-01)[T ]"
_DUMMY_MIDNIGHT = r"[T ]00:00(:00(\.0+)?)?$"  # what they put after a bare date: " 00:00:00"

_MILLISECONDS_PER_DAY = DAY // MILLISECOND
_ISO_CLOCK_START = len("1970-01-01 ")


def join_date_and_clock(dates: pa.Array, clocks: pa.Array) -> pa.Array:
    """Make one timestamp from each date and its time of day.

    Parameters
    ----------
    dates : Arrow array of str
        Written dates, or spreadsheet day numbers.
    clocks : Arrow array of str
        As many written times of day, or fractions of a day.

    Returns
    -------
    Arrow array of str
        Text for `parse_times`. It is '' where both cells are, and ends in `NO_CLOCK` where only the time of day is.
    """
    dates = pc.replace_substring_regex(dates, _DUMMY_MIDNIGHT, "")
    dates = _write_out_day_numbers(dates)
    clocks = pc.replace_substring_regex(clocks, f"^{DUMMY_DATE}", "")
    clocks = _write_out_fractions_of_a_day(clocks)
    lacks_clock = pc.and_(pc.equal(clocks, ""), pc.not_equal(dates, ""))
    clocks = pc.if_else(lacks_clock, NO_CLOCK, clocks)
    return pc.utf8_trim_whitespace(pc.binary_join_element_wise(dates, clocks, " "))


def _write_out_day_numbers(dates: pa.Array) -> pa.Array:
    """Replace a day number such as 45352 by 2024-03-01."""
    numbers = to_numbers(dates)
    is_day_number = DAY_NUMBERS.contains(numbers)
    if not is_day_number.any():
        return dates
    days_since_1970 = np.where(is_day_number, numbers - DAY_NUMBER_OF_1970, 0).astype(np.int64)
    written = pc.cast(pa.array(days_since_1970.astype("M8[D]")), pa.string())
    return pc.if_else(is_day_number, written, dates)


def _write_out_fractions_of_a_day(clocks: pa.Array) -> pa.Array:
    """Replace a fraction such as 0.25 by 06:00:00.000."""
    numbers = to_numbers(clocks)
    is_fraction = (numbers >= 0) & (numbers < 1)
    if not is_fraction.any():
        return clocks
    milliseconds = np.round(np.where(is_fraction, numbers, 0) * _MILLISECONDS_PER_DAY)
    written = pc.cast(pa.array(milliseconds.astype("M8[ms]")), pa.string())
    return pc.if_else(is_fraction, pc.utf8_slice_codeunits(written, _ISO_CLOCK_START), clocks)
