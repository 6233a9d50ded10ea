"""Cuts a batch into chunks, runs them here or on any executor, and loses no span on the way."""

import contextlib
import logging
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from typing import TYPE_CHECKING

from ..errors import InputError
from ..progress import Progress
from ..reconciliation.inputs import SpanArrays
from ..reconciliation.request import Options
from ..records import RecordNames, Records, ViewOptions
from ..results.contents import Contents
from ..results.many import Results
from . import tasks
from .workers import WorkerLost, Workers, cores, result_of

if TYPE_CHECKING:
    from ..reconciliation.reconciler import Reconciler

_MOST_SPANS, _MOST_NUMBERS = 256, 20_000  # in a chunk
_WORTH_A_PROCESS = 8.0  # seconds of work left; starting one and compiling there takes a few
_log = logging.getLogger("recon")


class Batch:
    def __init__(
        self, catalogue: RecordNames, spans: SpanArrays, options: Options, progress: Progress | None = None
    ) -> None:
        self._spans, self._options, self._progress, self._done = spans, options, progress, 0
        self._records = Records.failed(catalogue, len(spans))
        self.results = Results(
            Contents(catalogue, self._records, ViewOptions(options.alpha, options.gross_errors, options.detail))
        )
        size = min(_MOST_SPANS, max(1, _MOST_NUMBERS // len(catalogue.variables)))
        self._chunks = deque(slice(first, min(first + size, len(spans))) for first in range(0, len(spans), size))

    def run_here(self, reconciler: "Reconciler", hand_over_after: float | None = None) -> bool:
        """Works in this process. False if it stopped because more than `hand_over_after` seconds were left."""
        times: list[float] = []
        while self._chunks:
            # The first chunk also pays for what is built lazily.
            if (
                hand_over_after
                and len(times) > 1
                and sum(times[1:]) / len(times[1:]) * len(self._chunks) > hand_over_after
            ):
                return False
            chunk, began = self._chunks.popleft(), time.perf_counter()
            self._keep(chunk, reconciler.run(self._spans[chunk], self._options))
            times.append(time.perf_counter() - began)
        return True

    def run_on(self, executor: Executor, recipe: tasks.PickledFlowsheet, width: int) -> None:
        """Keeps `width` chunks under way. A chunk that is lost runs again span by span."""
        running: dict[Future[Records], slice] = {}
        retried: set[int] = set()
        try:
            while self._chunks or running:
                while self._chunks and len(running) < width:
                    chunk = self._chunks.popleft()
                    running[executor.submit(tasks.reconcile, recipe, self._spans[chunk], self._options)] = chunk
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    chunk = running.pop(future)
                    try:
                        records = future.result()
                    except InputError:
                        raise
                    except Exception as error:
                        if chunk.start in retried:
                            self._give_up(chunk.start, error)
                        else:
                            retried.update(range(chunk.start, chunk.stop))
                            self._chunks.extend(slice(at, at + 1) for at in range(chunk.start, chunk.stop))
                    else:
                        self._keep(chunk, records)
        finally:
            for future in running:
                future.cancel()

    def _keep(self, chunk: slice, records: Records) -> None:
        self._records[chunk] = records
        self._count(len(records))

    def _give_up(self, span: int, error: Exception) -> None:
        records, spans = self._records, self._spans
        if not isinstance(error, WorkerLost):
            _log.error("Span %s failed", spans.id[span], exc_info=error)
        records.id[span], records.start[span], records.end[span] = (
            spans.id[span],
            spans.start[span],
            spans.end[span],
        )
        cause = str(error) if isinstance(error, WorkerLost) else f"its solve ended in {type(error).__name__}"
        records.message[span] = f"This span was given up: {cause}. Check its readings, or raise the time limit."
        self._count(1)

    def _count(self, spans: int) -> None:
        self._done += spans
        if self._progress:
            self._progress("Reconciling", self._done, len(self._spans))


def run_with_all_cores(batch: Batch, reconciler: "Reconciler", recipe: Callable[[], tasks.PickledFlowsheet]) -> None:
    """Starts here, and moves to worker processes if the batch turns out to be long."""
    if not batch.run_here(reconciler, _WORTH_A_PROCESS if cores() > 1 else None):
        with open_executor(cores()) as (executor, width):
            batch.run_on(executor, recipe(), width)


def describe_on(executor: Executor, recipe: tasks.PickledFlowsheet) -> RecordNames:
    """Compiles the flowsheet on a worker, where a pathological one costs only its time limit."""
    future = executor.submit(tasks.describe, recipe)
    return result_of(future, "The flowsheet could not be compiled", "Simplify it, or raise the time limit")


@contextlib.contextmanager
def open_executor(workers: int | str | Executor) -> Iterator[tuple[Executor, int]]:
    """An executor from a process count or a Dask scheduler's address, and how many jobs keep it busy."""
    if isinstance(workers, int):
        with Workers(workers) as pool:
            yield pool, 2 * workers
    elif isinstance(workers, str):
        try:
            from distributed import Client
        except ImportError:
            raise InputError("A scheduler address needs Dask. Install recon with its `dask` extra.") from None
        try:
            client = Client(workers, timeout=10, set_as_default=False)
        except (OSError, ValueError):
            raise InputError(f"No Dask scheduler answers at {workers}. Give it like tcp://host:8786.") from None
        with client:
            yield client.get_executor(pure=False), 2 * max(1, sum(client.nthreads().values()))
    else:
        yield workers, 2 * getattr(workers, "count", 8 * cores())
