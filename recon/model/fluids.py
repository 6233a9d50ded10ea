"""The fluids: each gives a stream its temperature and enthalpy, and says when a state is beyond its correlation."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Flags, Floats
from ..properties import water
from ..properties.gas import IdealGas, PengRobinson
from ..properties.smooth import integral
from ..properties.substances import GAS_CONSTANT
from . import document
from .scales import MissingSpecification, Scales
from .substances import Substances

if TYPE_CHECKING:
    from .equipment import Equipment
    from .ports import Port

# A part of a stream's state by span, in SI: its value, and how far it may be from that. NaN where unknown.
Observed = Callable[[str], tuple[Floats, Floats]]
Remarks = Iterator[tuple[Flags, str]]
WITHOUT_EXTERNAL = (
    "Use an ideal property package, or build that part with recon's own units and fluids: `fluid: water` for steam by "
    "IAPWS-IF97, `model: peng_robinson` for a real gas."
)
_QUALITY = {"saturated_liquid": 0, "saturated_vapour": 1}


class Fluid(ABC):
    has_density = True
    zero = "the liquid at 0 °C"  # of enthalpy

    def __init__(self, name: str, scales: Scales) -> None:
        self.name, self._scales = name, scales

    @abstractmethod
    def describe(self, port: "Port") -> None:
        """Gives a stream its state."""

    @abstractmethod
    def volume(self, port: "Port") -> Any:
        """Per kg."""

    @abstractmethod
    def ideal_rise(self, unit: "Equipment", index: tuple[str, ...], inlet: "Port", outlet: "Port") -> Any:
        """In enthalpy, on a reversible way from the inlet's state to the outlet's pressure."""

    @abstractmethod
    def remarks(self, phase: str | None, observed: Observed) -> Remarks:
        """The spans in which a stream's state is doubtful, and a sentence with a gap for the streams' names."""

    def independent(self, phase: str | None) -> tuple[str, ...]:
        return "temperature", "pressure"

    def molar_mass(self, port: "Port") -> Any:
        """None if it is that of the stream's components."""
        return None

    def add(self, port: "Port", part: str) -> bool:
        """Adds one of its own variables, if it has such."""
        return False

    def flow_work(self, inlet: "Port", outlet: "Port") -> Any:
        """What a change of pressure takes that its enthalpy does not show."""
        return 0.0

    def _outside(self, observed: Observed, low: float, high: float, correlation: str) -> Remarks:
        value, doubt = observed("temperature")
        scale = self._scales["temperature"]
        for beyond, side, limit in ((value + doubt < low, "below", low), (value - doubt > high, "above", high)):
            yield (
                beyond,
                (
                    f"The temperature of {{}} is {side} {scale.from_si(limit):.5g} {scale.uom}, where {correlation} "
                    "ends, so its enthalpy is extrapolated."
                ),
            )


