"""Streams whose enthalpy follows from a heat capacity that the user gives.

With cp a polynomial in the temperature T, for the whole stream or for each component c with the fraction x_c,

    h = ∫ cp dT        or        h = sum_c x_c ∫ cp_c dT

where the integrals start at 0 °C. Unlike the other fluids, this one is written in the flowsheet's own units of
temperature and enthalpy, because the user's coefficients are.

The enthalpy does not depend on the pressure p. So a pump's work has one more term, (p_out - p_in) / density.
"""

import math
from collections.abc import Iterator
from typing import Any

from ...properties.smooth import polynomial_integral
from ...properties.water import FREEZING_TEMPERATURE
from ..document import Fluid
from ..equipment import Equipment
from ..ports import Port
from ..registry import ValueRange
from ..scales import MissingSpecification, UomScales
from ..substances import TemperatureRange
from .base import FluidModel, ObserveState, StateWarning

# Those of warm water. There are no bounds, since nothing is known about the fluid.
_TEMPERATURE = ValueRange(typical=330.0)
_ENTHALPY = ValueRange(typical=2e5)


class HeatCapacityModel(FluidModel):
    """A fluid with `heat_capacity` or `heat_capacities`.

    Parameters
    ----------
    name : str
        The fluid's name.
    scales : UomScales
        The flowsheet's units of measure.
    given : Fluid
        Its entry in the document.
    constituents : list of str
        What a stream consists of: the components, and the untracked rest if there is any.

    Raises
    ------
    MissingSpecification
        If the entry does not give exactly one heat capacity for everything.
    """

    def __init__(self, name: str, scales: UomScales, given: Fluid, constituents: list[str]) -> None:
        super().__init__(name, scales)
        if (given.heat_capacity is None) == (given.heat_capacities is None):
            raise MissingSpecification(
                "give either `heat_capacity` or `heat_capacities` by component, or another `model`."
            )
        if given.heat_capacities is not None and set(given.heat_capacities) != set(constituents):
            raise MissingSpecification(
                f"`heat_capacities` needs an entry for each of {', '.join(constituents)}, and no other."
            )
        if given.heat_capacities and scales.enthalpy_basis != scales.basis:
            raise MissingSpecification(
                f"`heat_capacities` mix by {scales.basis}, so `uom.enthalpy` must be per {scales.basis} too."
            )
        self._given = given
        self.has_density = given.density is not None

    def add_state(self, port: Port) -> None:
        """Give a stream its temperature and enthalpy."""
        port.add_variable("temperature", "temperature", _TEMPERATURE, family=f"{self.name} temperature")
        port.add_variable("enthalpy", "enthalpy", _ENTHALPY, family=f"{self.name} enthalpy")
        reference = self._scales["temperature"].from_si(FREEZING_TEMPERATURE)
        temperature = port.variable("temperature")
        by_component = self._given.heat_capacities
        if by_component:
            enthalpy = sum(
                fraction * polynomial_integral(by_component[name], reference, temperature)
                for name, fraction in port.all_fractions().items()
            )
        else:
            enthalpy = polynomial_integral(self._given.heat_capacity or [], reference, temperature)
        port.define("enthalpy", port.variable("enthalpy"), enthalpy)

    def independent_parts(self, phase: str | None) -> tuple[str, ...]:
        """Return the temperature, which alone determines the state."""
        return ("temperature",)

    def specific_volume(self, port: Port) -> Any:
        """Return the volume in m3/kg, from the fluid's constant `density`."""
        return 1 / self._scales["density"].to_si(self._given.density)

    def flow_work(self, inlet: Port, outlet: Port) -> Any:
        """Return the work that raises the pressure of an incompressible fluid."""
        work_per_mass = (outlet.pressure - inlet.pressure) / inlet.density
        return inlet.on_enthalpy_basis(work_per_mass, per="mass")

    def isentropic_enthalpy_rise(self, unit: Equipment, index: tuple[str, ...], inlet: Port, outlet: Port) -> Any:
        """Return the flow work alone, since a reversible machine does not warm an incompressible fluid."""
        return self.flow_work(inlet, outlet)

    def check_state(self, phase: str | None, observe: ObserveState) -> Iterator[StateWarning]:
        """Warn of temperatures that are clearly outside the fluid's `range`."""
        lowest, highest = self._given.range or (None, None)
        scale = self._scales["temperature"]
        valid = TemperatureRange(
            lowest=math.nan if lowest is None else scale.to_si(lowest),
            highest=math.nan if highest is None else scale.to_si(highest),
        )
        yield from self._check_temperature(observe, valid, f"the heat capacity of {self.name}")
