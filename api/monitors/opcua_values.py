"""Turns an OPC UA DataValue into a reading.

A DataValue has a value, a status, and two times: when its source measured it, and when the server got it. The status is
a 32-bit StatusCode (OPC 10000-4), of which these bits matter here:

    30-31   severity: good, uncertain, bad, or reserved, which counts as bad
    16-31   the code, such as GoodLocalOverride
    10-11   the info type. Only if it is DataValue do the bits below have a meaning
     8-9    the limit at which the value is: none, low, high or constant
     7      overflow: the server dropped changes before this one

asyncua is an extra, so its objects are typed as Any.
"""

import math
from datetime import datetime
from typing import Any

from recon.live.clock import MICROSECONDS_PER_SECOND, timestamp_of

from ..store.readings import Quality, TagReading
from ..store.values import now
from .schemas import MAX_CLOCK_DIFFERENCE

DataValue = Any  # asyncua.ua.DataValue

_SEVERITY_SHIFT = 30
_QUALITY_BY_SEVERITY: tuple[Quality, ...] = ("good", "uncertain", "bad", "bad")
_CODE_MASK = 0xFFFF0000
_GOOD_LOCAL_OVERRIDE = 0x00960000
_INFO_TYPE_MASK = 0xC00
_INFO_TYPE_DATA_VALUE = 0x400
_LIMIT_MASK = 0x300
_LIMIT_LOW = 0x100
_OVERFLOW_BIT = 0x80

# A device's clock may lead its server's by this much. One that is further ahead would hold its readings back as long.
_MAX_SOURCE_LEAD = 5 * MICROSECONDS_PER_SECOND
# A missing time may come as zero, which is in 1601 for OPC UA and in this year for Unix.
_UNIX_EPOCH_YEAR = 1970


def reading_of(tag: str, data_value: DataValue, is_sensor: bool) -> TagReading:
    """Return the reading that a DataValue stands for.

    Parameters
    ----------
    tag : str
        The tag of the value's node.
    data_value : asyncua.ua.DataValue
        What the server sent.
    is_sensor : bool
        Whether the tag is a sensor's. A forced or saturated value is good to OPC UA. It will do for a valve's state,
        but it measures nothing, so for a sensor it is uncertain.

    Returns
    -------
    TagReading
        It is bad, and has no value, if the DataValue holds no finite number.
    """
    time = _reading_time(data_value)
    content = _content(data_value)
    if not (isinstance(content, int | float) and math.isfinite(content)):
        return TagReading(tag, time, value=None, quality="bad")

    number = float(content)
    quality = _QUALITY_BY_SEVERITY[_status(data_value) >> _SEVERITY_SHIFT]
    if quality == "good" and is_sensor and _is_forced_or_saturated(data_value, number):
        quality = "uncertain"
    return TagReading(tag, time, number, quality)


def has_wrong_type(data_value: DataValue) -> bool:
    """Return whether the value is text, an array or a structure, which shows that its node is the wrong one."""
    return not isinstance(_content(data_value), int | float | None)


def has_overflowed(data_value: DataValue) -> bool:
    """Return whether the server dropped changes before this one."""
    return bool(_info_bits(data_value) & _OVERFLOW_BIT)


def server_time(data_value: DataValue) -> int:
    """Return the timestamp at which the server got a value, or the present one if that is missing or far ahead."""
    time = _timestamp_if_given(data_value.ServerTimestamp)
    if time is None or time > now() + MAX_CLOCK_DIFFERENCE:
        return now()
    return time


def _reading_time(data_value: DataValue) -> int:
    """Return the source's time, or the server's if the source's is missing or ahead of it."""
    at_source = _timestamp_if_given(data_value.SourceTimestamp)
    at_server = server_time(data_value)
    if at_source is None or at_source > at_server + _MAX_SOURCE_LEAD:
        return at_server
    return at_source


def _timestamp_if_given(time: datetime | None) -> int | None:
    if time is None or time.year <= _UNIX_EPOCH_YEAR:
        return None
    return timestamp_of(time)


def _is_forced_or_saturated(data_value: DataValue, number: float) -> bool:
    if _status(data_value) & _CODE_MASK == _GOOD_LOCAL_OVERRIDE:
        return True
    limit = _info_bits(data_value) & _LIMIT_MASK
    if limit == _LIMIT_LOW and number == 0:  # a meter on a stream that stands still
        return False
    return limit != 0


def _content(data_value: DataValue) -> object:
    """Return the Python object in a DataValue, or None."""
    variant = data_value.Value
    return None if variant is None else variant.Value


def _status(data_value: DataValue) -> int:
    """Return the StatusCode's bits. A value without one is good."""
    return 0 if data_value.StatusCode is None else int(data_value.StatusCode.value)


def _info_bits(data_value: DataValue) -> int:
    """Return the status if its limit and overflow bits have a meaning, and otherwise 0."""
    status = _status(data_value)
    return status if status & _INFO_TYPE_MASK == _INFO_TYPE_DATA_VALUE else 0
