"""The preparation steps in their order, done in place on one copy of the history."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pandas as pd
from pydantic import Field

from ..arrays import Flags
from ..schema import Schema
from . import cleaning, lags, shutdowns
from .cleaning import Cleaning
from .lags import Lags
from .reading.history import History
from .shutdowns import Shutdown
from .synchronisation import Synchronisation, as_history, is_switch, synchronise
from .timing import Progress, by_tag, column, require_tags, tracked


class Preparation(Schema):
    synchronise: Synchronisation = Field(default_factory=Synchronisation)
    clean: Cleaning = Field(default_factory=Cleaning)
    lags: Lags = Field(default_factory=Lags)
    shutdown: Shutdown = Field(default_factory=Shutdown)


@dataclass(eq=False)
class Prepared:
    """A history on a regular grid. All tables share one index, except `tags`."""

    frame: pd.DataFrame
    """Without spikes and frozen readings, and with short gaps filled. Not denoised; shutdowns are still in it."""
    samples: pd.DataFrame
    """How many stored samples stand behind each cell; 0 where it is held or filled."""
    frozen: pd.DataFrame
    """A reading that rests at about 0 is marked but stays in `frame`, since a closed line reads so."""
    outliers: pd.DataFrame
    shutdown: "pd.Series[bool]"
    recorded: "pd.Series[bool]"
    """False where the history has nothing at all."""
    uncleaned: pd.DataFrame
    """The tags that were asked for, as they were before cleaning."""
    tags: pd.DataFrame
    """By tag, the `samples` that were usable, `rejected` or `out_of_range`; the rows `outliers`, `filled`, `frozen`."""
    step: timedelta
    settings: Preparation
    """With the defaults filled in."""

    @property
    def running(self) -> Flags:
        """Recorded, and not shut down."""
        flags: Flags = self.recorded.to_numpy() & ~self.shutdown.to_numpy()
        return flags


def prepare(
    history: History | pd.DataFrame,
    settings: Preparation | None = None,
    *,
    ranges: Mapping[str, tuple[float, float]] | None = None,
    flows: Iterable[str] = (),
    uncleaned: Iterable[str] = (),
    progress: Progress | None = None,
) -> Prepared:
    """Synchronises, corrects lags, cleans, fills short gaps and finds shutdowns.

    `ranges` are the sensors' limits. Where the settings have no thresholds, the tags in `flows` reveal shutdowns.
    """
    settings, history = settings or Preparation(), as_history(history)
    require_tags("clean.keep", settings.clean.keep, history.frame.columns)
    require_tags("lags.delays", settings.lags.delays, history.frame.columns)
    grid = synchronise(history, settings.synchronise, ranges=ranges, progress=progress)
    frame, samples, step, clean = grid.frame, grid.samples, grid.step, settings.clean
    longest = cleaning.longest_gap(step, settings.synchronise.max_gap)

    delays = dict(settings.lags.delays)
    if settings.lags.estimate:
        delays |= {str(tag): lag for tag, lag in lags.estimate_lags(frame, settings.lags)["delay"].items() if lag}
    for tag, delay in delays.items():
        frame.loc[:, tag] = lags.advanced(frame[tag], delay)
        samples.loc[:, tag] = lags.advanced(samples[tag], delay, 0).astype(np.uint16)
    untouched = pd.DataFrame({tag: cleaning.filled(column(frame, tag), longest) for tag in uncleaned}, frame.index)

    frozen, outliers = (by_tag(frame, lambda _: False, bool) for _ in range(2))
    odd_rows = cleaning.pca_outliers(frame, clean) if clean.pca else False
    recorded, counts = np.zeros(len(frame), bool), {}
    for tag in tracked("Cleaning", frame.columns, progress):
        values, stored = column(frame, tag), samples[tag].to_numpy()
        switch = is_switch(values)
        stuck = spikes = np.zeros(len(frame), bool)
        if tag not in clean.keep:
            stuck = cleaning.frozen_in(values, step, clean, stored > 0)
        lost = stuck & ~cleaning.at_rest(values) if stuck.any() and not switch else np.zeros(len(frame), bool)
        if tag not in clean.keep and not switch:
            spikes = (cleaning.spikes_in(np.where(lost, np.nan, values), clean) | odd_rows) & ~np.isnan(values)
        gappy = np.where(lost | spikes, np.nan, values)
        result = np.where(lost, np.nan, cleaning.filled(gappy, longest))
        recorded |= stored > 0 if switch else ~np.isnan(values) | ~np.isnan(result)  # a switch is held through outages
        counts[tag] = {
            "samples": int(stored.sum()),
            "rejected": sum(history.rejected.get(tag, {}).values()),
            "out_of_range": grid.out_of_range[tag],
            "outliers": int(spikes.sum()),
            "filled": int((np.isnan(gappy) & ~np.isnan(result)).sum()),
        }
        frame.loc[:, tag], frozen.loc[:, tag], outliers.loc[:, tag] = result, stuck, spikes
        samples.loc[:, tag] = np.where(lost | spikes, 0, stored)

    shutdown = shutdowns.with_margins(frame, shutdowns.from_flows(frame, settings.shutdown, flows))
    down = shutdowns.find_shutdowns(frame, shutdown)
    for tag in frame.columns:  # many readings rightly stand still while the plant does
        counts[tag]["frozen"] = int((frozen[tag].to_numpy() & np.isnan(column(frame, tag)) & ~down.to_numpy()).sum())
    used = Preparation(
        synchronise=settings.synchronise.model_copy(update={"step": step}),
        clean=clean,
        lags=settings.lags.model_copy(update={"delays": delays}),
        shutdown=shutdown,
    )
    return Prepared(
        frame, samples, frozen, outliers, down, pd.Series(recorded, frame.index, bool),
        untouched, pd.DataFrame.from_dict(counts, "index").rename_axis("tag"), step, used,
    )  # fmt: skip
