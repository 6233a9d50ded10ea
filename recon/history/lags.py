"""Estimates and removes the delays between tags."""

from collections.abc import Mapping
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field

from ..arrays import Floats
from ..schema import Schema, validate
from .synchronisation import as_history
from .timing import Delay, Duration, by_tag, column, require_tags, step_of, usual_window


class Lags(Schema):
    estimate: bool = Field(default=False, description="Estimate the delay of each tag that `delays` leaves out.")
    delays: dict[str, Delay] = Field(default_factory=dict, description="By tag: how late it shows a change.")
    sections: dict[str, list[str]] = Field(
        default_factory=dict, description="Tags by section, upstream first. A section's first tag is its reference."
    )
    longest: Duration | None = Field(default=None, description="The longest delay that is sought.")
    min_correlation: float = Field(default=0.4, gt=0, le=1, description="Under this, a tag is left where it is.")


def estimate_lags(frame: pd.DataFrame, **options: Any) -> pd.DataFrame:
    """By tag: its `reference`, the `correlation` of their changes, and its `delay` behind the very first tag.

    A tag is compared with its section's reference, and that with the reference of the section before.
    `options` are a study's `lags`.
    """
    chosen, step, frame = validate(Lags, options), step_of(frame), as_history(frame).frame
    sections = [tags for tags in chosen.sections.values() if tags] or [list(frame.columns)]
    require_tags("lags", [*chosen.delays, *(tag for tags in sections for tag in tags)], frame.columns)
    reach = max(1, min((chosen.longest or 2 * usual_window(step)) // step, len(frame) // 4))
    rows: dict[str, tuple[str, float, timedelta]] = {}
    upstream = sections[0][0]
    for tags in sections:
        for tag in [tag for tag in tags if tag not in rows]:
            reference = upstream if tag == tags[0] else tags[0]
            lag, correlation = best_lag(column(frame, reference), column(frame, tag), reach)
            base = rows[reference][2] if reference in rows else timedelta(0)
            trusted = abs(correlation) >= chosen.min_correlation and abs(lag) < reach
            rows[tag] = (reference, correlation, chosen.delays.get(tag, base + lag * step * trusted))
        upstream = tags[0]
    return pd.DataFrame.from_dict(rows, "index", columns=["reference", "correlation", "delay"]).rename_axis("tag")


def correct_lags(frame: pd.DataFrame, delays: "Mapping[str, str | timedelta] | pd.Series[Any]") -> pd.DataFrame:
    """Moves each tag earlier by its delay, to the nearest step."""
    late, step = validate(Lags, {"delays": dict(delays)}).delays, step_of(frame)
    require_tags("delays", late, frame.columns)
    return by_tag(
        frame, lambda tag: advanced(pd.Series(column(frame, tag), frame.index), late.get(str(tag), timedelta(0)), step)
    )


def advanced(series: "pd.Series[float]", delay: timedelta, step: timedelta, fill: float = np.nan) -> Floats:
    return np.asarray(series.reindex(series.index + round(delay / step) * step, fill_value=fill), float)


def best_lag(leader: Floats, follower: Floats, reach: int) -> tuple[int, float]:
    """The rows by which `follower` is late, and the correlation there.

    Changes are compared, since levels correlate at every lag. They are taken over a few rows, to rise above noise.
    """
    from scipy.ndimage import uniform_filter1d

    width = max(1, reach // 8)
    if len(leader) < 4 * width + 4:
        return 0, 0.0
    first, second = (uniform_filter1d(np.nan_to_num(x[width:] - x[:-width]), width) for x in (leader, follower))
    curve = correlogram(first, second, reach)
    best = int(np.abs(curve).argmax())
    return (best - len(curve) // 2, float(curve[best])) if curve.any() else (0, 0.0)


def correlogram(first: Floats, second: Floats, reach: int) -> Floats:
    """The correlation of first[t] with second[t + lag], for lags from -reach to reach. Missing rows add nothing."""
    from scipy import fft

    reach = min(reach, len(first) - 1)
    a, b = (np.nan_to_num(x - np.nanmean(x)) if np.isfinite(x).any() else np.zeros(len(x)) for x in (first, second))
    size = fft.next_fast_len(len(a) + reach, real=True)
    products = fft.irfft(np.conj(fft.rfft(a, size)) * fft.rfft(b, size), size)
    curve: Floats = products[np.arange(-reach, reach + 1)] / (np.sqrt(a @ a) * np.sqrt(b @ b) or np.inf)
    return curve
