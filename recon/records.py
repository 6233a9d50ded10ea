"""How results are stored: one array per field, with a row per span."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple, Self

import numpy as np
import numpy.typing as npt

from .arrays import Flags, Floats, Indices, Objects, PerSpan

Codes = npt.NDArray[np.int8]
Coarse = npt.NDArray[np.float32]  # for figures that need few digits


class Word(IntEnum):
    """A word that arrays hold as a small number."""

    @classmethod
    def spell(cls, codes: Codes) -> Any:
        return np.array([member.name for member in cls], object)[codes]


class Status(Word):
    consistent = 0
    corrected = 1
    inconsistent = 2
    unchecked = 3
    failed = 4


UNUSABLE = (Status.inconsistent.name, Status.failed.name)  # no decision may rest on such a span


class VariableClass(Word):
    redundant = 0
    nonredundant = 1
    observable = 2
    unobservable = 3
    fixed = 4


class SensorStatus(Word):
    ok = 0
    eliminated = 1
    missing = 2
    out_of_range = 3
    undefined = 4
    soft = 5
    downweighted = 6
    compensated = 7


class GrossError(NamedTuple):
    """A fault. `size` is the reading minus the estimate; it and `sigma` are in the sensor's units."""

    kind: str  # bias, leak, or assumption for a soft sensor
    name: str
    size: float
    sigma: float
    test: float
    equivalent_to: list[str]


class Explanation(NamedTuple):
    """A set of faults with their sizes. It is not `plausible` if it needs a negative or vanishing flow."""

    faults: dict[str, float]
    weight: float  # its share of the odds, among those tried
    objective: float
    redundancy: int
    plausible: bool


class ViewOptions(NamedTuple):
    """The options that matter once the numbers are in."""

    alpha: float
    strategy: str
    detail: bool


@dataclass(frozen=True)
class RecordNames:
    """The names along each array's second axis."""

    flowsheet: str
    variables: list[str]
    variable_uom: list[str | None]
    sensors: list[str]
    sensor_uom: list[str | None]
    kpis: list[str]
    balances: list[str]
    kpi_uom: dict[str, str | None] = field(default_factory=dict)  # of the KPIs that units report
    soft: list[str] = field(default_factory=list)
    leaks: list[str] = field(default_factory=list)  # the units that may
    flow_uom: str | None = None

    @property
    def faults(self) -> list[str]:
        return self.sensors + self.leaks


@dataclass
class Records(PerSpan):
    id: Objects
    start: Objects
    end: Objects
    status: Codes
    message: Objects
    by_ipopt: Flags
    objective: Floats
    redundancy: Indices
    chi2_limit: Floats
    value: Floats
    sigma: Floats
    variable_class: Codes
    measured: Floats
    reconciled: Floats
    test: Floats
    sensor_status: Codes
    correction: Coarse  # taken off the reading before use
    reading_sigma: Coarse
    reconciled_sigma: Coarse
    bias: Coarse  # what the sensor would be off by, if it were the one at fault
    bias_sigma: Coarse
    leak: Coarse  # likewise, by unit
    leak_sigma: Coarse
    probability: Coarse  # by sensor, then by leak
    kpi: Floats
    kpi_sigma: Floats
    imbalance: Floats
    imbalance_sigma: Floats
    inflow: Floats
    soft_share: Floats  # of each variable's variance, then each KPI's; no columns without soft sensors
    needs_soft: Flags  # likewise: unobservable without them
    gross_errors: Objects  # tuples of GrossError, in the order of removal
    undecided: Objects  # tuples of GrossError that were not removed, since no choice could be checked
    rival_leak: Objects  # None, or a unit that is not allowed a leak, which would explain all of `gross_errors`
    explanations: Objects  # tuples of Explanation, best first
    contributions: Objects  # None, or by name and tag
    warnings: Objects  # tuples of str

    @classmethod
    def failed(cls, catalogue: RecordNames, count: int) -> Self:
        """Records that hold no values yet."""

        def blank(names: Sequence[str]) -> Floats:
            return np.full((count, len(names)), np.nan)

        def coarse(names: Sequence[str], fill: float = np.nan) -> Coarse:
            return np.full((count, len(names)), fill, np.float32)

        def codes(names: Sequence[str], word: Word) -> Codes:
            return np.full((count, len(names)), word, np.int8)

        variables, sensors, kpis, balances = (
            catalogue.variables,
            catalogue.sensors,
            catalogue.kpis,
            catalogue.balances,
        )
        resting = variables + kpis if catalogue.soft else []
        return cls(
            id=np.full(count, None),
            start=np.full(count, None),
            end=np.full(count, None),
            status=np.full(count, Status.failed, np.int8),
            message=np.full(count, None),
            by_ipopt=np.zeros(count, bool),
            objective=np.full(count, np.nan),
            redundancy=np.zeros(count, np.int64),
            chi2_limit=np.full(count, np.nan),
            value=blank(variables),
            sigma=blank(variables),
            variable_class=codes(variables, VariableClass.unobservable),
            measured=blank(sensors),
            reconciled=blank(sensors),
            test=blank(sensors),
            sensor_status=codes(sensors, SensorStatus.missing),
            correction=coarse(sensors, 0.0),
            reading_sigma=coarse(sensors),
            reconciled_sigma=coarse(sensors),
            bias=coarse(sensors),
            bias_sigma=coarse(sensors),
            leak=coarse(catalogue.leaks),
            leak_sigma=coarse(catalogue.leaks),
            probability=coarse(catalogue.faults),
            kpi=blank(kpis),
            kpi_sigma=blank(kpis),
            imbalance=blank(balances),
            imbalance_sigma=blank(balances),
            inflow=blank(balances),
            soft_share=blank(resting),
            needs_soft=np.zeros((count, len(resting)), bool),
            gross_errors=objects([()] * count),
            undecided=objects([()] * count),
            rival_leak=np.full(count, None),
            explanations=objects([()] * count),
            contributions=np.full(count, None),
            warnings=objects([()] * count),
        )

    @property
    def solver(self) -> Objects:
        names = np.array(["gauss-newton", "ipopt", None])
        return names[np.where(self.status == Status.failed, 2, self.by_ipopt)]

    @property
    def in_use(self) -> Flags:
        """The sensors whose readings count in the solution."""
        used: Flags = np.isfinite(self.reading_sigma) & (self.sensor_status != SensorStatus.eliminated)
        return used

    @property
    def imbalance_test(self) -> Floats:
        """The nodal test."""
        return np.abs(self.imbalance) / self.imbalance_sigma

    @property
    def imbalance_percent(self) -> Floats:
        """Of what goes in; NaN for the user's own equations, which have no such side."""
        return 100 * self.imbalance / np.where(self.inflow != 0, np.abs(self.inflow), np.nan)


def objects(items: Sequence[object]) -> Objects:
    """An array of the items themselves, even if they are tuples."""
    return np.fromiter(items, object, len(items))
