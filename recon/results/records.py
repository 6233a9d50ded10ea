"""How results are stored: one array per field, with a row per span."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple, Self

import numpy as np
import numpy.typing as npt

from ..arrays import Flags, Floats, Indices, PerSpan

Codes = npt.NDArray[np.int8]
Objects = npt.NDArray[np.object_]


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


class GrossError(NamedTuple):
    """A fault. `size` is the reading minus the estimate; it and `sigma` are in the sensor's units."""

    kind: str  # bias, or assumption for a soft sensor
    name: str
    size: float
    sigma: float
    test: float
    equivalent_to: list[str]


@dataclass(frozen=True)
class Catalogue:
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
    kpi: Floats
    kpi_sigma: Floats
    imbalance: Floats
    imbalance_sigma: Floats
    inflow: Floats
    soft_share: Floats  # of each variable's variance, then each KPI's; no columns without soft sensors
    needs_soft: Flags  # likewise: unobservable without them
    gross_errors: Objects  # tuples of GrossError, in the order of removal
    undecided: Objects  # tuples of GrossError that were not removed, since no choice could be checked
    warnings: Objects  # tuples of str

    @classmethod
    def failed(cls, catalogue: Catalogue, count: int) -> Self:
        """Records that hold no values yet."""

        def blank(names: Sequence[str]) -> Floats:
            return np.full((count, len(names)), np.nan)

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
            kpi=blank(kpis),
            kpi_sigma=blank(kpis),
            imbalance=blank(balances),
            imbalance_sigma=blank(balances),
            inflow=blank(balances),
            soft_share=blank(resting),
            needs_soft=np.zeros((count, len(resting)), bool),
            gross_errors=objects([()] * count),
            undecided=objects([()] * count),
            warnings=objects([()] * count),
        )

    @property
    def solver(self) -> Objects:
        names = np.array(["gauss-newton", "ipopt", None])
        return names[np.where(self.status == Status.failed, 2, self.by_ipopt)]

    @property
    def imbalance_percent(self) -> Floats:
        """Of what goes in; NaN for the user's own equations, which have no such side."""
        return 100 * self.imbalance / np.where(self.inflow != 0, np.abs(self.inflow), np.nan)


def objects(items: Sequence[object]) -> Objects:
    """An array of the items themselves, even if they are tuples."""
    return np.fromiter(items, object, len(items))
