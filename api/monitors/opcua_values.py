"""What an OPC UA DataValue says, as a reading (OPC 10000-4, on StatusCode and DataValue)."""

import math
from datetime import datetime
from typing import Any

from recon.live.clock import micros

from ..store.common import now
from ..store.readings import Quality, Reading

CLOCKS_APART = 300_000_000  # microseconds between the server's and the service's
_SKEW = 5_000_000  # microseconds by which a device's clock may lead its server's
_SEVERITIES: tuple[Quality, ...] = ("good", "uncertain", "bad", "bad")
_CODE, _LOCAL_OVERRIDE = 0xFFFF0000, 0x00960000
_INFO_TYPE, _DATA_VALUE, _LIMITS, _LOW, _OVERFLOW = 0xC00, 0x400, 0x300, 0x100, 0x80


def reading_of(tag: str, value: Any, is_sensor: bool) -> Reading:
    """A forced or saturated value is "good" to OPC UA. It will do for a valve's state, but measures nothing."""
    if (number := _number(value)) is None:
        return Reading(tag, _time(value))
    quality, limit = _SEVERITIES[_status(value) >> 30], _info(value) & _LIMITS
    at_rest = limit == _LOW and number == 0
    if quality == "good" and is_sensor and (_status(value) & _CODE == _LOCAL_OVERRIDE or (limit and not at_rest)):
        quality = "uncertain"
    return Reading(tag, _time(value), number, quality)


def is_no_number(value: Any) -> bool:
    """It is text, an array or a structure, and so the node is the wrong one."""
    return not isinstance(_content(value), int | float | None)


def overflowed(value: Any) -> bool:
    """The server dropped changes before this one."""
    return bool(_info(value) & _OVERFLOW)


def received(value: Any) -> int:
    """When the server got it."""
    time = _stamp(value.ServerTimestamp)
    return now() if time is None or time > now() + CLOCKS_APART else time


def _time(value: Any) -> int:
    """A device's clock that runs ahead would hold its readings back for as long."""
    source, server = _stamp(value.SourceTimestamp), received(value)
    return server if source is None or source > server + _SKEW else source


def _stamp(time: datetime | None) -> int | None:
    """A missing time may come as the year 1601 or 1970."""
    return micros(time) if time and time.year > 1970 else None


def _content(value: Any) -> Any:
    return None if value.Value is None else value.Value.Value


def _number(value: Any) -> float | None:
    content = _content(value)
    return float(content) if isinstance(content, int | float) and math.isfinite(content) else None


def _status(value: Any) -> int:
    return 0 if value.StatusCode is None else int(value.StatusCode.value)


def _info(value: Any) -> int:
    """The low bits mean something only if the status says that they are a DataValue's."""
    return _status(value) if _status(value) & _INFO_TYPE == _DATA_VALUE else 0
