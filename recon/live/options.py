"""How a monitor treats its readings."""

from datetime import timedelta
from typing import Self

from pydantic import Field, model_validator

from ..history.timing import Duration, Margin, spell
from ..model.document import Name, Names, Positive
from ..reconciliation.request import Options
from ..schema import Schema
from .clock import length

_WINDOW_STEPS = range(10, 1001)


class LiveOptions(Schema):
    step: Duration = Field(timedelta(minutes=1), description="Readings are averaged over each step.")
    window: Duration | None = Field(None, description="What must be steady, and is averaged. Default: 20 steps.")
    delay: Margin | None = Field(None, description="How long a step waits for stragglers. Default: one step.")
    hold: Margin | None = Field(None, description="How long a pushed reading stands alone. Default: 5 steps.")
    frozen_after: Duration | None = Field(None, description="How long a value may stay the same. Default: 30 steps.")
    slow: dict[Name, Duration] = Field(default_factory=dict, description="A tag's own `hold` and `frozen_after`.")
    keep: Names = Field(default_factory=list, description="Tags that may rightly rest at one value for good.")
    key_tags: Names = Field(default_factory=list, description="The tags that decide steadiness. Default: all sensors.")
    scatter: dict[Name, Positive] = Field(default_factory=dict, description="A tag's sd when the plant is steady.")
    bias_windows: int = Field(10, ge=3, le=200, description="How many windows, end to end, are searched for bias.")
    reconcile: Options = Field(default_factory=Options)

    @model_validator(mode="after")
    def _with_defaults(self) -> Self:
        if self.step > timedelta(days=1):
            raise ValueError("`step` is over a day. Shorten it.")
        if self.reconcile.compensate:
            raise ValueError(
                "`reconcile.compensate` draws on later spans, which a monitor has not seen. Leave it out, and give "
                "the sensor a `bias` in the flowsheet."
            )
        for name, steps in (("window", 20), ("delay", 1), ("hold", 5), ("frozen_after", 30)):
            if getattr(self, name) is None:
                setattr(self, name, steps * self.step)
        if self.rows not in _WINDOW_STEPS or self.rows * self.step != self.window:
            raise ValueError(
                f"`window` must be a whole number of steps of {spell(self.step)}, from {_WINDOW_STEPS[0]} to "
                f"{_WINDOW_STEPS[-1]}. Change `window` or `step`."
            )
        return self

    @property
    def rows(self) -> int:
        """Steps in the window."""
        return length(self.window) // length(self.step)

    def step_of(self, time: int) -> int:
        """The start of the step that holds a time."""
        return time - time % length(self.step)
