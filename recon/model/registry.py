"""Where streams and units write their variables and equations.

They write twice. While a document is checked every variable is NaN, which shows what exists without loading
Pyomo; when the model is built, the same code gets Pyomo's variables.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .document import Document
from .scales import MissingSpecification, Scales
from .substances import Substances
from .topology import Circuit
from .variables import Quantity, Setting

DURATION = "span.duration"
NO_LEAK = "no leak"  # the equation that a diagnosis gives up when it finds one


class EquationInfo(NamedTuple):
    """What a constraint means, in the user's words."""

    owner: str  # unit, stream or equation
    name: str
    detail: str = ""  # which of a unit's or stream's equations
    conserves: bool = False  # what goes in on the left comes out on the right, so an imbalance means something
    implied: bool = False  # follows from the others: checked, but not handed to a solver
    while_flowing: tuple[str, ...] = ()  # streams that all have to flow for it to hold
    timed: bool = False  # holds only in a span of known duration
    defines: str | None = None  # the variable whose start value it gives
    seeds: str | None = None  # the variable whose start value it gives instead, if that one is read

    @property
    def label(self) -> str:
        return f"{self.name}.{self.detail}" if self.detail else self.name

    def __str__(self) -> str:
        if not self.detail:
            return f"equation '{self.name}'"
        return f"the {self.detail} {'balance' if self.conserves else 'equation'} of {self.owner} '{self.name}'"


class Expectation(NamedTuple):
    """The range in which a KPI makes physical sense. It is reported on, not enforced."""

    kpi: str
    lower: float
    upper: float
    remark: str


@dataclass
class EquationRegistry:
    document: Document
    scales: Scales
    substances: Substances
    used: set[str]  # the names in equations, sensors and `variables`
    reported: set[str]  # the names in KPIs
    variables: Mapping[str, Any] | None = None  # Pyomo's

    quantities: dict[str, Quantity] = field(default_factory=dict)
    equations: list[tuple[EquationInfo, Any, Any]] = field(default_factory=list)
    kpis: dict[str, tuple[Any, str | None]] = field(default_factory=dict)  # with their units of measure
    settings: list[Setting] = field(default_factory=list)
    circuits: list[Circuit] = field(default_factory=list)
    expectations: list[Expectation] = field(default_factory=list)
    splitters: list[tuple[str, str, list[str]]] = field(default_factory=list)  # unit, inlet, outlets

    def __getitem__(self, name: str) -> Any:
        return math.nan if self.variables is None else self.variables[name]

    def declare(self, quantity: Quantity) -> Any:
        known = self.quantities.setdefault(quantity.name, quantity)
        if known.kind != quantity.kind:
            raise MissingSpecification(
                f"'{quantity.name}' would be both a unit's and a stream's variable. Rename one of the two."
            )
        return self[quantity.name]

    def write(self, row: EquationInfo, left: Any, right: Any) -> None:
        if self.variables is not None:
            self.equations.append((row, left, right))

    def measured(
        self,
        name: str,
        kind: str,
        key: str,
        measure: str,
        span: tuple[float | None, float | None, float | None] = (None, None, None),
        family: str | None = None,
    ) -> Any:
        """Declares a variable in the flowsheet's unit for `measure`, from its lower, typical and upper value in SI."""
        scale = self.scales[measure]
        lower, typical, upper = (None if si is None else scale.from_si(si) for si in span)
        family = kind if family is None else family
        return self.declare(Quantity(name, kind, key, family, scale.uom, lower, upper, typical=typical or 1.0))
