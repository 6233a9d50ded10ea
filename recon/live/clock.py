"""Monitors and the store count time in microseconds since 1970, in UTC."""

from datetime import UTC, datetime, timedelta

_EPOCH, _TICK = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)


def micros(time: datetime) -> int:
    """A time without a zone is taken as UTC."""
    return ((time if time.tzinfo else time.replace(tzinfo=UTC)) - _EPOCH) // _TICK


def length(duration: timedelta | None) -> int:
    assert duration is not None
    return duration // _TICK


def moment(time: int) -> datetime:
    return _EPOCH + time * _TICK


def iso(time: int) -> str:
    return moment(time).isoformat().replace("+00:00", "Z")
