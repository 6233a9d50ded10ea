"""What a history is like, before any flowsheet: its gaps, distributions, noise and correlations."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..progress import Progress
from ..schema import validate
from .detection import Detection, suggest
from .lags import best_lag, correlogram
from .noise import find_normal, white_noise
from .preparation import Prepared, prepare
from .reading.history import History
from .timing import column, runs, tracked

_MOST_ROWS = 50_000  # for correlations between tags
_MOST_KEY_TAGS = 8
_SAME_STORY = 0.9  # a tag that correlates so well with a key tag adds nothing to it


@dataclass(eq=False)
class Profile:
    """Of the prepared data, outside shutdowns."""

    tags: pd.DataFrame
    """By tag: what is missing, the distribution, the `noise` between samples and the normal `scatter`."""
    variance_spectrum: pd.DataFrame
    """The mean variance within windows, by their length. It starts at the instrument's noise."""
    autocorrelation: pd.DataFrame
    """By lag."""
    correlation: pd.DataFrame
    """Between tags, at no lag."""
    pairs: pd.DataFrame
    """Each tag's closest companion, and the delay at which their changes agree best."""
    suggested: dict[str, Any]
    """Key tags, window and scatter, as options of `detect` or a study's `steady` section."""
    prepared: Prepared


def profile(
    data: History | pd.DataFrame | Prepared,
    *,
    progress: Progress | None = None,
    **options: Any,
) -> Profile:
    """`options` are those of `detect`. They are kept, and the rest is suggested."""
    chosen = validate(Detection, options)
    prepared = data if isinstance(data, Prepared) else prepare(data, progress=progress)
    frame, step, usual = prepared.frame, prepared.step, suggest(prepared, chosen)
    window = round((usual.window or step) / step)
    running = prepared.running
    lengths = 2 ** np.arange(1, max(2, int(np.log2(max(len(frame), 1)))))
    reach = min(4 * window, len(frame) - 1)

    def signal(tag: str) -> Floats:
        return np.where(running, column(frame, tag), np.nan)

    rows, spectrum, memory = {}, {}, {}
    for tag in tracked("Profiling", frame.columns, progress):
        values = signal(tag)
        starts, stops = runs(np.isnan(column(frame, tag)))
        gaps = {"missing_share": np.isnan(values[running]).sum() / max(running.sum(), 1), "gaps": len(starts)}
        gaps["longest_gap_hours"] = np.max(stops - starts, initial=0) * (step / timedelta(hours=1))
        rows[tag] = gaps | _distribution(values) | _noise(values, window)
        spectrum[tag] = [_variance_within(values, length) for length in lengths.tolist()]
        curve = correlogram(values, values, reach)[reach:]
        memory[tag] = curve if curve[0] else np.full(reach + 1, np.nan)
    tags = prepared.tags.join(pd.DataFrame.from_dict(rows, "index"))
    correlation = frame.iloc[np.flatnonzero(running)[:: 1 + int(running.sum()) // _MOST_ROWS]].corr(min_periods=5)

    pairs = []
    for tag in frame.columns:
        if len(others := correlation[tag].drop(tag).abs().dropna()):
            other = str(others.idxmax())
            lag, strength = best_lag(signal(other), signal(tag), max(1, min(2 * window, len(frame) // 4)))
            pairs.append((tag, other, correlation[tag][other], lag * step, strength))
    keys = usual.key_tags if chosen.key_tags or chosen.sections else _telling(usual.key_tags, tags, correlation)
    scatter = {tag: float(f"{sd:.3g}") for tag, sd in tags["scatter"][keys].items() if sd > 0}
    suggested = chosen.model_copy(
        update={"key_tags": keys, "window": usual.window, "scatter": scatter | chosen.scatter}
    )
    return Profile(
        tags,
        pd.DataFrame(spectrum, pd.TimedeltaIndex([n * step for n in lengths.tolist()], name="window")),
        pd.DataFrame(memory, pd.timedelta_range(0, periods=reach + 1, freq=step, name="lag")),
        correlation,
        pd.DataFrame(pairs, columns=["tag", "companion", "correlation", "delay", "correlation_of_changes"]),
        suggested.model_dump(mode="json", exclude_defaults=True),
        prepared,
    )


def _distribution(values: Floats) -> dict[str, float]:
    known = pd.Series(values).dropna()
    names = ("min", "p5", "p25", "median", "p75", "p95", "max")
    quantiles = dict(zip(names, known.quantile([0, 0.05, 0.25, 0.5, 0.75, 0.95, 1]), strict=True))
    moments = known.agg(["mean", "std", "skew", "kurt"])
    return dict(zip(("mean", "sd", "skewness", "excess_kurtosis"), moments, strict=True)) | quantiles


def _noise(values: Floats, window: int) -> dict[str, float]:
    normal = find_normal(values, window) if window <= len(values) else None
    if normal is None or not normal.scatter:
        return dict.fromkeys(("noise", "noise_autocorrelation", "scatter"), np.nan)
    noise = white_noise(values) or normal.jitter
    return {"noise": noise, "noise_autocorrelation": normal.autocorrelation, "scatter": normal.scatter}


def _variance_within(values: Floats, length: int) -> float:
    variances = values[: len(values) // length * length].reshape(-1, length).var(axis=1, ddof=1)
    variances = variances[~np.isnan(variances)]
    return float(variances.mean()) if len(variances) else np.nan


def _telling(live: list[str], tags: pd.DataFrame, correlation: pd.DataFrame) -> list[str]:
    """The complete tags whose movements stand out most from their scatter, without those that repeat each other."""
    clarity = (tags["sd"] / tags["scatter"] * (1 - tags["missing_share"]) ** 4)[live].fillna(0)
    complete = tags["missing_share"][live] <= tags["missing_share"][live].min() + 0.05
    chosen: list[str] = []
    for tag in clarity[complete].sort_values(ascending=False, kind="stable").index:
        if len(chosen) < _MOST_KEY_TAGS and not (correlation[tag][chosen].abs() > _SAME_STORY).any():
            chosen.append(tag)
    return chosen
