"""What the routes share: the store, the workers, and the thread that keeps jobs and monitors going."""

import contextlib
import logging
import threading
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from typing import Annotated, Any

from fastapi import Depends, Request

from recon import Flowsheet
from recon.parallel.batch import open_executor
from recon.parallel.workers import Workers

from .access import Turns
from .jobs.runner import JobRunner
from .library import Library
from .metrics import Metrics
from .monitors.runner import MonitorRunner
from .settings import Settings
from .store.database import Store

_SELF_TEST = {
    "units": {"pipe": {"kind": "process", "inlets": ["a"], "outlets": ["b"]}},
    "sensors": {"A": {"measures": "a.flow", "sigma": 1}, "B": {"measures": "b.flow", "sigma": 1}},
}
_ROUND = 1.0  # seconds between looks at the store, for what another service has put there
_log = logging.getLogger("recon")


class Service:
    def __init__(self, settings: Settings, store: Store, executor: Executor) -> None:
        self.settings, self.store, self.executor = settings, store, executor
        self.library, self.metrics, self.turns = Library(store, settings), Metrics(self), Turns()
        self.stopping, self._work, self._testing = threading.Event(), threading.Event(), threading.Lock()
        self.solves, self.store_answers, self.followers = False, True, 0

    def flowsheet(self, given: str | Mapping[str, Any]) -> Flowsheet:
        return self.library.find(given).flowsheet

    def wake(self) -> None:
        """There may be a job to start or end, or a monitor to advance."""
        self._work.set()

    def test_solver(self) -> bool:
        """Whether IPOPT has solved something in a worker. It is tried until it has."""
        with self._testing:
            try:
                if not self.solves:
                    pipe = Flowsheet.from_document(_SELF_TEST)
                    result = pipe.reconcile({"A": 9, "B": 11}, solver="ipopt", workers=self.executor)
                    self.solves = bool(abs(result.objective - 2.0) < 1e-6)
            except Exception:
                if not self.stopping.is_set():
                    _log.exception("The self-test failed")
        return self.solves

    def attend(self, *runners: JobRunner | MonitorRunner) -> None:
        """Until the service stops. Of several services on one store, only the leader runs anything."""
        while True:
            self._work.clear()
            stopping, self.store_answers, answered = self.stopping.is_set(), self.store.answers(), self.store_answers
            if answered != self.store_answers:
                _log.warning("The store answers again" if self.store_answers else "The store is gone, or upgraded")
            for runner in runners:
                try:
                    if not stopping and self.store.lead():
                        runner.tick()
                    else:
                        runner.halt()
                except Exception:
                    if self.store_answers:
                        _log.exception("Jobs or monitors could not be attended to")
            if stopping:
                return
            time.sleep(0.02)  # a stream of wakings is answered together
            self._work.wait(_ROUND)


def open_store(settings: Settings) -> Store:
    return Store(settings.data, settings.database.get_secret_value() if settings.database else None)


@contextlib.contextmanager
def running(settings: Settings) -> Iterator[Service]:
    with contextlib.ExitStack() as stack:
        store = stack.enter_context(contextlib.closing(open_store(settings)))
        with contextlib.ExitStack() as solving:
            if settings.scheduler:
                executor, _ = solving.enter_context(open_executor(settings.scheduler))
            else:
                executor = Workers(settings.workers, settings.time_limit)
                solving.callback(executor.shutdown, cancel_futures=True)
            service = Service(settings, store, executor)
            monitors = MonitorRunner(service)
            stack.callback(monitors.close)  # after the workers, which it may be waiting for
            threading.Thread(target=service.test_solver, daemon=True).start()
            attendant = threading.Thread(target=service.attend, args=[JobRunner(service), monitors], daemon=True)
            attendant.start()
            try:
                yield service
            finally:
                service.stopping.set()
                service.wake()
                attendant.join()


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


TheService = Annotated[Service, Depends(_service)]
