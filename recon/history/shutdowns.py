"""Finds the times when the plant was down."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field

from ..errors import InputError
from ..schema import Schema, validate
from .timing import Margin, column, covered, micros, require_tags, runs, step_of, times_of, usual_window

_IDLE_SHARE = 0.1  # of the running level


class Shutdown(Schema):
    below: dict[str, float] | None = Field(default=None, description="By tag: the plant is down under this value.")
    above: dict[str, float] = Field(default_factory=dict, description="By tag: it is down over this value.")
    share: float = Field(default=0.0, ge=0, le=1, description="Of these conditions, how many must hold; 0 for any.")
    before: Margin | None = Field(default=None, description="Also left out before each shutdown.")
    after: Margin | None = Field(default=None, description="Also left out after it.")


def find_shutdowns(frame: pd.DataFrame, **options: Any) -> "pd.Series[bool]":
    """True during each shutdown and its margins. `options`: `below`, `above`, `share`, `before` and `after`."""
    chosen = validate(Shutdown, options)
    if chosen.below is None and not chosen.above:
        raise InputError("Say what shows a shutdown, as in below={'FI1': 20}.")
    return shut_down(frame, with_margins(frame, chosen))


def shut_down(frame: pd.DataFrame, options: Shutdown) -> "pd.Series[bool]":
    """A tag without a reading has no say, nor do a few speak for all."""
    require_tags("shutdown", [*(options.below or ()), *options.above], frame.columns)
    votes, voters = np.zeros((2, len(frame)))
    for sign, limits in ((-1, options.below or {}), (1, options.above)):
        for tag, limit in limits.items():
            values = column(frame, tag)
            votes += sign * (values - limit) > 0
            voters += ~np.isnan(values)
    quorum = (len(options.below or ()) + len(options.above)) / 2 if options.share else 0
    starts, stops = runs((votes > 0) & (votes >= options.share * voters) & (votes >= quorum * options.share))
    times = micros(times_of(frame))
    before, after = (margin.total_seconds() * 1e6 if margin else 0 for margin in (options.before, options.after))
    first, last = (
        np.searchsorted(times, times[starts] - before),
        np.searchsorted(times, times[stops - 1] + after, "right"),
    )
    return pd.Series(covered(first, last, len(frame)), frame.index, name="shutdown")


def with_margins(frame: pd.DataFrame, options: Shutdown) -> Shutdown:
    """Starting up takes longer than stopping."""
    window = usual_window(step_of(frame))
    defaults = {"before": window / 4, "after": window / 2}
    return options.model_copy(update={key: value for key, value in defaults.items() if getattr(options, key) is None})


def from_flows(frame: pd.DataFrame, options: Shutdown, flows: Iterable[str]) -> Shutdown:
    """Unless told otherwise, the plant is down when most of its flows are near nothing."""
    if options.below is not None or options.above:
        return options
    below = {}
    for tag in flows:
        values = column(frame, tag)
        if len(values := values[~np.isnan(values)]):
            low, running = np.quantile(values, [0.02, 0.98])
            if running > 0 and low > -_IDLE_SHARE * running:  # else it is reversible, or only noise about zero
                below[tag] = float(f"{_IDLE_SHARE * running:.3g}")
    return options.model_copy(update={"below": below, "share": options.share or 0.75})