class Water(Fluid):
    def describe(self, port: "Port") -> None:
        phase = str(port.phase)
        # Wider than IF97 holds: a state past its range is reported, where a bound would blame a sensor.
        temperatures, pressures, enthalpy = {
            "liquid": ((240.0, 320.0, 900.0), (611.213, 1e6, 1.2e8), 2e5),
            "vapour": ((240.0, 650.0, 1500.0), (1.0, 1e5, 1.2e8), 3e6),
        }.get(phase, ((273.15, 450.0, 644.0), (611.213, 1e6, 2.1e7), 2e6))
        port.declare("temperature", "temperature", temperatures, f"{phase} temperature")
        port.declare("pressure", "pressure", pressures, f"{phase} pressure")
        port.declare("enthalpy", "enthalpy", (None, enthalpy, None), f"{phase} enthalpy")
        if phase == "wet":
            port.declare("quality", "", (0.0, 0.9, 1.0))
        if phase not in water.HOTTEST:
            port.write("temperature", port.temperature, water.saturation_temperature(port.pressure), seeds="pressure")
        port.write("enthalpy", port.enthalpy, port.per(self._state(port).enthalpy, "mass", self._scales.enthalpy_per))

    def independent(self, phase: str | None) -> tuple[str, ...]:
        return (
            ("pressure", "quality")
            if phase == "wet"
            else ("pressure",)
            if phase in _QUALITY
            else super().independent(phase)
        )

    def molar_mass(self, port: "Port") -> float:
        return water.MOLAR_MASS

    def volume(self, port: "Port") -> Any:
        return self._state(port).volume

    def add(self, port: "Port", part: str) -> bool:
        if part == "saturation_temperature":
            own = port.declare(part, "temperature", (None, 450.0, None))
            port.write(part, own, water.saturation_temperature(port.pressure))
        return port.has(part)

    def ideal_rise(self, unit: "Equipment", index: tuple[str, ...], inlet: "Port", outlet: "Port") -> Any:
        if str(inlet.phase).endswith("liquid"):
            name = "isentropic_temperature"
            temperature = unit.variable(name, *index, measure="temperature", lower=200.0, typical=400.0)
            end = water.state("liquid", temperature, outlet.pressure)
        else:
            name, measure = "isentropic_superheat", "temperature_difference"
            end = water.expanded(unit.variable(name, *index, measure=measure, typical=30.0), outlet.pressure)
        unit.define(name, *index, left=end.entropy, right=self._state(inlet).entropy)
        return inlet.per(end.enthalpy, "mass", self._scales.enthalpy_per) - inlet.enthalpy

    def remarks(self, phase: str | None, observed: Observed) -> Remarks:
        (t, t_doubt), (p, p_doubt) = observed("temperature"), observed("pressure")
        region_3 = (
            "The state of {} is near the critical point, past regions 1 and 2 of IAPWS-IF97, so it is extrapolated."
        )
        if phase not in water.HOTTEST:
            yield p - p_doubt > water.REGION_3_PRESSURE, region_3
            return
        yield from self._outside(observed, water.FREEZING, water.HOTTEST[phase], f"IAPWS-IF97 for {phase}")
        yield p - p_doubt > water.HIGHEST_PRESSURE, "The pressure of {} is above 100 MPa, where IAPWS-IF97 ends."
        p = np.maximum(p + p_doubt if phase == "liquid" else p - p_doubt, 611.213)  # the benefit of the doubt
        boiling = water.saturation_temperature(np.where(p < water.CRITICAL_PRESSURE, p, np.nan))
        wrong = (
            "The state of {} is on the wrong side of saturation for " + phase + ", so its enthalpy is not to be "
            "trusted. Check the temperature and pressure (gauge or absolute?), or correct the `phase`."
        )
        yield (t - t_doubt > boiling if phase == "liquid" else t + t_doubt < boiling), wrong
        if phase == "vapour":
            edge = water.region_3_temperature(np.where(p > water.REGION_3_PRESSURE, p, np.nan))
            yield (t + t_doubt < edge) & ~(t + t_doubt < boiling), region_3

    def _state(self, port: "Port") -> water.State:
        if port.phase in water.HOTTEST:
            return water.state(port.phase, port.temperature, port.pressure)
        quality = port.variable("quality") if port.phase == "wet" else _QUALITY[str(port.phase)]
        return water.saturated(port.temperature, port.pressure, quality)


