"""Classes a step as warming, steady, unsteady or without data, and makes a span of a steady window."""

import math

import numpy as np

from ..arrays import Flags
from .clock import format_timestamp
from .events import GaugeReading, StepOutcome, StepState, WindowSpan
from .sampling import SetAsideReason
from .steadiness import find_moving_tags, find_stream_states
from .tags import MonitoredTags
from .window import Window


def classify_step(window: Window, start: int, tags: MonitoredTags, failed_ratio_test: Flags) -> StepOutcome:
    """Say what the plant is doing at the end of a step.

    Parameters
    ----------
    window : Window
        The window that ends with the step.
    start : int
        The start of that window, in microseconds since 1970.
    tags : MonitoredTags
        The monitor's tags.
    failed_ratio_test : ndarray of bool, of shape (tags,)
        The tags whose ratio test has failed within the window.

    Returns
    -------
    StepOutcome
        If it is steady it has a `span`, but no `result` or `regime` yet.
    """
    is_usable = window.usable_tags()
    is_moving = find_moving_tags(window, tags, tags.is_key & is_usable, failed_ratio_test)
    moving = tags.names_where(is_moving)
    stream_states = find_stream_states(window, tags)
    switching = [stream for stream, states in stream_states.items() if len(states) > 1]

    state = _state_of(window, tags, is_usable, is_changing=bool(moving or switching))
    span = None
    if state == "steady":
        span = _span_of(window, start, tags, is_usable, stream_states)

    newest_values = window.values[-1].tolist()
    return StepOutcome(
        time=window.end,
        state=state,
        moving=moving,
        switching=switching,
        outliers=tags.names_where(window.is_outlier[-1] & ~is_moving & ~window.has_jumped),
        set_aside=_reasons_by_tag(window, tags, is_usable),
        readings={tag: _none_if_nan(value) for tag, value in zip(tags.names, newest_values, strict=True)},
        span=span,
    )


def _state_of(window: Window, tags: MonitoredTags, is_usable: Flags, *, is_changing: bool) -> StepState:
    """Return a step's state. `is_changing` says whether a tag is moving or a stream is switching."""
    if np.isnan(window.values[-1, tags.is_sensor]).all():
        return "no_data"
    if window.is_warming:
        return "warming"
    if tags.is_key.any() and not (tags.is_key & is_usable).any():  # nothing could show a movement
        return "no_data"
    if is_changing:
        return "unsteady"
    return "steady"


def _reasons_by_tag(window: Window, tags: MonitoredTags, is_usable: Flags) -> dict[str, SetAsideReason]:
    """Return why each tag that is set aside is so."""
    flags_by_reason = dict(window.newest.set_aside)
    if not window.is_warming:
        has_value = ~np.isnan(window.values[-1])
        flags_by_reason["too_few"] = tags.is_sensor & has_value & ~is_usable

    reasons = {}
    for reason, flags in flags_by_reason.items():
        for tag in tags.names_where(flags):
            reasons[tag] = reason
    return reasons


def _span_of(
    window: Window, start: int, tags: MonitoredTags, is_usable: Flags, stream_states: dict[str, set[bool]]
) -> WindowSpan:
    """Return a steady window as a span. A sensor gives its weighted mean, and any other tag its newest value."""
    values = np.where(tags.is_sensor, window.means(), window.values[-1]).tolist()
    readings: dict[str, float | GaugeReading | None] = {
        tag: _none_if_nan(values[column]) for column, tag in enumerate(tags.flowsheet_tags)
    }
    for column in np.flatnonzero(tags.is_gauge & is_usable).tolist():
        readings[tags.names[column]] = _gauge_reading(window, column, mean=values[column])

    end = format_timestamp(window.end)
    return WindowSpan(
        id=end,
        start=format_timestamp(start),
        end=end,
        readings=readings,
        open={stream: True in states for stream, states in stream_states.items() if states},
    )


def _gauge_reading(window: Window, column: int, mean: float) -> GaugeReading:
    """Return a gauge's mean with its values at the window's start and end. An outlier at either end gives neither."""
    end_steps = [0, -1]
    has_full_weight = window.weights[end_steps, column] == 1
    first, last = np.where(has_full_weight, window.values[end_steps, column], np.nan).tolist()
    # A step's value belongs to its middle, so the line through the two is extended by half a step at each end.
    half_step_change = (last - first) / (2 * (len(window.values) - 1))
    return GaugeReading(
        value=_none_if_nan(mean),
        opening=_none_if_nan(first - half_step_change),
        closing=_none_if_nan(last + half_step_change),
    )


def _none_if_nan(value: float) -> float | None:
    return None if math.isnan(value) else value
