"""The shape of a design study's answer, as `POST /design` gives it."""

from typing import Any, Literal

from pydantic import BaseModel, Field

Kind = Literal["sigma", "observable", "redundant", "bias"]


class Standing(BaseModel):
    """How a design does on one requirement, at the operating point where it does worst."""

    met: bool
    value: float | None = Field(description="The sigma, or the smallest detectable bias. Null if there is none.")
    percent: float | None = Field(description="The same, as a share of the value at the point.")
    limit: float | None
    point: str
    lost: list[str] = Field(description="The sensors whose loss is the worst case.")


class TargetReport(BaseModel):
    target: int = Field(description="Its position in the study's targets.")
    name: str
    kind: Kind
    after_loss: bool
    limit: float | str | dict[str, float] | None
    before: Standing
    after: Standing | None
    best: Standing = Field(description="With every candidate.")


class Failure(BaseModel):
    name: str
    kind: Kind
    standing: Standing


class Purchase(BaseModel):
    name: str
    measures: str
    cost: float
    replaces: str | None
    fails_without: list[Failure]
    precision_without: float | None


class NextSensor(BaseModel):
    """One candidate added to the plant as it is."""

    name: str
    measures: str
    cost: float
    meets: list[str] = Field(description="The targets that it alone brings within their limits.")
    gain: float = Field(description="The mean share of the targets' sigmas that it removes; all if it reveals one.")


class FrontPoint(BaseModel):
    cost: float
    precision: float
    chosen: list[str]
    removed: list[str]
    meets_targets: bool
    proven_optimal: bool


class DesignReply(BaseModel):
    feasible: bool
    cost: float | None
    chosen: list[str]
    proven_optimal: bool
    lower_bound: float | None = Field(description="On the objective. Null if the method gives none.")
    objective: Literal["cost", "precision"]
    precision: float | None = Field(description="The root mean square of sigma over `precision_of`.")
    precision_of: Literal["value", "max_sigma"]
    message: str
    verified: bool | None = Field(description="Whether the ordinary reconciliation confirms every figure.")
    timed_out: bool
    removed: list[str]
    sensors: list[Purchase]
    targets: list[TargetReport]
    unattainable: list[str] = Field(description="The targets that all candidates together cannot meet.")
    next_sensors: list[NextSensor]
    front: list[FrontPoint] | None
    candidates: int
    evaluations: int
    warnings: list[str]
    flowsheet: dict[str, Any] | None = Field(description="The document with the design in it.")
