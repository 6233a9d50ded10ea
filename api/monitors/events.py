"""What a monitor's events hold."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field

from recon.live.bias import TrackedBias
from recon.reconciliation.request import Span
from recon.results.reply import SpanResult

from ..store.monitors import Status

Reason = Literal["missing", "stale", "bad_quality", "out_of_range", "frozen", "too_few"]


class RegimeLabel(BaseModel):
    name: str | None = Field(description='A known regime, or "unlike any known regime".')
    nearest: str | None
    distance: float | None = Field(description="From the nearest, whose edge is at 1.")
    reason: str | None = Field(description="Why it has no `name`.")


class StepEvent(BaseModel):
    id: int
    kind: Literal["step"]
    time: datetime = Field(description="The step's end.")
    state: Literal["warming", "steady", "unsteady", "no_data"]
    moving: list[str] = Field(description="The key tags that are not steady.")
    switching: list[str] = Field(description="The streams that open or close within the window.")
    outliers: list[str]
    set_aside: dict[str, Reason]
    readings: dict[str, float | None] = Field(description="Each tag's mean over the step.")
    span: Span | None = Field(description="The window that was reconciled, if it is steady.")
    result: SpanResult | None
    regime: RegimeLabel | None = Field(description="If it is steady, and the monitor has `regimes`.")


class BiasEvent(BaseModel):
    id: int
    kind: Literal["bias"]
    time: datetime
    raised: list[str]
    cleared: list[str]
    suspects: list[TrackedBias]


class StatusEvent(BaseModel):
    id: int
    kind: Literal["status"]
    time: datetime
    status: Status
    detail: str | None


Event = StepEvent | BiasEvent | StatusEvent