class HeatCapacity(Fluid):
    """A polynomial in the flowsheet's own units of temperature and enthalpy, for the whole or for each component."""

    def __init__(self, name: str, scales: Scales, given: document.Fluid, parts: list[str]) -> None:
        super().__init__(name, scales)
        if (given.heat_capacity is None) == (given.heat_capacities is None):
            raise MissingSpecification(
                "give either `heat_capacity` or `heat_capacities` by component, or another `model`."
            )
        if given.heat_capacities is not None and set(given.heat_capacities) != set(parts):
            raise MissingSpecification(
                f"`heat_capacities` needs an entry for each of {', '.join(parts)}, and no other."
            )
        if given.heat_capacities and scales.enthalpy_per != scales.basis:
            raise MissingSpecification(
                f"`heat_capacities` mix by {scales.basis}, so `uom.enthalpy` must be per {scales.basis} too."
            )
        self._given, self.has_density = given, given.density is not None

    def describe(self, port: "Port") -> None:
        port.declare("temperature", "temperature", (None, 330.0, None), f"{self.name} temperature")
        port.declare("enthalpy", "enthalpy", (None, 2e5, None), f"{self.name} enthalpy")
        ends = self._scales["temperature"].from_si(water.FREEZING), port.variable("temperature")
        if parts := self._given.heat_capacities:
            enthalpy = sum(x * integral(parts[name], *ends) for name, x in port.whole().items())
        else:
            enthalpy = integral(self._given.heat_capacity or [], *ends)
        port.write("enthalpy", port.variable("enthalpy"), enthalpy)

    def independent(self, phase: str | None) -> tuple[str, ...]:
        return ("temperature",)

    def volume(self, port: "Port") -> Any:
        return 1 / self._scales["density"].to_si(self._given.density)

    def flow_work(self, inlet: "Port", outlet: "Port") -> Any:
        return inlet.per((outlet.pressure - inlet.pressure) / inlet.density, "mass", self._scales.enthalpy_per)

    def ideal_rise(self, unit: "Equipment", index: tuple[str, ...], inlet: "Port", outlet: "Port") -> Any:
        return self.flow_work(inlet, outlet)

    def remarks(self, phase: str | None, observed: Observed) -> Remarks:
        low, high = (np.nan if end is None else end for end in self._given.range or (None, None))
        scale = self._scales["temperature"]
        yield from self._outside(observed, scale.to_si(low), scale.to_si(high), f"the heat capacity of {self.name}")


