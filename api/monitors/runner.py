"""Advances each monitor through its closed steps, and keeps a feed running for each that has an OPC UA source.

No `Monitor` is kept between turns. Each turn restores one from the store, takes a few steps, and stores its events with
its memory. So a restart of the service is nothing special.
"""

import logging
import time
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

from recon.errors import InputError
from recon.flowsheet import plant_of
from recon.live.monitor import Monitor
from recon.live.options import LiveOptions
from recon.regimes.known import KnownRegimes

from ..service import Service
from ..store import monitors, readings
from ..store.errors import NotFound
from ..store.monitors import FullMonitorRow, MonitorRow
from ..store.trends import TrendRows
from ..store.values import decompress
from .opcua import OpcFeed

_THREADS = 4  # monitors that advance at once; they mostly wait for the workers and the store
_RETRY_SECONDS = 5.0  # before a monitor that failed is tried again

# The steps of a turn are held in memory together, and stored in one transaction. These keep both small.
_MAX_STEPS_PER_TURN = 200
_MAX_RESULT_VALUES_PER_TURN = 200_000
# A window's values are only held, in arrays, while each of a result's becomes objects and JSON.
_WINDOW_VALUES_PER_RESULT_VALUE = 10

_log = logging.getLogger("recon")


def regimes_of(row: FullMonitorRow) -> KnownRegimes | None:
    """Return a stored monitor's regimes, if it has any."""
    return KnownRegimes.model_validate(row.regimes) if row.regimes else None


def restore_monitor(service: Service, row: FullMonitorRow) -> Monitor:
    """Return a stored monitor as it was after its last step. `row` must have been read with its memory."""
    return Monitor(
        service.flowsheet_cache.by_digest(row.digest),
        LiveOptions.model_validate(row.options),
        regimes_of(row),
        on_change=row.source is not None,
        memory=decompress(row.memory) if row.memory else None,
    )


class _FeedKey(NamedTuple):
    """The definition of a monitor that a feed serves."""

    number: int
    revision: int


class MonitorRunner:
    """Attends to all monitors. The service's supervising thread calls `tick` whenever there may be work.

    Parameters
    ----------
    service : Service
        The service.
    """

    def __init__(self, service: Service) -> None:
        self._service = service
        self._threads = ThreadPoolExecutor(_THREADS, "recon-monitor")
        self._turns: dict[int, Future[None]] = {}  # those that are waiting or running, by the monitor's number
        self._retry_times: dict[int, float] = {}  # on the monotonic clock, by the monitor's number
        self._feeds: dict[_FeedKey, OpcFeed] = {}

    def tick(self) -> None:
        """Give a turn to each monitor that has closed steps, and start or stop feeds as the definitions require."""
        rows = monitors.list_monitors(self._service.store)
        self._start_turns(rows)
        self._update_feeds(rows)

    def halt(self) -> None:
        """Stop all feeds."""
        while self._feeds:
            _, feed = self._feeds.popitem()
            feed.stop()

    def close(self) -> None:
        """Drop the turns that have not begun, and wait for those that have."""
        self._threads.shutdown(cancel_futures=True)

    def _start_turns(self, rows: list[MonitorRow]) -> None:
        self._turns = {number: turn for number, turn in self._turns.items() if not turn.done()}
        for row in rows:  # even a stopped monitor finishes the steps that it had closed
            may_be_tried = self._retry_times.get(row.number, 0) < time.monotonic()
            if _has_steps_to_take(row) and may_be_tried and row.number not in self._turns:
                turn = self._threads.submit(self._run_turn, row)
                self._turns[row.number] = turn
                turn.add_done_callback(lambda _: self._service.wake())  # it may have more steps

    def _update_feeds(self, rows: list[MonitorRow]) -> None:
        wanted = {_FeedKey(row.number, row.revision): row for row in rows if row.running and row.source}
        for key in self._feeds.keys() - wanted:
            self._feeds.pop(key).stop()
        for key in wanted.keys() - self._feeds:
            self._feeds[key] = OpcFeed(self._service, wanted[key])

    def _run_turn(self, listed_row: MonitorRow) -> None:
        """Take a monitor's next few steps, and report when it begins to fail or recovers."""
        service = self._service
        # This is set first and cleared on success, so that it holds whatever goes wrong.
        self._retry_times[listed_row.number] = time.monotonic() + _RETRY_SECONDS
        try:
            row = monitors.get(service.store, listed_row.name, with_memory=True)
            if _has_steps_to_take(row):
                self._take_steps(row)
            del self._retry_times[listed_row.number]
            if row.step_problem:
                monitors.report_status(service.store, row, "recovered")
        except NotFound:
            pass  # it has been deleted meanwhile
        except Exception as error:
            if not service.stopping.is_set():
                _log.exception("Monitor %s failed", listed_row.name)
                cause = str(error) if isinstance(error, InputError) else "See the service's log."
                monitors.report_status(service.store, listed_row, "failing", f"Its readings are kept. {cause}")

    def _take_steps(self, row: FullMonitorRow) -> None:
        """Restore a monitor, advance it by as many closed steps as fit in a turn, and store the outcome."""
        service = self._service
        named_flowsheet = service.flowsheet_cache.for_monitor(row)
        monitor = restore_monitor(service, row)
        batch = readings.next_samples(service.store, row, monitor.is_idle, _steps_per_turn(monitor))
        events, results = monitor.advance(batch.samples, batch.until, service.executor)
        if service.stopping.is_set():  # its workers may have been ended, and its spans have failed for that alone
            return

        trend_rows = TrendRows(named_flowsheet, results) if results else None
        event_json = [event.to_dict() for event in events]
        monitors.advance(service.store, row, batch.until, monitor.save_memory(), event_json, trend_rows)
        if results:
            service.metrics.count_spans(results)


def _has_steps_to_take(row: MonitorRow) -> bool:
    return row.closed_until != row.processed_until


def _steps_per_turn(monitor: Monitor) -> int:
    """Return how many steps to take at once: fewer for a large window or a large flowsheet."""
    window_values = len(monitor.tags) * monitor.options.window_steps
    result_values = len(plant_of(monitor.flowsheet).quantities)
    values_per_step = max(window_values // _WINDOW_VALUES_PER_RESULT_VALUE, result_values)
    return min(_MAX_STEPS_PER_TURN, max(1, _MAX_RESULT_VALUES_PER_TURN // values_per_step))
