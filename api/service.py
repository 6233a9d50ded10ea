"""The state of a running service, which the routes and the runners of jobs and monitors share.

`lifecycle.py` builds it at the start and takes it down at the end.
"""

import logging
import threading
from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Annotated, Any

from fastapi import Depends, Request

from recon import Flowsheet

from .flowsheet_cache import FlowsheetCache
from .metrics import Metrics, StateCollector
from .request_queue import RequestQueue
from .settings import Settings
from .store.database import Store

# The self-test is one pipe with two equal meters. Each reading is moved by one sigma, so the objective is 1² + 1².
_SELF_TEST_FLOWSHEET = {
    "units": {"pipe": {"kind": "process", "inlets": ["a"], "outlets": ["b"]}},
    "sensors": {"A": {"measures": "a.flow", "sigma": 1}, "B": {"measures": "b.flow", "sigma": 1}},
}
_SELF_TEST_READINGS = {"A": 9, "B": 11}
_SELF_TEST_OBJECTIVE = 2.0
_SELF_TEST_TOLERANCE = 1e-6  # wide enough for IPOPT's own tolerance, and far too narrow for a wrong answer

_log = logging.getLogger("recon")


class Service:
    """The state of a running service.

    Parameters
    ----------
    settings : Settings
        The service's settings.
    store : Store
        The open store.
    executor : Executor
        The worker processes, or a Dask cluster, that solve spans for requests and monitors.

    Attributes
    ----------
    flowsheet_cache : FlowsheetCache
        Finds flowsheets by name or by document.
    request_queue : RequestQueue
        The requests with a body that are at work or waiting.
    metrics : Metrics
        What `GET /metrics` reports.
    stopping : threading.Event
        Set once the service has been told to stop.
    woken : threading.Event
        Set by `wake`, and cleared by the thread that runs the jobs and monitors.
    solver_works : bool
        Whether the self-test has passed.
    store_is_up : bool
        Whether the store answered, and had this version's format, when it was last asked.
    followers : int
        The number of open streams of monitors' events.
    """

    def __init__(self, settings: Settings, store: Store, executor: Executor) -> None:
        self.settings = settings
        self.store = store
        self.executor = executor
        self.flowsheet_cache = FlowsheetCache(store, settings)
        self.request_queue = RequestQueue(settings.max_requests)
        self.metrics = Metrics(StateCollector(store, executor, self.request_queue, lambda: self.store_is_up))
        self.stopping = threading.Event()
        self.woken = threading.Event()
        self.solver_works = False
        self.store_is_up = True
        self.followers = 0
        self._self_test_lock = threading.Lock()

    def flowsheet(self, given: str | Mapping[str, Any]) -> Flowsheet:
        """Return the checked flowsheet for a document, a name or `name@version`."""
        return self.flowsheet_cache.find(given).flowsheet

    def wake(self) -> None:
        """Tell the runners that there may be a job to start or end, or a monitor to advance."""
        self.woken.set()

    def test_solver(self) -> bool:
        """Return whether IPOPT has solved a small problem in a worker. Each call tries again until it has."""
        with self._self_test_lock:
            if self.solver_works:
                return True
            try:
                pipe = Flowsheet.from_document(_SELF_TEST_FLOWSHEET)
                result = pipe.reconcile(_SELF_TEST_READINGS, solver="ipopt", workers=self.executor)
                self.solver_works = bool(abs(result.objective - _SELF_TEST_OBJECTIVE) < _SELF_TEST_TOLERANCE)
            except Exception:
                if not self.stopping.is_set():
                    _log.exception("The self-test failed")
        return self.solver_works


def open_store(settings: Settings) -> Store:
    """Open the store that the settings name: PostgreSQL if they give its URL, and otherwise SQLite."""
    url = settings.database.get_secret_value() if settings.database else None
    return Store(settings.data, url)


async def _service_of(request: Request) -> Service:
    """Return the service that answers a request. FastAPI would give a plain function a thread of its own."""
    service: Service = request.app.state.service
    return service


# A route gets the service by taking an argument of this type.
TheService = Annotated[Service, Depends(_service_of)]
