"""What a kind of unit is written against. A kind is a function that takes an `Equipment` and declares its equations."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache, partial
from typing import Any

from pydantic import TypeAdapter, ValidationError

from ..errors import InputError, did_you_mean
from ..schema import describe, validate
from .document import Unit, Variable
from .ports import Port
from .registry import NO_LEAK, EquationInfo, EquationRegistry, Expectation
from .scales import MissingSpecification
from .variables import Quantity

Kind = Callable[["Equipment"], object]
_ABSENT: Any = object()


class Equipment:
    """One unit. Its streams, its variables and its equations are all in SI, whatever the flowsheet's `uom`.

    `measure` names a kind of quantity, such as "power", for results and settings; the default is a pure number.
    An `index` tells like variables apart: `split[rejects]`.
    """

    def __init__(self, ledger: EquationRegistry, name: str, given: Unit, ports: Mapping[str, Port]) -> None:
        self.name, self.ledger, self._options = name, ledger, given.model_extra or {}
        self.inlets, self.outlets = [ports[s] for s in given.inlets], [ports[s] for s in given.outlets]
        self.components = list(dict.fromkeys(ledger.document.components))
        self._asked: set[tuple[str, ...]] = set()
        self._equations: set[str] = set()
        self._leak: Any = None

    @property
    def inlet(self) -> Port:
        return _only(self.inlets, "inlet")

    @property
    def outlet(self) -> Port:
        return _only(self.outlets, "outlet")

    def option(self, key: str, annotation: Any = float, default: Any = _ABSENT) -> Any:
        """What the user wrote under `key`, as that type. Without a `default` it is required."""
        given = self._given(key)
        if given is _ABSENT or given is None:
            if default is _ABSENT:
                raise MissingSpecification(f"`{key}` is missing. Add it.")
            return default
        try:
            return _adapter(annotation).validate_python(given)
        except ValidationError as error:
            raise InputError(*(describe(Unit, p, f"units.{self.name}.{key}") for p in error.errors())) from None

    def wants(self, name: str, *index: str, or_reports: bool = False) -> bool:
        """Whether the user sets this variable, or uses it in a sensor or an equation."""
        full = self.full_name(name, *index)
        set_here = self._given(name, *index) is not _ABSENT
        return set_here or full in self.ledger.used or (or_reports and full in self.ledger.reported)

    def variable(
        self,
        name: str,
        *index: str,
        measure: str = "",
        lower: float | None = None,
        upper: float | None = None,
        typical: float | None = None,
        family: str = "",
    ) -> Any:
        """`UNIT.name`. It is estimated, unless the unit's key of that name fixes it or makes it a soft sensor."""
        full = self.full_name(name, *index)
        self.read_setting(name, *index)
        variable = self.ledger.measured(full, "unit", full, measure, (lower, typical, upper), family or full)
        return self.ledger.scales[measure].to_si(variable)

    def equation(self, name: str, left: Any, right: Any, while_flowing: Iterable[Port] = ()) -> None:
        """`left` equals `right`, except in spans where one of `while_flowing` is closed or cut off."""
        self.write(
            EquationInfo("unit", self.name, name, while_flowing=tuple(port.name for port in while_flowing)), left, right
        )

    def define(
        self,
        name: str,
        *index: str,
        left: Any,
        right: Any,
        while_flowing: Iterable[Port] = (),
        seeds: str | None = None,
    ) -> None:
        """An equation named after a variable, which starts from it. If that is known, the variable `seeds` does."""
        full, flowing = self.full_name(name, *index), tuple(port.name for port in while_flowing)
        row = EquationInfo("unit", self.name, _indexed(name, index), while_flowing=flowing, defines=full, seeds=seeds)
        self.write(row, left, right)

    def ratio(
        self,
        name: str,
        *index: str,
        of: Any,
        to: Any,
        while_flowing: Iterable[Port] = (),
        seeds: str | None = None,
        **variable: Any,
    ) -> Any:
        """A variable that is the ratio of two expressions. Nothing is divided, so both may be zero."""
        ratio = self.variable(name, *index, **variable)
        self.define(name, *index, left=of, right=ratio * to, while_flowing=while_flowing, seeds=seeds)
        return ratio

    def kpi(self, name: str, expression: Any, measure: str = "") -> None:
        """`UNIT.name`, reported with its sigma."""
        scale = self.ledger.scales[measure]
        self.ledger.kpis[self.full_name(name)] = scale.from_si(expression), scale.uom

    def expect(self, kpi: str, remark: str, lower: float = -math.inf, upper: float = math.inf) -> None:
        """Has a span warn if one of its KPIs is clearly outside this range."""
        self.ledger.expectations.append(Expectation(self.full_name(kpi), lower, upper, remark))

    def conserve(self, inlets: Sequence[Port] = (), outlets: Sequence[Port] = (), prefix: str = "") -> None:
        """Total flow and each component, between all its streams or those given."""
        inlets, outlets = inlets or self.inlets, outlets or self.outlets
        self.joins(inlets, outlets)
        self.balance_matter(inlets, outlets, prefix=prefix)

    def conserve_energy(
        self,
        inlets: Sequence[Port] = (),
        outlets: Sequence[Port] = (),
        added: Any = None,
        prefix: str = "",
        defines: str | None = None,
    ) -> None:
        """`added` is the heat and work that go in, in W. The variable that it `defines` starts from this balance."""
        inlets, outlets, scales = inlets or self.inlets, outlets or self.outlets, self.ledger.scales
        ports = [*inlets, *outlets]
        if bare := [port.name for port in ports if not port.fluid]:
            raise MissingSpecification(
                f"its energy balance needs the enthalpy of '{bare[0]}'. Give that a `fluid` under `streams`."
            )
        fluids = {port.fluid.name: port.fluid.zero for port in ports if port.fluid}
        if len(set(fluids.values())) > 1:
            raise MissingSpecification(
                f"the enthalpies of {' and '.join(fluids)} count from different states. Use one of them here."
            )
        row = EquationInfo(
            "unit", self.name, f"{prefix}energy", conserves=True, defines=defines and self.full_name(defines)
        )
        if added is None and (scales.enthalpy_per == scales.basis or list(fluids) == ["water"]):
            inflow, outflow = (
                sum(p.variable("flow") * p.variable("enthalpy") for p in side) for side in (inlets, outlets)
            )
            return self.write(row, inflow, outflow + self._leaked(lambda port: port.variable("enthalpy")))
        inflow, outflow = (sum(port.enthalpy_flow for port in side) for side in (inlets, outlets))
        outflow += self._leaked(
            lambda port: port.per(scales["flow"].to_si(1.0), scales.enthalpy_per, scales.basis) * port.enthalpy
        )
        power = scales["power"]
        return self.write(row, power.from_si(inflow if added is None else inflow + added), power.from_si(outflow))

    def balance_matter(
        self,
        inlets: Sequence[Port],
        outlets: Sequence[Port],
        gained: Mapping[str | None, Any] | None = None,
        components: Sequence[str] | None = None,
        prefix: str = "",
    ) -> None:
        """In the flowsheet's unit of flow. `gained` is by component, and under None for the total."""
        whole = components is None and self.ledger.document.composition == "complete"
        if not prefix and self._leak is None and self.option("leak", bool, self.ledger.document.leaks):
            name = self.full_name("leak")
            self._leak = self.ledger.declare(
                Quantity(name, "leak", name, "flow", self.ledger.scales.flow_uom, guess=0.0)
            )
            self.write(EquationInfo("unit", self.name, NO_LEAK), self._leak, 0.0)
        for part in [None, *(self.components if components is None else components)]:
            inflow, outflow = (
                sum(p.variable("flow") * p.fraction[part] if part else p.variable("flow") for p in side)
                for side in (inlets, outlets)
            )
            # With fractions that sum to one, the total and the other components settle the last.
            implied = whole and part is not None and part == self.components[-1]
            row = EquationInfo("unit", self.name, prefix + (f"component[{part}]" if part else "flow"), True, implied)
            lost = self._leaked(partial(_share, part))
            self.write(row, inflow + gained[part] if gained and part in gained else inflow, outflow + lost)

    def _leaked(self, per_flow: Callable[[Port], Any]) -> Any:
        """What a leak carries off. It is like the unit's only outlet, or else like its first inlet."""
        if self._leak is None:
            return 0
        return self._leak * per_flow(self.outlets[0] if len(self.outlets) == 1 or not self.inlets else self.inlets[0])

    def joins(self, inlets: Sequence[Port], outlets: Sequence[Port]) -> None:
        """Says that nothing leaves by these outlets unless something enters by these inlets, and the reverse."""
        self.ledger.circuits.append(([port.name for port in inlets], [port.name for port in outlets]))

    def write(self, row: EquationInfo, left: Any, right: Any) -> None:
        if row.detail in self._equations:
            raise MissingSpecification(f"it has two equations named '{row.detail}'. Rename one.")
        self._equations.add(row.detail)
        self.ledger.write(row, left, right)

    def full_name(self, name: str, *index: str) -> str:
        return f"{self.name}.{_indexed(name, index)}"

    def read_setting(self, name: str, *index: str) -> None:
        """A number fixes the variable, `estimate` leaves it free, and keys are as under `variables`."""
        given, place = self._given(name, *index), ".".join(["units", self.name, name, *index])
        if given is not _ABSENT and given is not None and given != "estimate":
            setting = validate(Variable, given if isinstance(given, Mapping) else {"value": given}, place)
            self.ledger.settings.append((place, self.full_name(name, *index), setting))

    def unknown_keys(self, given: Any = None, path: tuple[str, ...] = ()) -> Iterator[str]:
        """A sentence for each of the user's keys that the kind never asked for."""
        for key, inner in (given if path else self._options).items():
            place = ".".join(["units", self.name, *path])
            known = sorted({asked[len(path)] for asked in self._asked if asked[: len(path)] == path})
            if key not in known:
                known += [] if path else ["kind", "inlets", "outlets"]
                hint = did_you_mean(str(key), known) or f" The keys here are {', '.join(known)}."
                yield f"{place}: unknown key '{str(key)[:80]}'.{hint}"
            elif (*path, key) in self._asked:
                continue
            elif isinstance(inner, Mapping):
                yield from self.unknown_keys(inner, (*path, key))
            else:
                example = min(asked for asked in self._asked if asked[: len(path) + 1] == (*path, key))[len(path) + 1]
                yield f"{place}.{key}: expected keys and values, like {{{example}: ...}}."

    def _given(self, *path: str) -> Any:
        self._asked.add(path)
        given: Any = self._options
        for key in path:
            given = given.get(key, _ABSENT) if isinstance(given, Mapping) else _ABSENT
        return given


def _share(component: str | None, port: Port) -> Any:
    return port.fraction[component] if component else 1


def _indexed(name: str, index: Sequence[str]) -> str:
    return f"{name}[{','.join(index)}]" if index else name


def _only(ports: list[Port], side: str) -> Port:
    if len(ports) != 1:
        raise MissingSpecification(
            f"it takes one {side}, not {len(ports)}. Use a {'mixer' if side == 'inlet' else 'splitter'} for more."
        )
    return ports[0]


@cache
def _adapter(annotation: Any) -> TypeAdapter[Any]:
    return TypeAdapter(annotation)
