"""Finds frozen readings and outliers, and fills short gaps. Nothing that lasts is ever called an outlier."""

from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field

from ..arrays import Flags, Floats
from ..schema import Schema, validate
from .synchronisation import Synchronisation, is_switch
from .timing import Duration, by_tag, column, covered, require_table, require_tags, runs, step_of

_ROWS_AT_ONCE = 20_000


class Cleaning(Schema):
    fence: float | None = Field(
        default=3.0, gt=0, description="Interquartile ranges from the local quartiles to the fences; null for none."
    )
    neighbours: int = Field(default=21, ge=7, le=10_001, description="Samples that give the local quartiles.")
    longest_spike: int = Field(default=3, ge=1, le=1000, description="More samples in a row are a real change.")
    pca: bool = Field(default=False, description="Also drop rows that are outliers by T² or SPE.")
    pca_alpha: float = Field(default=0.001, gt=0, lt=0.5, description="The false-alarm rate of each of those.")
    frozen_after: Duration | None = Field(
        default=None, description="An unchanging reading is frozen after this. Default: from the tag's own repeats."
    )
    keep: list[str] = Field(default_factory=list, description="Tags that are never cleaned, such as manual entries.")


def find_frozen(frame: pd.DataFrame, **options: Any) -> pd.DataFrame:
    """True where a tag repeats one value for far longer than it usually does. `options` are a study's `clean`."""
    clean, step = validate(Cleaning, options), step_of(frame)
    require_tags("keep", clean.keep, frame.columns)
    return by_tag(frame, lambda tag: tag not in clean.keep and frozen_in(column(frame, tag), step, clean), bool)


def find_outliers(frame: pd.DataFrame, **options: Any) -> pd.DataFrame:
    """True at brief excursions beyond the local quartile fences, or T² or SPE. `options` are a study's `clean`."""
    clean = validate(Cleaning, options)
    require_table(frame)
    require_tags("keep", clean.keep, frame.columns)
    rows = pca_outliers(frame, clean) if clean.pca else False
    return by_tag(frame, lambda tag: tag not in clean.keep and spikes_in(column(frame, tag), clean) | rows, bool)


def impute(frame: pd.DataFrame, *, max_gap: str | timedelta | None = None) -> pd.DataFrame:
    """Draws a line across each gap no longer than `max_gap`. Longer gaps stay whole."""
    longest = longest_gap(step_of(frame), validate(Synchronisation, {"max_gap": max_gap}).max_gap)
    return by_tag(frame, lambda tag: filled(column(frame, tag), longest))


def longest_gap(step: timedelta, max_gap: timedelta | None = None) -> int:
    """In rows."""
    return max_gap // step if max_gap is not None else 5 if step <= timedelta(minutes=5) else 3


def filled(values: Floats, longest: int) -> Floats:
    starts, stops = runs(missing := np.isnan(values))
    short = (stops - starts <= longest) & (starts > 0) & (stops < len(values))
    if not short.any():
        return values
    gaps, known = np.flatnonzero(covered(starts[short], stops[short], len(values))), np.flatnonzero(~missing)
    values = values.copy()
    values[gaps] = np.interp(gaps, known, values[known])
    return values


def changes_in(values: Floats) -> Floats:
    """The size of each step, with 0 where it is only the rounding of an average."""
    changes = np.abs(np.diff(values))
    return np.where(changes > 1e-13 * np.abs(values[1:]), changes, 0.0)


def frozen_in(values: Floats, step: timedelta, options: Cleaning, sampled: Flags | bool = True) -> Flags:
    """Judged on stored samples only: a value that is merely held between samples is not frozen."""
    rows = np.flatnonzero(~np.isnan(values) & sampled)
    if len(rows) < 3:
        return np.zeros(len(values), bool)
    changes = changes_in(values[rows])
    starts = np.append(0, np.flatnonzero(changes) + 1)
    stops = np.append(starts[1:], len(rows))
    lengths = stops - starts
    if options.frozen_after:
        stuck = (lengths > 1) & (rows[stops - 1] - rows[starts] >= options.frozen_after / step)
    elif len(starts) == 1:
        stuck = lengths >= 5
    else:
        limit = max(8, 6 * np.quantile(lengths, 0.95, method="lower"))
        stuck, moves = lengths >= limit, changes[changes > 0]
        if np.median(moves) < 1.5 * moves.min() and np.mean(lengths > 1) > 0.1:
            # A coarse last digit rests for long. It was not stuck if it then moves on by one digit.
            stuck &= lengths >= max(100, 10 * np.quantile(lengths, 0.99, method="lower"))
            stuck &= np.append(moves > 1.5 * moves.min(), True)
    return covered(rows[starts[stuck]], np.append(rows, len(values))[stops[stuck]], len(values)) & ~np.isnan(values)


