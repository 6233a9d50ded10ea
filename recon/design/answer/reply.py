"""The shape of a design study's answer, as `POST /design` gives it."""

from typing import Any, Literal

from pydantic import BaseModel, Field

from ..study import PrecisionReference, RequirementKind


class Standing(BaseModel):
    """How a design does on one requirement, at the operating point where it does worst."""

    met: bool  # at every point
    value: float | None = Field(description="The sigma, or the smallest detectable bias. Null if there is none.")
    percent: float | None = Field(description="The same, as a share of the value at the point.")
    limit: float | None  # what the target's limit comes to at this point
    point: str  # the point's id, or else its place in the study
    lost: list[str] = Field(description="The sensors whose loss is the worst case.")


class TargetReport(BaseModel):
    """One requirement of a target: as the plant is, with the design, and with every candidate."""

    target: int = Field(description="Its position in the study's targets.")
    name: str
    kind: RequirementKind
    after_loss: bool
    limit: float | str | dict[str, float] | None  # as the study gives it
    before: Standing  # with the plant as it is
    after: Standing | None  # with the design; None if there is none
    best: Standing = Field(description="With every candidate.")


class Failure(BaseModel):
    """A requirement that the design would miss without one of its sensors."""

    name: str
    kind: RequirementKind
    standing: Standing  # without that sensor


class Purchase(BaseModel):
    """A sensor to install, and what the design would lose without it."""

    name: str
    measures: str
    cost: float
    replaces: str | None  # the installed sensor that it upgrades
    fails_without: list[Failure]
    precision_without: float | None  # None if the precision is then not defined


class NextSensor(BaseModel):
    """One candidate added to the plant as it is."""

    name: str
    measures: str
    cost: float
    meets: list[str] = Field(description="The targets that it alone brings within their limits.")
    gain: float = Field(description="The mean share of the targets' sigmas that it removes; all if it reveals one.")


class FrontPoint(BaseModel):
    """The cheapest design found for one precision."""

    cost: float
    precision: float
    chosen: list[str]  # the candidates to install
    removed: list[str]  # the installed sensors that go, or that are replaced
    meets_targets: bool  # a point of the front is free to miss the `max_sigma` limits
    proven_optimal: bool


class DesignReply(BaseModel):
    """What to install, how good that design is known to be, and what it achieves."""

    feasible: bool  # whether a design was found
    cost: float | None
    chosen: list[str]  # the candidates to install
    proven_optimal: bool
    lower_bound: float | None = Field(description="On the objective. Null if the method gives none.")
    objective: Literal["cost", "precision"]
    precision: float | None = Field(description="The root mean square of sigma over `precision_of`.")
    precision_of: PrecisionReference
    message: str
    verified: bool | None = Field(description="Whether the ordinary reconciliation confirms every figure.")
    timed_out: bool  # whether the time limit ended the search
    removed: list[str]  # the installed sensors that go, or that are replaced
    sensors: list[Purchase]
    targets: list[TargetReport]
    unattainable: list[str] = Field(description="The targets that all candidates together cannot meet.")
    next_sensors: list[NextSensor]
    front: list[FrontPoint] | None  # None unless the study asks for it
    candidates: int  # how many were on offer
    evaluations: int  # how many designs the search evaluated
    warnings: list[str]
    flowsheet: dict[str, Any] | None = Field(description="The document with the design in it.")
