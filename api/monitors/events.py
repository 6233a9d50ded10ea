"""A monitor's events, as OpenAPI describes them.

Events are passed on as the JSON in which they were stored, so none is ever made of these classes. That JSON is written
by `recon.live.events` for steps and biases, and by `store/monitors.py` for statuses. The store adds the `id`.
"""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field

from recon.live.bias import TrackedBias
from recon.live.events import StepState
from recon.live.regimes import RegimeLabel
from recon.live.sampling import SetAsideReason
from recon.reconciliation.request import Span
from recon.results.reply import SpanResult

from ..store.monitors import MonitorStatus


class StepEvent(BaseModel):
    """What a monitor says at the end of a step."""

    id: int
    kind: Literal["step"]
    time: datetime = Field(description="The step's end.")
    state: StepState
    moving: list[str] = Field(description="The key tags that are not steady.")
    switching: list[str] = Field(description="The streams that open or close within the window.")
    outliers: list[str]
    set_aside: dict[str, SetAsideReason]
    readings: dict[str, float | None] = Field(description="Each tag's mean over the step.")
    span: Span | None = Field(description="The window that was reconciled, if it is steady.")
    result: SpanResult | None
    regime: RegimeLabel | None = Field(description="If it is steady, and the monitor has `regimes`.")


class BiasEvent(BaseModel):
    """A change in which sensors and leaks are suspects."""

    id: int
    kind: Literal["bias"]
    time: datetime
    raised: list[str]
    cleared: list[str]
    suspects: list[TrackedBias]


class StatusEvent(BaseModel):
    """A change in the monitor itself, or in its source of readings."""

    id: int
    kind: Literal["status"]
    time: datetime
    status: MonitorStatus
    detail: str | None


AnyEvent = StepEvent | BiasEvent | StatusEvent