class Gas(Fluid):
    """Of the stream's components, or of a fixed composition."""

    zero = "the ideal gas at 25 °C"

    def __init__(self, name: str, scales: Scales, given: document.Fluid, parts: list[str], data: Substances) -> None:
        super().__init__(name, scales)
        self._fixed, self._names = given.composition, list(given.composition or parts)
        if self._fixed and abs(sum(self._fixed.values()) - 1) > 1e-3:
            raise MissingSpecification(
                f"its `composition` sums to {sum(self._fixed.values()):g}. Give mole fractions that sum to 1."
            )
        if document.REST in self._names:
            raise MissingSpecification(
                "a gas needs the flowsheet's `composition: complete`, or a fixed `composition` of its own."
            )

        def constants(field: str) -> list[Any]:
            return [data.constant(part, field) for part in self._names]

        self._masses, self._ideal, self._real = constants("molar_mass"), IdealGas(constants("heat_capacity")), None
        lows, highs = zip(*map(data.temperatures, self._names), strict=True)
        self._range = max(lows), min(highs)
        pairs: dict[tuple[int, int], float] = {}
        for first, second, k in given.interactions or ():
            if first == second or not {first, second} <= set(self._names):
                raise MissingSpecification(f"`interactions` pairs {first} with {second}. Name two of its components.")
            i, j = sorted(map(self._names.index, (first, second)))
            pairs[i, j] = k
        if given.model == "peng_robinson":
            critical = (constants(field) for field in ("critical_temperature", "critical_pressure", "acentric_factor"))
            self._real = PengRobinson(next(critical), next(critical), next(critical), pairs)

    def describe(self, port: "Port") -> None:
        t = port.declare("temperature", "temperature", (20.0, 320.0, 4000.0), f"{self.name} temperature")
        p = port.declare("pressure", "pressure", (1.0, 1e5, None), f"{self.name} pressure")
        port.declare("enthalpy", "enthalpy", (None, 1e4, None), f"{self.name} enthalpy")
        x = self._moles(lambda name: port.fraction[name])
        enthalpy = self._ideal.enthalpy(t, x)
        if self._real:
            cubic, departure, _ = self._real.departure(
                t, p, x, port.declare("compressibility", "", (0.01, 1.0, None), "")
            )
            port.write("compressibility", cubic, 0.0)
            enthalpy = enthalpy + departure
        port.write("enthalpy", port.enthalpy, port.per(enthalpy, "mole", self._scales.enthalpy_per))

    def molar_mass(self, port: "Port") -> Any:
        return sum(x * mass for x, mass in zip(self._moles(lambda n: port.fraction[n]), self._masses, strict=True))

    def volume(self, port: "Port") -> Any:
        z = port.variable("compressibility") if self._real else 1.0
        return z * GAS_CONSTANT * port.temperature / port.pressure / port.molar_mass

    def ideal_rise(self, unit: "Equipment", index: tuple[str, ...], inlet: "Port", outlet: "Port") -> Any:
        x, p = self._moles(lambda name: inlet.fraction[name]), outlet.pressure
        t = unit.variable("isentropic_temperature", *index, measure="temperature", lower=20.0, typical=350.0)
        enthalpy, entropy = self._ideal.enthalpy(t, x), self._ideal.entropy(t, p, x)
        before = self._ideal.entropy(inlet.temperature, inlet.pressure, x)
        if self._real:
            z = unit.variable("isentropic_compressibility", *index, lower=0.01, typical=1.0)
            cubic, more_enthalpy, more_entropy = self._real.departure(t, p, x, z)
            unit.define("isentropic_compressibility", *index, left=cubic, right=0.0)
            enthalpy, entropy = enthalpy + more_enthalpy, entropy + more_entropy
            before += self._real.departure(inlet.temperature, inlet.pressure, x, inlet.variable("compressibility"))[2]
        unit.define("isentropic_temperature", *index, left=entropy, right=before)
        return inlet.per(enthalpy, "mole", self._scales.enthalpy_per) - inlet.enthalpy

    def remarks(self, phase: str | None, observed: Observed) -> Remarks:
        yield from self._outside(observed, *self._range, f"a heat capacity in {self.name}")
        if self._real:
            (t, _), (p, _), (z, _) = map(observed, ("temperature", "pressure", "compressibility"))
            x = np.column_stack(np.broadcast_arrays(t, *self._moles(lambda n: observed(f"fraction[{n}]")[0])))[:, 1:]
            known = np.isfinite(t + p + z + x.sum(axis=1))
            known[known] = self._real.condenses(t[known], p[known], x[known], z[known])
            yield known, "The state of {} is past its dew point by Peng-Robinson, but its enthalpy is that of a gas."

    def _moles(self, fraction: Callable[[str], Any]) -> list[Any]:
        if self._fixed:
            amounts = list(self._fixed.values())
        elif self._scales.basis == "mole":
            return [fraction(name) for name in self._names]
        else:
            amounts = [fraction(name) / mass for name, mass in zip(self._names, self._masses, strict=True)]
        total = sum(amounts)
        return [amount / total for amount in amounts]


def list_fluids(given: document.Document, scales: Scales, data: Substances, problems: list[str]) -> dict[str, Fluid]:
    fluids: dict[str, Fluid] = {"water": Water("water", scales)}
    parts = given.components + [document.REST] * (given.composition == "partial")
    for name, fluid in given.fluids.items():
        gas = fluid.model != "heat_capacity"
        foreign = ("heat_capacity", "heat_capacities", "density", "range") if gas else ("composition", "interactions")
        try:
            if name == "water":
                raise MissingSpecification("that name stands for IAPWS-IF97. Choose another.")
            if stray := [key for key in foreign if getattr(fluid, key) is not None]:
                raise MissingSpecification(
                    f"`{stray[0]}` does not go with `model: {fluid.model}`. Remove it, or change the model."
                )
            fluids[name] = Gas(name, scales, fluid, parts, data) if gas else HeatCapacity(name, scales, fluid, parts)
        except MissingSpecification as error:
            problems.append(f"fluids.{name}: {error}")
    return fluids
