"""The time limit of each stage of a search, and its progress reports."""

import contextlib
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...progress import Progress

# A stage without which there is no answer worth having gets this long, however short the time limit is.
ESSENTIAL_STAGE_SECONDS = 3.0
# Often enough for a progress bar and for a quick cancellation, and too seldom to slow the search.
_SECONDS_BETWEEN_REPORTS = 0.2


class SearchLimitReached(Exception):
    """The time or the evaluations are used up."""


class SeriesProgress(NamedTuple):
    """How far a series of searches is."""

    name: str
    done: int
    total: int


class StageTimer:
    """Ends a stage when its time is up, and reports progress until then.

    Parameters
    ----------
    progress : callable, optional
        Called as `progress(stage, done, total)`. An exception that it raises cancels the study.

    Attributes
    ----------
    timed_out : bool
        Whether any stage so far was ended by its time limit.
    series : SeriesProgress or None
        If it is set, it is reported instead of the stage.
    """

    def __init__(self, progress: Progress | None = None) -> None:
        self._progress = progress
        self.timed_out = False
        self.series: SeriesProgress | None = None
        self.start("", np.inf)

    def start(self, name: str, seconds: float) -> None:
        """Begin the stage called `name`, which may take `seconds` from now."""
        self._stage = name
        self._started = time.monotonic()
        self._allowed_seconds = seconds
        self._last_report = -np.inf  # in seconds since the start

    @contextlib.contextmanager
    def stage(self, name: str, seconds: float) -> Iterator[None]:
        """Run a `with` block as the stage called `name`, and leave it without an error after `seconds`."""
        self.start(name, seconds)
        with contextlib.suppress(SearchLimitReached):
            yield

    def check(self) -> None:
        """Report progress if a report is due, and end the stage if its time is up.

        Raises
        ------
        SearchLimitReached
            If the time is up.
        """
        elapsed = time.monotonic() - self._started
        if elapsed >= self._allowed_seconds:
            self.timed_out = True
            raise SearchLimitReached
        if self._progress and elapsed > self._last_report + _SECONDS_BETWEEN_REPORTS:
            self._last_report = elapsed
            if self.series is None:
                self._progress(self._stage, int(100 * elapsed / self._allowed_seconds), 100)
            else:
                self._progress(self.series.name, self.series.done, self.series.total)
