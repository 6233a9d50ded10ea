"""Time as monitors and the store count it.

A *timestamp* is a whole number of microseconds since the start of 1970, in UTC. Durations are in microseconds too.
Whole numbers divide into steps without rounding, and every database stores them alike.
"""

from datetime import UTC, datetime, timedelta

MICROSECONDS_PER_SECOND = 1_000_000

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)


def timestamp_of(time: datetime) -> int:
    """Return a time in microseconds since 1970. A time without a zone is taken as UTC."""
    if time.tzinfo is None:
        time = time.replace(tzinfo=UTC)
    return (time - _EPOCH) // _MICROSECOND


def datetime_of(timestamp: int) -> datetime:
    """Return the time, in UTC, that is so many microseconds after the start of 1970."""
    return _EPOCH + timestamp * _MICROSECOND


def format_timestamp(timestamp: int) -> str:
    """Write a timestamp in ISO 8601, like 2024-05-01T06:00:00Z. Microseconds are shown only if there are any."""
    return datetime_of(timestamp).isoformat().replace("+00:00", "Z")


def microseconds_in(duration: timedelta | None) -> int:
    """Return a duration in microseconds.

    It must not be None. The type allows that for the fields of `LiveOptions`, which are None only until they are
    validated.
    """
    assert duration is not None
    return duration // _MICROSECOND
