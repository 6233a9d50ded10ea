"""What a reconciliation is asked, as users write it: spans of readings, and the options."""

from collections.abc import Callable, Mapping
from datetime import datetime
from types import NoneType
from typing import Annotated, Any, Literal, Self, TypedDict

import pandas as pd
from pydantic import ConfigDict, Field, PlainValidator, ValidationError, WrapValidator, model_validator

from ..model.document import LARGEST, SMALLEST
from ..schema import Schema, describe

# Written out here, so that the options can be read without the solver's libraries. The tables that these names
# choose from are `STRATEGIES` in `gross_errors.strategies` and `WEIGHT_FUNCTIONS` in `gross_errors.robust`.
StrategyName = Literal["none", "serial", "subset", "bayes"]
EstimatorName = Literal["least_squares", "contaminated_normal", "hampel", "welsch", "fair"]


class Options(Schema):
    """How spans are reconciled."""

    model_config = ConfigDict(frozen=True)

    gross_errors: StrategyName = Field(default="serial", description="How faults are sought.")
    alpha: float = Field(default=0.05, gt=0, lt=1, description="The false-alarm rate of the tests.")
    solver: Literal["auto", "ipopt"] = Field(default="auto", description="`ipopt` runs IPOPT on every span.")
    estimator: EstimatorName = Field(
        default="least_squares", description="The others give less weight to readings that fit badly."
    )
    compensate: bool = Field(
        default=False, description="Correct biases that persist over the spans, and keep the sensors."
    )
    detail: bool = Field(default=False, description="Add detectable biases and VDI 2048's figures to the JSON.")
    contributions: list[str] = Field(
        default_factory=list, max_length=200, description="A variable or KPI whose variance to break down by reading."
    )

    @model_validator(mode="after")
    def _one_way_to_estimate(self) -> Self:
        if self.gross_errors == "bayes" and self.estimator != "least_squares":
            raise ValueError("`bayes` averages its own estimates. Leave `estimator` out, or change `gross_errors`.")
        return self


class OptionsKeywords(TypedDict, total=False):
    """The fields of `Options`, as keyword arguments."""

    gross_errors: StrategyName
    alpha: float
    solver: Literal["auto", "ipopt"]
    estimator: EstimatorName
    compensate: bool
    detail: bool
    contributions: list[str]


class Reading(Schema):
    """A reading whose sigma, in the sensor's units, replaces the sensor's own for this span.

    A tank's gauge needs its `opening` and `closing` values, at the span's start and end.
    """

    value: float | None = Field(default=None, allow_inf_nan=True)
    sigma: float | None = Field(default=None, gt=SMALLEST, lt=LARGEST)
    opening: float | None = Field(default=None, allow_inf_nan=True)
    closing: float | None = Field(default=None, allow_inf_nan=True)

    @model_validator(mode="after")
    def _reads_something(self) -> Self:
        if self.model_fields_set <= {"sigma"}:
            raise ValueError("'value' is missing. Add it.")
        return self


def _reading(value: object) -> float | Reading | None:
    if value is None or type(value) is float or isinstance(value, Reading):
        return value
    if not isinstance(value, float | int) and isinstance(value, Mapping):
        try:
            return Reading.model_validate(value)
        except ValidationError as error:
            raise ValueError(
                " ".join(describe(Reading, p).removeprefix("top level: ") for p in error.errors())
            ) from None
    try:
        return None if value is pd.NA else float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"expected a number, or null if it is missing; found {str(value)[:40]!r}.") from None


def _unless_plain(readings: Any, check: Callable[[object], object]) -> object:
    """Most spans are floats by tag, which need no call for each."""
    plain = type(readings) is dict and {*map(type, readings.values())} <= {float, NoneType}
    return readings if plain and {*map(type, readings)} <= {str} else check(readings)


Readable = Annotated[Any, PlainValidator(_reading, json_schema_input_type=float | bool | Reading | None)]


class Span(Schema):
    """One steady period: a reading for each tag, and which temporary streams were open."""

    id: str | None = None
    start: datetime | None = None
    end: datetime | None = None
    readings: Annotated[dict[str, Readable], WrapValidator(_unless_plain)]
    open: dict[str, bool | None] = Field(default_factory=dict)
