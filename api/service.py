"""What the routes share: the workers, and the flowsheets that have been checked."""

import contextlib
import logging
import threading
from collections import OrderedDict
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from typing import Annotated, Any

from fastapi import Depends, HTTPException, Request

from recon import Flowsheet
from recon.engine.batch import open_executor
from recon.engine.jobs import Recipe
from recon.engine.workers import Workers
from recon.errors import did_you_mean, listing
from recon.flowsheets import BUILT_IN
from recon.model import files

from .settings import Settings

_CACHED_FLOWSHEETS = 32
_SELF_TEST = {
    "units": {"pipe": {"kind": "process", "inlets": ["a"], "outlets": ["b"]}},
    "sensors": {"A": {"measures": "a.flow", "sigma": 1}, "B": {"measures": "b.flow", "sigma": 1}},
}


class Service:
    def __init__(self, settings: Settings, executor: Executor) -> None:
        self.settings, self.executor = settings, executor
        self._flowsheets: OrderedDict[str, Flowsheet] = OrderedDict()
        self._lock, self._testing, self._healthy = threading.Lock(), threading.Lock(), False

    def flowsheet(self, given: str | Mapping[str, Any]) -> Flowsheet:
        document = self._named(given) if isinstance(given, str) else given
        key = Recipe.of(document).key
        with self._lock:
            flowsheet = self._flowsheets.pop(key, None)
        flowsheet = flowsheet or Flowsheet.from_document(document)
        with self._lock:
            self._flowsheets[key] = flowsheet
            if len(self._flowsheets) > _CACHED_FLOWSHEETS:
                self._flowsheets.popitem(last=False)
        return flowsheet

    def is_healthy(self) -> bool:
        """Whether IPOPT has solved something in a worker. It is tried until it has."""
        with self._testing:
            try:
                if not self._healthy:
                    result = self.flowsheet(_SELF_TEST).reconcile(
                        {"A": 9, "B": 11}, solver="ipopt", workers=self.executor
                    )
                    self._healthy = bool(abs(result.objective - 2.0) < 1e-6)
            except Exception:
                logging.getLogger("recon").exception("The self-test failed")
        return self._healthy

    def _named(self, name: str) -> Any:
        """The name is looked up in a listing, so it never becomes a path or an import."""
        folder = self.settings.data and self.settings.data / "flowsheets"
        stored = {
            path.stem: path
            for path in (folder.glob("*") if folder else ())
            if path.suffix in (".json", ".yaml", ".yml")
        }
        if name in stored:
            return files.load(stored[name])
        if name in BUILT_IN:
            return BUILT_IN[name].flowsheet().to_document()
        known = [*stored, *BUILT_IN]
        hint = did_you_mean(name, known) or f" Send the document itself, or name one of {listing(known, 20)}."
        raise HTTPException(404, f"flowsheet: there is none named '{name[:200]}'.{hint}")


@contextlib.contextmanager
def running(settings: Settings) -> Iterator[Service]:
    with contextlib.ExitStack() as stack:
        if settings.scheduler:
            executor, _ = stack.enter_context(open_executor(settings.scheduler))
        else:
            executor = Workers(settings.workers, settings.time_limit)
            stack.callback(executor.shutdown, cancel_futures=True)
        service = Service(settings, executor)
        threading.Thread(target=service.is_healthy, daemon=True).start()
        yield service


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


TheService = Annotated[Service, Depends(_service)]
