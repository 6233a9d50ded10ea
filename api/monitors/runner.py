"""Advances each monitor through its closed steps, and keeps the subscriptions that feed them."""

import logging
import time
import zlib
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from recon.errors import InputError
from recon.flowsheet import plant_of
from recon.live.monitor import Monitor
from recon.live.options import LiveOptions
from recon.regimes.known import KnownRegimes

from ..service import Service
from ..store import monitors, readings
from ..store.common import Missing
from ..store.trends import Points
from .opcua import Subscription

_MOST_STEPS, _MOST_NUMBERS = 200, 200_000  # in one transaction
_PAUSE = 5.0  # seconds before a monitor that failed is tried again
_log = logging.getLogger("recon")


def regimes_of(row: Any) -> KnownRegimes | None:
    return KnownRegimes.model_validate(row.regimes) if row.regimes else None


def restored(service: Service, row: Any) -> Monitor:
    """`row` has its memory."""
    flowsheet, options = service.library.by_digest(row.digest), LiveOptions.model_validate(row.options)
    memory = row.memory and zlib.decompress(row.memory)
    return Monitor(flowsheet, options, regimes_of(row), on_change=row.source is not None, memory=memory)


class MonitorRunner:
    def __init__(self, service: Service) -> None:
        self._service = service
        self._threads = ThreadPoolExecutor(4, "recon-monitor")
        self._advancing: dict[int, Future[None]] = {}
        self._paused: dict[int, float] = {}
        self._subscriptions: dict[tuple[int, int], Subscription] = {}

    def tick(self) -> None:
        rows = monitors.listed(self._service.store)
        self._advancing = {number: work for number, work in self._advancing.items() if not work.done()}
        for row in rows:  # even a stopped monitor finishes the steps that it had closed
            waiting = row.closed_until != row.processed_until and self._paused.get(row.number, 0) < time.monotonic()
            if waiting and row.number not in self._advancing:
                self._advancing[row.number] = work = self._threads.submit(self._advance, row)
                work.add_done_callback(lambda _: self._service.wake())
        wanted = {(row.number, row.revision): row for row in rows if row.running and row.source}
        for key in self._subscriptions.keys() - wanted:
            self._subscriptions.pop(key).stop()
        for key in wanted.keys() - self._subscriptions:
            self._subscriptions[key] = Subscription(self._service, wanted[key])

    def halt(self) -> None:
        while self._subscriptions:
            self._subscriptions.popitem()[1].stop()

    def close(self) -> None:
        self._threads.shutdown(cancel_futures=True)

    def _advance(self, listed: Any) -> None:
        service, number = self._service, listed.number
        self._paused[number] = time.monotonic() + _PAUSE
        try:
            row = monitors.get(service.store, listed.name, with_memory=True)
            if row.closed_until != row.processed_until:
                self._take_steps(row)
            del self._paused[number]
            if row.step_problem:
                monitors.report(service.store, row, "recovered")
        except Missing:
            pass  # deleted meanwhile
        except Exception as error:
            if not service.stopping.is_set():
                _log.exception("Monitor %s failed", listed.name)
                cause = str(error) if isinstance(error, InputError) else "See the service's log."
                monitors.report(service.store, listed, "failing", f"Its readings are kept. {cause}")

    def _take_steps(self, row: Any) -> None:
        service = self._service
        edition, monitor = service.library.of_row(row), restored(service, row)
        size = max(len(monitor.tags) * monitor.options.rows // 10, len(plant_of(edition.flowsheet).quantities))
        steps = min(_MOST_STEPS, max(1, _MOST_NUMBERS // size))
        samples, until = readings.next_samples(service.store, row, monitor.idle, steps)
        events, results = monitor.advance(samples, until, service.executor)
        if service.stopping.is_set():  # its workers may have been ended, and its spans have failed for that alone
            return
        points = Points(edition, results) if results else None
        monitors.advance(service.store, row, until, monitor.memory(), events, points)
        if results:
            service.metrics.count_spans(results)
