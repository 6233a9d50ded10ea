"""The reply of `POST /reconcile`, as a schema. `encoding` writes it."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class _Part(BaseModel):
    model_config = ConfigDict(extra="forbid")


class Estimate(_Part):
    value: float | None
    sigma: float | None


class Reliance(Estimate):
    """The first two are there only if the flowsheet has soft sensors, the last only with `detail`."""

    soft_share: float | None = Field(None, description="The share of the variance that comes from soft sensors.")
    needs_soft: bool = Field(False, description="It could not be known without them.")
    half_width_95: float | None = None


class KpiResult(Reliance):
    uom: str | None = Field(None, description="Only for a KPI that a unit reports.")


class VariableResult(Reliance):
    uom: str | None
    class_: Literal["redundant", "nonredundant", "observable", "unobservable", "fixed"] = Field(alias="class")


class SensorResult(_Part):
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
    percent: float | None
    test: float


class Fault(_Part):
    kind: Literal["bias", "assumption", "leak"]
    name: str
    size: float | None
    sigma: float | None
    test: float | None
    equivalent_to: list[str]


class ExplanationResult(_Part):
    faults: dict[str, float | None] = Field(description="The size of each.")
    weight: float
    objective: float
    redundancy: int
    plausible: bool


class SpanResult(_Part):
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


class SuspectResult(_Part):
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


class Reply(_Part):
    run: str | None
    results: list[SpanResult]
    suspects: list[SuspectResult]
