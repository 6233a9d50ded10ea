"""The flowsheet document's shape. What its entries mean together is checked in `plant`."""

import copy
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    field_validator,
    model_serializer,
    model_validator,
)

from ..errors import InputError
from ..schema import Schema, Sections, describe

FORMAT = 1
# Squares of numbers outside this range leave floating point.
LARGEST, SMALLEST = 1e100, 1e-100


def _no_flags(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("expected a number, not true or false.")
    return value


def _listed(value: object) -> object:
    return [value] if isinstance(value, str | int | float) else value


Number = Annotated[float, Field(ge=-LARGEST, le=LARGEST), BeforeValidator(_no_flags)]
Name = Annotated[str, Field(min_length=1, max_length=200)]
Names = Annotated[list[Name], BeforeValidator(_listed, json_schema_input_type=Name | list[Name])]
Positive = Annotated[Number, Field(gt=SMALLEST)]
Polynomial = Annotated[
    list[Number],
    Field(min_length=1, max_length=10),
    BeforeValidator(_listed, json_schema_input_type=float | list[float]),
]
Phase = Literal["liquid", "vapour", "saturated_liquid", "saturated_vapour", "wet"]
_OF_RANGE = re.compile(r"([^%]*%)\s*(?:of\s+)?(?:fs|full scale|range|span)\s*", re.IGNORECASE)
REST = "rest"  # in a table by component, the part of a stream that is not tracked


def _share_or_amount(value: object) -> dict[str, float]:
    text = re.sub(r"^(±|\+/?-)", "", str(value).strip())
    try:
        return {"percent" if text.endswith("%") else "absolute": float(text.removesuffix("%"))}
    except ValueError:
        raise ValueError(
            f"expected a number, a share such as '2%', or percent and absolute; found {text[:40]!r}."
        ) from None


class _ShareAndAmount(Schema):
    """Also written as a number alone, or as a share alone: "2%"."""

    @classmethod
    def __get_pydantic_json_schema__(cls, core: Any, handler: Any) -> dict[str, Any]:
        return {"anyOf": [{"type": "number"}, {"type": "string", "pattern": "%|±"}, handler(core)]}


class Accuracy(_ShareAndAmount):
    """A share of the reading and a fixed part, added in quadrature."""

    percent: Annotated[Number, Field(ge=0)] = 0.0
    absolute: Annotated[Number, Field(ge=0)] = 0.0

    @model_validator(mode="before")
    @classmethod
    def _from_short_form(cls, value: object) -> object:
        if isinstance(value, Mapping | Accuracy):
            return value
        parts = _share_or_amount(value)
        if not SMALLEST < sum(parts.values()) < LARGEST:
            raise ValueError(f"it must be a positive number; found {str(value)[:40]}.")
        return parts

    @model_serializer
    def _to_short_form(self) -> float | str | dict[str, float]:
        if self.percent and self.absolute:
            return {"percent": self.percent, "absolute": self.absolute}
        return self.absolute or f"{self.percent!r}".removesuffix(".0") + "%"

    @model_validator(mode="after")
    def _is_positive(self) -> Self:
        if max(self.percent, self.absolute) <= SMALLEST:
            raise ValueError("it must be positive. Give percent, absolute or both.")
        return self


class Bias(_ShareAndAmount):
    """A known error: the sensor reads `percent` more than the truth, and then `absolute` more."""

    percent: Annotated[Number, Field(gt=-100)] = 0.0
    absolute: Number = 0.0

    @model_validator(mode="before")
    @classmethod
    def _from_short_form(cls, value: object) -> object:
        return value if isinstance(value, Mapping | Bias) else _share_or_amount(value)


class Unit(Schema):
    """Any further keys are its kind's settings, such as `reject_ratio` or `reactions`."""

    model_config = ConfigDict(extra="allow")

    kind: str = ""
    inlets: Names = Field(default_factory=list)
    outlets: Names = Field(default_factory=list)


class Stream(Schema):
    temporary: bool = False
    open_when: str | None = None
    fluid: Name | None = None
    phase: Phase | None = None
    density: Literal["measured"] | None = None

    @field_validator("phase", mode="before", json_schema_input_type=Phase | Literal["vapor", "saturated_vapor"] | None)
    @classmethod
    def _either_spelling(cls, phase: object) -> object:
        return re.sub("vapor$", "vapour", phase) if isinstance(phase, str) else phase


class Variable(Schema):
    """`lower: null` removes a default bound, so it differs from leaving `lower` out.

    With `sigma` or `tolerance`, the `value` is a soft sensor's reading instead of fixed.
    """

    value: Number | None = None
    guess: Number | None = None
    lower: Number | None = None
    upper: Number | None = None
    uom: str | None = None
    sigma: Accuracy | None = None
    tolerance: Accuracy | None = None


class Sensor(Schema):
    """With a `value` it is soft: an assumption that reads the same in every span."""

    measures: str
    value: Number | None = None
    sigma: Accuracy | None = None
    tolerance: Accuracy | None = None
    uom: str | None = None
    range: tuple[Number | None, Number | None] | None = None
    bias: Bias | None = None
    reliability: Annotated[Number, Field(gt=0, lt=1)] | None = Field(None, description="The chance that it is sound")

    @model_validator(mode="before")
    @classmethod
    def _shares_of_range(cls, given: Any) -> Any:
        for key in ("sigma", "tolerance") if isinstance(given, Mapping) else ():
            if isinstance(text := given.get(key), str) and (share := _OF_RANGE.fullmatch(text)):
                try:
                    low, high = map(float, given.get("range"))
                except (TypeError, ValueError):
                    raise ValueError(f"a {key} of '{text[:40]}' needs the `range`, as [lowest, highest].") from None
                given = {**given, key: _share_or_amount(share[1])["percent"] / 100 * abs(high - low)}
        return given


class Uom(Schema):
    flow: str | None = None
    temperature: str | None = None
    pressure: str | None = None
    enthalpy: str | None = None
    density: str | None = None
    volume_flow: str | None = None
    standard_flow: str | None = None
    mass_flow: str | None = None
    mole_flow: str | None = None
    dry_flow: str | None = None
    power: str | None = None
    ua: str | None = None
    inventory: str | None = None
    volume: str | None = None


class Substance(Schema):
    """A component's constants. Those left out come from the database entry for `chemical`, or for its own name."""

    chemical: Name | None = None
    formula: Name | None = None
    molar_mass: Positive | None = Field(None, description="g/mol")
    density: Positive | None = Field(None, description="In the flowsheet's unit, for the mixing rule")
    critical_temperature: Positive | None = Field(None, description="K")
    critical_pressure: Positive | None = Field(None, description="Pa")
    acentric_factor: Annotated[Number, Field(gt=-1, lt=3)] | None = None
    gas_heat_capacity: Polynomial | None = Field(None, description="J/(mol K), a polynomial in K")


class Fluid(Schema):
    model: Literal["heat_capacity", "ideal_gas", "peng_robinson"] = "heat_capacity"
    heat_capacity: Polynomial | None = None
    heat_capacities: dict[Name, Polynomial] | None = None
    density: Positive | None = None
    range: tuple[Number | None, Number | None] | None = None
    composition: dict[Name, Annotated[Number, Field(ge=0, le=1)]] | None = None
    interactions: list[tuple[Name, Name, Annotated[Number, Field(gt=-1, lt=1)]]] | None = None


class Kind(Schema):
    """A kind of unit, written in the names that it gives to its streams."""

    base: Name | None = "process"
    inlets: Names = Field(default_factory=list)
    outlets: Names = Field(default_factory=list)
    variables: dict[Name, Variable | None] = Field(default_factory=dict)
    equations: dict[Name, str] = Field(default_factory=dict)
    kpis: dict[Name, str] = Field(default_factory=dict)


def _or_bare(entry: Any) -> BeforeValidator:
    """A name with nothing after it is an entry too."""
    return BeforeValidator(lambda given: {} if given is None else given, json_schema_input_type=entry | None)


class Document(Sections):
    format: int = FORMAT
    name: str = "flowsheet"
    components: Names = Field(default_factory=list)
    composition: Literal["partial", "complete"] = "partial"
    basis: Literal["mass", "mole"] = "mass"
    uom: Uom = Field(default_factory=Uom)
    coverage: Annotated[Number, Field(gt=0.01, lt=100)] = 2.0
    atmosphere: Name | None = Field(None, description="What gauge pressures are above, such as '79 kPa'")
    leaks: bool = Field(False, description="Whether every unit may leak, unless its own `leak` says otherwise")
    solids: Names = Field(default_factory=list)
    substances: dict[Name, Substance] = Field(default_factory=dict)
    fluids: dict[Name, Fluid] = Field(default_factory=dict)
    kinds: dict[Name, Kind] = Field(default_factory=dict)
    units: dict[Name, Unit] = Field(default_factory=dict)
    streams: dict[Name, Annotated[Stream, _or_bare(Stream)]] = Field(default_factory=dict)
    variables: dict[Name, Annotated[Variable, _or_bare(Variable)]] = Field(default_factory=dict)
    equations: dict[Name, str] = Field(default_factory=dict)
    sensors: dict[Name, Sensor] = Field(default_factory=dict)
    correlations: list[tuple[Name, Name, Number]] = Field(default_factory=list)
    kpis: dict[Name, str] = Field(default_factory=dict)


def read_document(data: object) -> tuple[Document, list[str], set[tuple[str, ...]]]:
    """As much of a document as is sound, what is wrong with the rest, and the places that were left out.

    Going on with the sound part lets one pass report every mistake.
    """
    if not isinstance(data, Mapping):
        raise InputError("A flowsheet is a set of keys such as `units` and `sensors`. Start it with `units:`.")
    if str(data.get("format", FORMAT)) not in (str(FORMAT), f"{FORMAT}.0"):
        raise InputError(
            f"format: this recon reads format {FORMAT}, not {str(data['format'])[:20]}. "
            f"Upgrade recon, or write `format: {FORMAT}`."
        )
    problems: list[str] = []
    dropped: set[tuple[str, ...]] = set()
    sound = dict(data)
    for depth in (3, 2, 1, 0):  # leave out the keys at fault, then their entries, then whole sections
        try:
            return Document.model_validate(sound), problems, dropped
        except ValidationError as error:
            errors = error.errors()
        problems = problems or [describe(Document, problem) for problem in errors]
        sound = {key: copy.copy(section) for key, section in sound.items()}
        dropped.update(_drop(sound, problem["loc"][:depth]) for problem in errors)
    raise InputError(*problems)


def _drop(data: dict[Any, Any], path: tuple[int | str, ...]) -> tuple[str, ...]:
    inner: Any = data
    for step in path[:-1]:
        if isinstance(inner, dict) and step in inner:
            inner[step] = inner[step] if inner is data else copy.copy(inner[step])
            inner = inner[step]
        else:
            inner = None
    if isinstance(inner, dict) and path:
        inner.pop(path[-1], None)
    return tuple(map(str, path))
