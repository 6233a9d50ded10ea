"""The preparation steps in their order, done in place on one copy of the history."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ConfigDict, Field

from ..arrays import Flags
from ..progress import Progress
from ..schema import Schema, validate
from . import cleaning, lags, shutdowns
from .cleaning import Cleaning
from .lags import Lags
from .reading.history import History
from .shutdowns import Shutdown
from .synchronisation import Synchronisation, Synchronised, as_history, is_switch, on_grid
from .timing import by_tag, column, require_tags, tracked


class Preparation(Schema):
    synchronise: Synchronisation = Field(default_factory=Synchronisation)
    clean: Cleaning = Field(default_factory=Cleaning)
    lags: Lags = Field(default_factory=Lags)
    shutdown: Shutdown = Field(default_factory=Shutdown)


class _Ranges(Schema):
    model_config = ConfigDict(allow_inf_nan=True)
    ranges: dict[str, tuple[float, float]]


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
    tags: pd.DataFrame
    """By tag, the `samples` that were usable, `rejected` or `out_of_range`; the rows `outliers`, `filled`, `frozen`."""
    step: timedelta
    options: dict[str, Any]
    """With the defaults filled in."""

    @property
    def running(self) -> Flags:
        """Recorded, and not shut down."""
        flags: Flags = self.recorded.to_numpy() & ~self.shutdown.to_numpy()
        return flags


def prepare(
    history: History | pd.DataFrame,
    *,
    ranges: Mapping[str, tuple[float, float]] | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Prepared:
    """Synchronises, corrects lags, cleans, fills short gaps and finds shutdowns.

    `options` are a study's sections `synchronise`, `lags`, `clean` and `shutdown`, as in `clean={"pca": True}`.
    `ranges` are the sensors' lowest and highest readings, by tag.
    """
    chosen, history = validate(Preparation, options), as_history(history)
    limits = validate(_Ranges, {"ranges": ranges or {}}).ranges
    require_tags("ranges", limits, history.frame.columns)
    return cleaned(*aligned(history, chosen, limits, progress), (), progress)


def regular(data: History | pd.DataFrame | Prepared) -> pd.DataFrame | Prepared:
    """For a step that wants a grid: a file's history is prepared with the defaults, and a table is taken as it is."""
    if isinstance(data, History):
        return prepare(data)
    return data if isinstance(data, Prepared) else as_history(data).frame


def aligned(
    history: History, options: Preparation, ranges: Mapping[str, tuple[float, float]], progress: Progress | None
) -> tuple[Synchronised, Preparation]:
    """The history on a grid and without its delays, and the options with that step and those delays."""
    require_tags("clean.keep", options.clean.keep, history.frame.columns)
    require_tags("lags.delays", options.lags.delays, history.frame.columns)
    grid, delays = on_grid(history, options.synchronise, ranges, progress), dict(options.lags.delays)
    if options.lags.estimate:
        estimated = lags.estimate_lags(grid.frame, **dict(options.lags))["delay"]
        delays |= {str(tag): delay for tag, delay in estimated.items() if delay}
    for tag, delay in delays.items():
        grid.frame.loc[:, tag] = lags.advanced(grid.frame[tag], delay, grid.step)
        grid.samples.loc[:, tag] = lags.advanced(grid.samples[tag], delay, grid.step, 0).astype(np.uint16)
    return grid, Preparation(
        synchronise=options.synchronise.model_copy(update={"step": grid.step}),
        clean=options.clean,
        lags=options.lags.model_copy(update={"delays": delays}),
        shutdown=options.shutdown,
    )


def cleaned(grid: Synchronised, options: Preparation, flows: Iterable[str], progress: Progress | None) -> Prepared:
    """Overwrites `grid`. Where the options have no thresholds, the tags in `flows` reveal shutdowns."""
    frame, samples, step, clean = grid.frame, grid.samples, grid.step, options.clean
    longest = cleaning.longest_gap(step, options.synchronise.max_gap)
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
            "rejected": grid.rejected[tag],
            "out_of_range": grid.out_of_range[tag],
            "outliers": int(spikes.sum()),
            "filled": int((np.isnan(gappy) & ~np.isnan(result)).sum()),
        }
        frame.loc[:, tag], frozen.loc[:, tag], outliers.loc[:, tag] = result, stuck, spikes
        samples.loc[:, tag] = np.where(lost | spikes, 0, stored)

    shutdown = shutdowns.with_margins(frame, shutdowns.from_flows(frame, options.shutdown, flows))
    down = shutdowns.shut_down(frame, shutdown)
    for tag in frame.columns:  # many readings rightly stand still while the plant does
        counts[tag]["frozen"] = int((frozen[tag].to_numpy() & np.isnan(column(frame, tag)) & ~down.to_numpy()).sum())
    tags = pd.DataFrame.from_dict(counts, "index").rename_axis("tag")
    used = options.model_copy(update={"shutdown": shutdown}).model_dump(mode="json")
    return Prepared(frame, samples, frozen, outliers, down, pd.Series(recorded, frame.index, bool), tags, step, used)
