"""Status codes, time stamps and histories, as OPC UA allows servers to send them."""

import asyncio
from datetime import UTC, datetime, timedelta
from functools import partial
from types import SimpleNamespace

import pytest
from asyncua import ua
from waiting import START

from recon.api.monitors.opcua_gaps import GapTracker
from recon.api.monitors.opcua_history import HistoryRecovery, Outage
from recon.api.monitors.opcua_values import has_wrong_type, reading_of
from recon.api.store.readings import TagReading
from recon.live.clock import timestamp_of

CODES, SECOND = ua.StatusCodes, 1_000_000
INFO, LOW, HIGH, CONSTANT, OVERFLOW = 0x400, 0x100, 0x200, 0x300, 0x80


def at(second):
    return START + timedelta(seconds=second)


def value(number, status=CODES.Good, source=START, server=None):
    return ua.DataValue(ua.Variant(number), ua.StatusCode(status), source, server or source)


def reading(second, number):
    return TagReading("A", timestamp_of(at(second)), number, "good")


@pytest.mark.parametrize(
    ("number", "status", "of_sensor", "of_switch"),
    [
        (5, CODES.Good, "good", "good"),
        (True, CODES.GoodEntryReplaced, "good", "good"),
        (5.0, INFO | OVERFLOW, "good", "good"),
        (5.0, CODES.GoodLocalOverride, "uncertain", "good"),
        (5.0, INFO | HIGH, "uncertain", "good"),
        (5.0, INFO | CONSTANT, "uncertain", "good"),
        (5.0, INFO | LOW, "uncertain", "good"),
        (0.0, INFO | LOW, "good", "good"),
        (5.0, HIGH, "good", "good"),
        (5.0, CODES.UncertainLastUsableValue, "uncertain", "uncertain"),
        (5.0, CODES.BadSensorFailure, "bad", "bad"),
        (5.0, 0xC0000000, "bad", "bad"),
        *((other, CODES.Good, "bad", "bad") for other in (None, float("nan"), "5", [5.0])),
    ],
)
def test_quality(number, status, of_sensor, of_switch):
    assert [reading_of("A", value(number, status), sensor).quality for sensor in (True, False)] == [
        of_sensor,
        of_switch,
    ]
    assert has_wrong_type(value(number, status)) == isinstance(number, str | list)


@pytest.mark.parametrize(
    ("source", "expected"),
    [(at(-60), at(-60)), (at(1), at(1)), (at(7200), START), (None, START), (ua.get_win_epoch(), START)],
)
def test_a_source_time_that_is_missing_or_ahead_gives_way_to_the_servers(source, expected):
    assert reading_of("A", value(5.0, source=source, server=START), True).time == timestamp_of(expected)


def test_a_value_without_a_time_is_from_now():
    before = timestamp_of(datetime.now(UTC))
    assert before <= reading_of("A", value(5.0, source=None), True).time <= timestamp_of(datetime.now(UTC))


def test_changes_that_the_server_dropped_leave_a_gap():
    gaps, beat = GapTracker({"A": reading(-500, 1)}, SECOND), timestamp_of(START)
    assert gaps.add_change(reading(3, 2), value(2), beat) == [reading(3, 2)]
    beat, overflow = timestamp_of(at(5)), value(3, INFO | OVERFLOW)
    assert gaps.add_change(reading(9, 3), overflow, beat) == [TagReading("A", beat), reading(9, 3)]
    assert gaps.add_change(reading(9, 3), overflow, beat) == []
    assert gaps.gap_starts == {"A": beat}


class Archive:
    """A node whose history comes two values at a time, always under the same continuation point."""

    def __init__(self, seconds, status):
        self._values, self._status = [value(float(second), source=at(second)) for second in seconds], status

    async def history_read(self, details, point):
        if not point:
            first, last = sorted((details.StartTime, details.EndTime))
            self._left = [own for own in self._values if first <= own.SourceTimestamp <= last]
        part, self._left = self._left[:2], self._left[2:]
        data = ua.HistoryData(part) if part else ua.ExtensionObject()
        status = ua.StatusCode(self._status or (CODES.Good if part else CODES.GoodNoData))
        return SimpleNamespace(StatusCode=status, HistoryData=data, ContinuationPoint=b"1" if self._left else b"")


@pytest.mark.parametrize(
    ("history", "status", "current", "expected"),
    [
        ([-5, 10, 20, 30, 40, 50, 4000], 0, (4000, 4000), [(n, n) for n in (10, 20, 30, 40, 50, 4000)]),
        ([40, 50], 0, (50, 50), [(0, None), (40, 40), (50, 50)]),  # it has dropped its oldest
        ([-5, 10], 0, (50, 50), [(10, 10), (10, None), (50, 50)]),  # it lags
        ([], 0, (50, 50), [(0, None), (50, 50)]),
        ([], CODES.BadHistoryOperationUnsupported, (50, 50), [(0, None), (50, 50)]),
        ([], 0, (-9, -5), []),
        ([], 0, (-9, 7), [(0, None), (5000, 7)]),  # it has changed, whatever its time says
    ],
)
def test_what_was_missed_is_recovered_or_marked_unknown(history, status, current, expected):
    async def stored():
        nodes, outage = {"A": Archive(history, status)}, Outage(timestamp_of(START), timestamp_of(at(5000)))
        recovery = HistoryRecovery(gaps, nodes, {"A": reading(*current)}, outage, partial(reading_of, is_sensor=True))
        batches = recovery.batches()
        return [((own.time - timestamp_of(START)) // SECOND, own.usable) async for batch in batches for own in batch]

    gaps = GapTracker({"A": reading(-5, -5)}, SECOND)
    assert asyncio.run(stored()) == expected
    assert bool(gaps.gap_starts) == any(number is None for _, number in expected)