def at_rest(values: Floats) -> Flags:
    """Where a tag reads nothing, or next to nothing, as a closed line's meter rightly does for hours."""
    sizes = np.abs(values)
    return sizes <= 0.01 * (np.nanquantile(sizes, 0.98) if (sizes > 0).any() else 0.0)


def spikes_in(values: Floats, options: Cleaning) -> Flags:
    from scipy.ndimage import percentile_filter

    spikes, rows = np.zeros(len(values), bool), np.flatnonzero(~np.isnan(values))
    if options.fence is None or len(rows) < 8 or is_switch(values):
        return spikes
    known, size = values[rows], min(options.neighbours, len(rows) - 1) | 1
    low, high = (percentile_filter(known, quartile, size, mode="mirror") for quartile in (25, 75))
    # Quartiles of a few samples can be close by chance, or equal for a coarse last digit.
    moves = changes_in(known)
    ordinary = 0.25 if np.mean(moves == 0) < 0.1 else 0.6  # averaging a held tag makes many small moves
    least = max(np.median(high - low), np.quantile(moves[moves > 0], ordinary) if moves.any() else np.inf)
    reach = options.fence * np.maximum(high - low, least)
    for side in (known - high, low - known):
        # Length is judged nearer in, or the peaks of a lasting excursion would be shaved off one by one.
        spikes[rows] |= (side > reach) & _brief(side > reach / 2, options.longest_spike)
    return spikes


def pca_outliers(frame: pd.DataFrame, options: Cleaning) -> Flags:
    """PCA of the departures from each tag's local median, in which a bias or a new set point does not show."""
    from scipy.ndimage import median_filter
    from scipy.stats import chi2

    scores = np.zeros(frame.shape[::-1], np.float32)
    for at, tag in enumerate(frame.columns):
        values = column(frame, tag)
        rows = np.flatnonzero(~np.isnan(values))
        if tag not in options.keep and len(rows) > options.neighbours and not is_switch(values):
            departure = values[rows] - median_filter(values[rows], options.neighbours | 1, mode="mirror")
            scores[at, rows] = departure / (1.4826 * np.median(np.abs(departure)) or np.inf)
    sample = scores[:, :: 1 + len(frame) // _ROWS_AT_ONCE].astype(float)
    sample = sample[:, sample.any(axis=0)]
    if sample.shape[1] < 2 * len(sample) + 10:
        return np.zeros(len(frame), bool)
    sample = sample[:, np.abs(sample).max(axis=0) <= max(6, np.median(np.abs(sample).max(axis=0)))]
    variances, axes = (part[..., ::-1] for part in np.linalg.eigh(sample @ sample.T / sample.shape[1]))
    kept = int(np.searchsorted(np.cumsum(variances), 0.9 * variances.sum())) + 1
    rest = variances[kept:][variances[kept:] > 1e-9 * variances[0]]
    spe_limit = np.inf
    if len(rest):  # Box's scaled chi-square
        spe_limit = rest @ rest / rest.sum() * chi2.isf(options.pca_alpha, rest.sum() ** 2 / (rest @ rest))
    beyond = np.zeros(len(frame), bool)
    for first in range(0, len(frame), _ROWS_AT_ONCE):
        squares = (axes.T @ scores[:, first : first + _ROWS_AT_ONCE]) ** 2
        t2, spe = (1 / variances[:kept]) @ squares[:kept], squares[kept:].sum(axis=0)
        beyond[first : first + _ROWS_AT_ONCE] = (t2 > chi2.isf(options.pca_alpha, kept)) | (spe > spe_limit)
    return _brief(beyond, options.longest_spike)


def _brief(flags: Flags, longest: int) -> Flags:
    """The short runs. One at the very end may be the start of something that lasts."""
    starts, stops = runs(flags)
    short = (stops - starts <= longest) & (stops < len(flags))
    return covered(starts[short], stops[short], len(flags))
