"""A design study's shape, as a study file and `POST /design` hold it."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import pandas as pd
from pydantic import AfterValidator, BeforeValidator, Field, PrivateAttr, model_validator

from ..model import files
from ..model.document import Accuracy, Name, Names, Number
from ..reconciliation.request import Span
from ..results.many import Results
from ..results.simulation import Simulation
from ..results.single import Result
from ..schema import Schema, Sections, validate
from .selection import select, uom_of

TIME_LIMIT = 20.0  # seconds
_DEAREST = 1e15


def _not_negative(cost: float) -> float:
    if not 0 <= cost <= _DEAREST:
        raise ValueError(f"it cannot be {'negative' if cost < 0 else 'so large'}; found {cost:g}. Give 0 to 1e15.")
    return cost


def _not_empty(targets: list[Any]) -> list[Any]:
    if not targets:
        raise ValueError('there are none. Add one, such as {variable: NAME, max_sigma: "1%"}.')
    return targets


def _known_values(given: object) -> object:
    if isinstance(given, Result) and given.status in ("failed", "inconsistent"):
        raise ValueError(f"span '{given.id}' is {given.status}, so it is no operating point. Use another.")
    if isinstance(given, Result | Simulation):
        given = given.variables["value"]
    if isinstance(given, pd.Series):
        return given.dropna().to_dict()
    if isinstance(given, Mapping):
        return {name: value for name, value in given.items() if value is not None}
    return given


Readings: Any = Span.model_fields["readings"].annotation
Cost = Annotated[Number, AfterValidator(_not_negative)]
Values = Annotated[dict[str, Number], BeforeValidator(_known_values)]


class OperatingPoint(Span):
    """Values of variables, or readings that are reconciled first, or both; and which temporary streams are open."""

    values: Values = Field(default_factory=dict)
    readings: Readings = Field(default_factory=dict)
    uom: dict[str, str] = Field(default_factory=dict, description="Of the `values` that are not in the flowsheet's.")

    @model_validator(mode="before")
    @classmethod
    def _from_result(cls, given: object) -> object:
        if isinstance(given, Span):
            return dict(given)
        if isinstance(given, Result):
            return {"id": given.id, "start": given.start, "end": given.end, "values": given, "uom": uom_of(given)}
        return {"values": given, "uom": uom_of(given)} if isinstance(given, Simulation) else given


class Offer(Schema):
    """An instrument with its price. The other keys are those of a flowsheet's sensor."""

    name: Name
    cost: Cost
    sigma: Accuracy | None = None
    tolerance: Accuracy | None = None
    uom: str | None = None
    range: tuple[Number | None, Number | None] | None = None


class Candidate(Offer):
    measures: str
    replaces: Name | None = Field(None, description="The installed sensor that this one would upgrade.")


class InstrumentType(Offer):
    quantity: Name = Field(description="What follows a stream's name, such as flow or fraction[fibre].")
    streams: Names = Field(default_factory=lambda: ["*"], description="Where it fits. * stands for any text.")


class Target(Schema):
    """What is asked of a variable, a KPI or an expression; or of a sensor, that its bias shows."""

    variable: str | None = None
    sensor: Name | None = None
    max_sigma: Accuracy | None = None
    observable: bool = False
    redundant: bool = Field(False, description="It stays observable whichever one sensor is lost.")
    detectable_bias: Accuracy | None = None
    after_loss: bool = Field(False, description="All of this holds too after the loss of any one sensor.")

    @model_validator(mode="after")
    def _has_a_subject(self) -> Self:
        if (self.variable is None) == (self.sensor is None):
            raise ValueError("give either `variable` or `sensor`.")
        if self.sensor and (not self.detectable_bias or self.max_sigma or self.observable or self.redundant):
            raise ValueError(
                "a target on a `sensor` asks for `detectable_bias` alone. For the rest, name a `variable`."
            )
        return self


class DesignOptions(Schema):
    method: Literal["auto", "genetic", "exact"] = Field(default="auto", description="`auto` seeds the exact search.")
    seed: int = Field(default=0, ge=0, lt=2**32, description="The same seed gives the same answer.")
    time_limit: float = Field(
        default=TIME_LIMIT, gt=0, description="Seconds of search, after which the best so far counts."
    )
    front: int = Field(
        default=0, ge=0, le=100, description="The most points of the cost-against-precision front; 0 for none."
    )
    alpha: float = Field(default=0.05, gt=0, lt=1, description="The false-alarm rate at which a bias must be detected.")
    power: float = Field(default=0.9, ge=0.5, lt=1, description="The probability with which a bias must be detected.")

    @model_validator(mode="before")
    @classmethod
    def _front_as_flag(cls, given: Any) -> Any:
        asked = isinstance(given, Mapping) and given.get("front") is True
        return {**given, "front": 12} if asked else given


class DesignStudy(Sections):
    format: Annotated[int, Field(ge=1, le=1)] = 1
    point: Values | None = None
    points: list[OperatingPoint] = Field(default_factory=list)
    guesses: Values = Field(default_factory=dict, description="For variables that a point has no value of.")
    candidates: list[Candidate] = Field(default_factory=list)
    catalogue: list[InstrumentType] = Field(default_factory=list)
    forbidden: Names = Field(default_factory=list, description="Streams, variables or candidates.")
    removable: dict[Name, Cost] = Field(
        default_factory=dict, description="Installed sensors, and what each costs to keep."
    )
    targets: Annotated[list[Target], AfterValidator(_not_empty)]
    budget: Cost | None = Field(None, description="With it, precision is the objective.")
    options: DesignOptions = Field(default_factory=DesignOptions)
    _warnings: list[str] = PrivateAttr(default_factory=list)

    @property
    def warnings(self) -> list[str]:
        """On how its points were chosen."""
        return self._warnings

    @classmethod
    def load(cls, given: "GivenStudy", **keys: Any) -> "DesignStudy":
        """From a JSON or YAML file, or from its content. `keys` replace its own keys and options."""
        place, folder = "", Path()
        content: Any = {} if given is None else given
        if isinstance(given, str | os.PathLike):
            place, content = f"{given}: study", files.load(Path(given))
            folder = folder if "points" in keys else Path(given).parent
        options = {key: keys.pop(key) for key in DesignOptions.model_fields if key in keys}
        warnings = given.warnings if isinstance(given, DesignStudy) and "points" not in keys else []
        if isinstance(content, Mapping | DesignStudy):
            content = dict(content) | keys
            # A request has passed the schema before it comes here, so it cannot name a file.
            source = getattr(points := content.get("points"), "results", points)
            if isinstance(source, Results | str | os.PathLike):
                content["points"], warnings = select(source if isinstance(source, Results) else folder / source)
        study = validate(cls, content, place)
        study.warnings.extend(warnings)
        return study.model_copy(update={"options": validate(DesignOptions, dict(study.options) | options, "options")})

    def operating_points(self) -> dict[str, OperatingPoint]:
        """By their place in the study. With none, the flowsheet's own specifications must give the point."""
        listed = {f"points[{at}]": point for at, point in enumerate(self.points)}
        if self.point is None and listed:
            return listed
        return {"point": OperatingPoint(values=self.point or {})} | listed


GivenStudy = DesignStudy | Mapping[str, Any] | str | os.PathLike[str] | None
