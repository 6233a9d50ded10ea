"""The reply of `POST /reconcile`, as a schema. `encoding` writes it."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class _ReplyPart(BaseModel):
    model_config = ConfigDict(extra="forbid")


class Estimate(_ReplyPart):
    """A value with its standard deviation. Both are null if it cannot be known."""

    value: float | None
    sigma: float | None


class Reliance(Estimate):
    """An estimate. The soft sensors' fields are there only if the flowsheet has any, the last only with `detail`."""

    soft_share: float | None = Field(None, description="The share of the variance that comes from soft sensors.")
    needs_soft: bool = Field(False, description="It could not be known without them.")
    half_width_95: float | None = None


class KpiResult(Reliance):
    """A KPI at the reconciled values."""

    uom: str | None = Field(None, description="Only for a KPI that a unit reports.")


class VariableResult(Reliance):
    """A reconciled variable, in the flowsheet's units of measure."""

    uom: str | None
    class_: Literal["redundant", "nonredundant", "observable", "unobservable", "fixed"] = Field(alias="class")


class SensorResult(_ReplyPart):
    """A reading and what became of it, in the sensor's own unit of measure."""

    measured: float | None
    reconciled: float | None
    test: float | None
    status: Literal["ok", "eliminated", "missing", "out_of_range", "undefined", "soft", "downweighted", "compensated"]
    # With `detail`:
    sigma: float | None = None
    adjustability: float | None = None
    detectable_bias: float | None = None
    half_width_95: float | None = None
    local_quality: float | None = None


class Imbalance(Estimate):
    """In minus out on the raw readings, with its percentage of what goes in and its nodal test."""

    percent: float | None
    test: float


class Fault(_ReplyPart):
    """A gross error in one span. Its size is the reading minus the estimate, or the flow that is lost."""

    kind: Literal["bias", "assumption", "leak"]
    name: str
    size: float | None
    sigma: float | None
    test: float | None
    equivalent_to: list[str]


class ExplanationResult(_ReplyPart):
    """A set of faults that would explain a span, with its weight among those that were tried."""

    faults: dict[str, float | None] = Field(description="The size of each.")
    weight: float
    objective: float
    redundancy: int
    plausible: bool


class SpanResult(_ReplyPart):
    """One reconciled span. If it has failed, its tables are empty."""

    id: str
    start: datetime | None
    end: datetime | None
    status: Literal["consistent", "corrected", "inconsistent", "unchecked", "failed"]
    message: str | None
    solver: Literal["gauss-newton", "ipopt"] | None
    objective: float | None
    redundancy: int | None
    chi2_limit: float | None
    variables: dict[str, VariableResult]
    sensors: dict[str, SensorResult]
    kpis: dict[str, KpiResult]
    imbalances: dict[str, Imbalance]
    gross_errors: list[Fault]
    undecided: list[Fault]
    warnings: list[str]
    global_quality: float | None = Field(None, description="With `detail`.")
    explanations: list[ExplanationResult] = Field([], description="With `subset`.")
    probabilities: dict[str, float | None] = Field({}, description="With `bayes`: by sensor or leaking unit.")
    contributions: dict[str, dict[str, float]] = Field({}, description="If asked for: shares of variance, by tag.")


class SuspectResult(_ReplyPart):
    """A fault over all the spans, with advice for a technician."""

    name: str
    kind: Literal["bias", "assumption", "leak"]
    share: float
    equivalent_to: list[str]
    pattern: Literal["offset", "gain", "load", "drift", "erratic", "chance"] | None
    size: float | None
    percent: float | None
    since: str | None
    until: str | None
    advice: str


class Reply(_ReplyPart):
    """The reconciled spans in their order, and the suspects. `run` is their id in the store, if they are kept."""

    run: str | None
    results: list[SpanResult]
    suspects: list[SuspectResult]
