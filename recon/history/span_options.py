"""What a user may set for cutting a history into spans: the `spans` section of a study."""

from datetime import timedelta
from typing import TypedDict

from pydantic import Field

from ..errors import InputError
from ..schema import Schema
from .durations import Duration, GivenDuration, Margin, format_duration


class Spanning(Schema):
    """How a history is cut into spans."""

    min_length: Margin | None = Field(
        default=None, description="Shorter spans are dropped. Default: the window, or a quarter of the period."
    )
    max_length: Duration | None = Field(default=None, description="Longer spans are cut into equal parts.")
    period: Duration | None = Field(
        default=None, description="Fixed periods instead of steady states: hourly, shift, daily, or a duration."
    )
    period_start: Margin = Field(default=timedelta(0), description="When the day's first period starts, as in 6h.")


class SpanningKeywords(TypedDict, total=False):
    """The keys of `Spanning`, as keyword arguments."""

    min_length: GivenDuration | None
    max_length: GivenDuration | None
    period: GivenDuration | None
    period_start: GivenDuration


def with_min_length(options: Spanning, default: timedelta, step: timedelta) -> Spanning:
    """Check the lengths against each other and the step, and set `min_length` if the user did not.

    Parameters
    ----------
    options : Spanning
        As the user gave them.
    default : timedelta
        The default of `min_length`. It is lowered to half of `max_length`, so that any stretch can be cut into parts
        that suit both.
    step : timedelta
        The time between rows.

    Returns
    -------
    Spanning

    Raises
    ------
    InputError
        If `period` or `max_length` is shorter than the step, or than `min_length`.
    """
    for name, length in (("period", options.period), ("max_length", options.max_length)):
        if length is None:
            continue
        if length < step:
            raise InputError(
                f"{name}: {format_duration(length)} is shorter than the step of {format_duration(step)}. Lengthen it."
            )
        if options.min_length and options.min_length > length:
            raise InputError(f"min_length: {format_duration(options.min_length)} is longer than `{name}`. Shorten it.")
    if options.min_length is not None:
        return options
    if options.max_length:
        default = min(default, options.max_length / 2)
    return options.model_copy(update={"min_length": default})
