"""Starts and stops a service: its store, its workers, and the thread that runs the jobs and monitors."""

import contextlib
import logging
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor

from recon.parallel.executors import open_executor
from recon.parallel.workers import Workers

from .jobs.runner import JobRunner
from .monitors.runner import MonitorRunner
from .service import Service, open_store
from .settings import Settings

# Another service on the same store cannot wake this one, so what it has put there is found this much later at most.
_POLL_SECONDS = 1.0
# The least pause between two rounds, so that a stream of wakings is answered together.
_MIN_PAUSE_SECONDS = 0.02

_log = logging.getLogger("recon")


@contextlib.contextmanager
def running_service(settings: Settings) -> Iterator[Service]:
    """Start a service, and stop it when the block ends.

    Its parts stop in this order: the supervising thread, the workers, the monitors' threads, and the store.

    Parameters
    ----------
    settings : Settings
        The service's settings.

    Yields
    ------
    Service
        The running service. Its self-test may not have ended yet.
    """
    with contextlib.ExitStack() as after_workers:
        store = after_workers.enter_context(contextlib.closing(open_store(settings)))
        with _open_workers(settings) as executor:
            service = Service(settings, store, executor)
            monitor_runner = MonitorRunner(service)
            after_workers.callback(monitor_runner.close)  # its threads may be waiting for the workers
            threading.Thread(target=service.test_solver, daemon=True).start()

            runners = [JobRunner(service), monitor_runner]
            supervisor = threading.Thread(target=_supervise, args=[service, runners], daemon=True)
            supervisor.start()
            try:
                yield service
            finally:
                service.stopping.set()
                service.wake()
                supervisor.join()


@contextlib.contextmanager
def _open_workers(settings: Settings) -> Iterator[Executor]:
    """Connect to the Dask scheduler if the settings name one, and otherwise start worker processes."""
    if settings.scheduler:
        with open_executor(settings.scheduler) as (executor, _):
            yield executor
        return
    workers = Workers(settings.workers, settings.time_limit)
    try:
        yield workers
    finally:
        workers.shutdown(cancel_futures=True)


def _supervise(service: Service, runners: Sequence[JobRunner | MonitorRunner]) -> None:
    """Give each runner a turn whenever the service is woken, and halt them when it stops."""
    while True:
        service.woken.clear()
        stopping = service.stopping.is_set()
        _check_store(service)
        for runner in runners:
            try:
                # Of several services on one store, only the leader runs anything.
                if not stopping and service.store.try_to_lead():
                    runner.tick()
                else:
                    runner.halt()
            except Exception:
                if service.store_is_up:  # otherwise the cause has been logged once already
                    _log.exception("Jobs or monitors could not be attended to")
        if stopping:
            return
        time.sleep(_MIN_PAUSE_SECONDS)
        service.woken.wait(_POLL_SECONDS)


def _check_store(service: Service) -> None:
    """Bring `service.store_is_up` up to date, and log any change."""
    was_up = service.store_is_up
    service.store_is_up = service.store.is_up()
    if service.store_is_up != was_up:
        _log.warning("The store answers again" if service.store_is_up else "The store is gone, or upgraded")
