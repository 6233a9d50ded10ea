"""Cuts a batch of spans into chunks, runs them here or on any executor, and loses no span on the way."""

import logging
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from statistics import fmean
from typing import TYPE_CHECKING

from ..errors import InputError
from ..progress import Progress
from ..reconciliation.inputs import SpanArrays
from ..reconciliation.request import Options
from ..records import RecordNames, Records, ViewOptions
from ..results.contents import Contents
from ..results.many import Results
from . import tasks
from .executors import Pool, open_executor
from .workers import WorkerLost, core_count

if TYPE_CHECKING:
    from ..reconciliation.reconciler import Reconciler

# The spans of a chunk are solved together, which spreads Python's cost over them. A chunk is kept small enough
# to report progress often, to end well within a worker's time limit, and to need little memory.
_MAX_SPANS_PER_CHUNK = 256
_MAX_VALUES_PER_CHUNK = 20_000  # spans times variables
_SECONDS_WORTH_PROCESSES = 8.0  # of work left; starting a process and compiling there takes a few

_log = logging.getLogger(__name__)


class Batch:
    """Spans that wait to be reconciled, and the results of those that have been.

    Parameters
    ----------
    names : RecordNames
        The names of what the flowsheet's results hold.
    spans : SpanArrays
        The readings.
    options : Options
        How they are reconciled.
    progress : callable, optional
        It is called as `progress(stage, done, total)` after each chunk.

    Attributes
    ----------
    results : Results
        They are filled in as chunks finish. Until then, a span's status is "failed".
    """

    def __init__(
        self, names: RecordNames, spans: SpanArrays, options: Options, progress: Progress | None = None
    ) -> None:
        self._spans = spans
        self._options = options
        self._progress = progress
        self._records = Records.failed(names, len(spans))
        self._waiting = _cut_into_chunks(len(spans), len(names.variables))
        self._spans_done = 0
        self._spans_retried: set[int] = set()
        view = ViewOptions(alpha=options.alpha, strategy=options.gross_errors, detail=options.detail)
        self.results = Results(Contents(names, self._records, view))

    def run_here(self, reconciler: "Reconciler") -> None:
        """Reconcile every chunk in this process."""
        while self._waiting:
            self._run_next_chunk(reconciler)

    def run_here_or_on_all_cores(self, reconciler: "Reconciler", pickle: Callable[[], tasks.PickledFlowsheet]) -> None:
        """Start in this process, and move to worker processes if the batch turns out to be long.

        Parameters
        ----------
        reconciler : Reconciler
            The flowsheet, compiled in this process.
        pickle : callable
            Returns the flowsheet for the workers. A short batch never calls it.
        """
        chunk_seconds: list[float] = []
        while self._waiting:
            typical_chunks = chunk_seconds[1:]  # the first also pays for what is built lazily
            seconds_left = fmean(typical_chunks) * len(self._waiting) if typical_chunks else 0.0
            if seconds_left > _SECONDS_WORTH_PROCESSES and core_count() > 1:
                _log.debug("About %.0f s of work are left, so %d processes take over.", seconds_left, core_count())
                with open_executor(core_count()) as pool:
                    self.run_on(pool, pickle())
                return
            began = time.perf_counter()
            self._run_next_chunk(reconciler)
            chunk_seconds.append(time.perf_counter() - began)

    def run_on(self, pool: Pool, flowsheet: tasks.PickledFlowsheet) -> None:
        """Reconcile every chunk on workers. A chunk that is lost runs again, span by span.

        Parameters
        ----------
        pool : Pool
            The workers.
        flowsheet : PickledFlowsheet
            The flowsheet, which each worker compiles once.
        """
        running: dict[Future[Records], slice] = {}
        try:
            while self._waiting or running:
                while self._waiting and len(running) < pool.capacity:
                    chunk = self._waiting.popleft()
                    future = pool.executor.submit(tasks.reconcile, flowsheet, self._spans[chunk], self._options)
                    running[future] = chunk
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    self._collect(running.pop(future), future)
        finally:
            for future in running:
                future.cancel()

    def _run_next_chunk(self, reconciler: "Reconciler") -> None:
        chunk = self._waiting.popleft()
        self._store(chunk, reconciler.run(self._spans[chunk], self._options))

    def _collect(self, chunk: slice, future: Future[Records]) -> None:
        """Store a finished task's records. If it failed, queue its spans singly, or give up one that failed twice."""
        try:
            records = future.result()
        except InputError:
            raise
        except Exception as error:
            if chunk.start in self._spans_retried:
                self._give_up(chunk.start, error)
                return
            spans = range(chunk.start, chunk.stop)
            _log.debug("A chunk of %d spans was lost, and runs again span by span: %s", len(spans), error)
            self._spans_retried.update(spans)
            self._waiting.extend(slice(span, span + 1) for span in spans)
        else:
            self._store(chunk, records)

    def _store(self, chunk: slice, records: Records) -> None:
        self._records[chunk] = records
        self._report_done(len(records))

    def _give_up(self, span: int, error: Exception) -> None:
        """Leave a span's record as failed, with the reason."""
        if isinstance(error, WorkerLost):
            cause = str(error)
        else:
            _log.error("Span %s failed", self._spans.id[span], exc_info=error)
            cause = f"its solve ended in {type(error).__name__}"
        records = self._records
        records.id[span] = self._spans.id[span]
        records.start[span] = self._spans.start[span]
        records.end[span] = self._spans.end[span]
        records.message[span] = f"This span was given up: {cause}. Check its readings, or raise the time limit."
        self._report_done(1)

    def _report_done(self, span_count: int) -> None:
        self._spans_done += span_count
        if self._progress:
            self._progress("Reconciling", self._spans_done, len(self._spans))


def _cut_into_chunks(span_count: int, variable_count: int) -> deque[slice]:
    size = min(_MAX_SPANS_PER_CHUNK, max(1, _MAX_VALUES_PER_CHUNK // variable_count))
    return deque(slice(first, min(first + size, span_count)) for first in range(0, span_count, size))
