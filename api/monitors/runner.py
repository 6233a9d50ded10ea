"""Advances each monitor through its closed steps, and keeps the subscriptions that feed them."""

import logging
import time
import zlib
from concurrent.futures import Future, ThreadPoolExecutor
from datetime import datetime
from typing import TYPE_CHECKING, Any

from recon.errors import InputError
from recon.live.monitor import Monitor
from recon.live.options import LiveOptions

from ..store import monitors
from ..store.common import Missing, micros
from ..store.trends import Points
from .opcua import Subscription

if TYPE_CHECKING:
    from ..service import Service

_MOST_STEPS, _MOST_NUMBERS = 200, 200_000  # in one transaction
_PAUSE = 5.0  # seconds before a monitor that failed is tried again
_log = logging.getLogger("recon")


def restored(service: "Service", row: Any) -> Monitor:
    flowsheet = service.library.by_digest(row.digest)
    monitor = Monitor(flowsheet, LiveOptions.model_validate(row.options), on_change=row.source is not None)
    if row.memory:
        monitor.recall(zlib.decompress(row.memory))
    return monitor


class MonitorRunner:
    def __init__(self, service: "Service") -> None:
        self._service = service
        self._threads = ThreadPoolExecutor(4, "recon-monitor")
        self._advancing: dict[int, Future[None]] = {}
        self._paused: dict[int, float] = {}
        self._subscriptions: dict[tuple[int, int], Subscription] = {}

    def tick(self) -> None:
        rows = monitors.listed(self._service.store)
        self._advancing = {number: work for number, work in self._advancing.items() if not work.done()}
        for row in rows:  # even a stopped monitor finishes the steps that it had closed
            waiting = row.closed != row.done and self._paused.get(row.number, 0) < time.monotonic()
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
        paused, self._paused[number] = number in self._paused, time.monotonic() + _PAUSE
        try:
            row = monitors.get(service.store, listed.name)
            if row.closed != row.done:
                self._take_steps(row)
            del self._paused[number]
            if paused or (row.problem and not row.source):
                monitors.report(service.store, row, "recovered")
        except Missing:
            pass  # deleted meanwhile
        except Exception as error:
            if not service.stopping.is_set():
                _log.exception("Monitor %s failed", listed.name)
                cause = str(error) if isinstance(error, InputError) else "See the service's log."
                monitors.report(service.store, listed, "failing", f"Its readings are kept. {cause}", problem=True)

    def _take_steps(self, row: Any) -> None:
        service = self._service
        edition, monitor = service.library.of_row(row), restored(service, row)
        size = max(len(monitor.tags) * monitor.options.rows // 10, len(edition.flowsheet._plant.quantities))
        steps = min(_MOST_STEPS, max(1, _MOST_NUMBERS // size))
        samples, until = monitors.next_samples(service.store, row, monitor.idle, steps)
        events, results = monitor.advance(samples, until, service.executor)
        if service.stopping.is_set():  # its workers may have been ended, and its spans have failed for that alone
            return
        news = [(micros(datetime.fromisoformat(event["time"])), event) for event in events]
        points = Points(edition, results) if results else None
        monitors.advance(service.store, row, until, monitor.memory(), news, points)
        if results:
            service.metrics.count_spans(results)
