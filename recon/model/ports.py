"""A stream as a unit sees it. Beyond flow and composition, it gains a variable only when one is asked for."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

from .document import REST
from .registry import EquationInfo, EquationRegistry
from .scales import MissingSpecification
from .variables import Quantity

if TYPE_CHECKING:
    from .fluids import Fluid

FLOWS = ("volume_flow", "standard_flow", "mass_flow", "mole_flow", "dry_flow")
ON_DEMAND = (*FLOWS, "density", "consistency", "pressure", "saturation_temperature")


class Matter(NamedTuple):
    """What a stream is made of. The streams of a splitter share it."""

    fluid: "Fluid | None" = None
    phase: str | None = None
    own_density: bool = False  # measured or given, so that no rule applies


class Port:
    """Its quantities are Pyomo expressions in SI: kg or mol, s, K, Pa, m3, J and W."""

    def __init__(self, ledger: EquationRegistry, name: str, matter: Matter) -> None:
        self.name, self._ledger, self._matter = name, ledger, matter
        self.fluid, self.phase = matter.fluid, matter.phase
        components = ledger.document.components
        flow = ledger.declare(Quantity(f"{name}.flow", "flow", name, "flow", ledger.scales.flow_uom, lower=0.0))
        self._variables = {"flow": flow}
        share = 1.0 / (len(components) + 1)
        self.fraction = {
            c: ledger.declare(
                Quantity(f"{name}.fraction[{c}]", "fraction", (name, c), f"[{c}]", "", 0.0, 1.0, typical=share)
            )
            for c in components
        }

    @property
    def flow(self) -> Any:
        """In kg/s or mol/s, as the flowsheet's `basis` says."""
        return self._si("flow")

    @property
    def temperature(self) -> Any:
        return self._si("temperature")

    @property
    def pressure(self) -> Any:
        return self._si("pressure")

    @property
    def enthalpy(self) -> Any:
        """Per kg, or per mol if the flowsheet's unit of enthalpy is."""
        return self._si("enthalpy")

    @property
    def density(self) -> Any:
        return self._si("density")

    @property
    def enthalpy_flow(self) -> Any:
        return self.amount_flow(self._ledger.scales.enthalpy_per) * self.enthalpy

    @property
    def mass_flow(self) -> Any:
        return self.amount_flow("mass")

    @property
    def mole_flow(self) -> Any:
        return self.amount_flow("mole")

    @property
    def volume_flow(self) -> Any:
        return self.mass_flow / self.density

    @property
    def consistency(self) -> Any:
        """The solids' share of the mass."""
        return sum(self.fraction[solid] for solid in self._solids())

    @property
    def dry_flow(self) -> Any:
        return self.flow * self.consistency

    @property
    def molar_mass(self) -> Any:
        if self.fluid and (own := self.fluid.molar_mass(self)) is not None:
            return own
        parts = [(x, self._ledger.substances.constant(name, "molar_mass")) for name, x in self.whole().items()]
        if self._ledger.scales.basis == "mole":
            return sum(x * mass for x, mass in parts)
        return 1 / sum(x / mass for x, mass in parts)

    def amount_flow(self, amount: str) -> Any:
        """By "mass" or by "mole"."""
        self._ledger.scales.require_amounts()
        return self.per(self.flow, amount, self._ledger.scales.basis)

    def per(self, value: Any, amount: str, wanted: str) -> Any:
        """From per "mass" to per "mole", or the other way."""
        return value if amount == wanted else value * self.molar_mass if wanted == "mole" else value / self.molar_mass

    def whole(self) -> dict[str, Any]:
        """The fractions, with the untracked rest if there is any."""
        if self._ledger.document.composition == "complete":
            return self.fraction
        return self.fraction | {REST: 1 - sum(self.fraction.values())}

    def has(self, part: str) -> bool:
        return part in self._variables

    def variable(self, part: str) -> Any:
        """The variable `STREAM.part` itself, in the flowsheet's unit of measure."""
        if part not in self._variables:
            if part in FLOWS:
                self._add_flow(part)
            elif part == "consistency":
                family = f"[{self._solids()[0]}]"
                own = self.declare(part, "", (0.0, 0.03, 1.0), family)
                self.write(part, own, self.consistency, seeds=f"fraction{family}" if len(self._solids()) == 1 else None)
            elif part == "density":
                self._add_density()
            elif part == "pressure":  # of a stream whose enthalpy does not depend on it
                self.declare(part, part, (0.0, 3e5, None))
            elif not (self.fluid and self.fluid.add(self, part)):
                remedy = "`fluid: water`" if part == "saturation_temperature" else "a `fluid`"
                raise MissingSpecification(
                    f"stream '{self.name}' has no {part.replace('_', ' ')}. Give it {remedy} under `streams`."
                )
        return self._variables[part]

    def declare(
        self, part: str, measure: str, span: tuple[float | None, float | None, float | None], family: str | None = None
    ) -> Any:
        """Adds a variable from its lower, typical and upper value, and gives it in SI."""
        variable = self._ledger.measured(f"{self.name}.{part}", part, self.name, measure, span, family)
        self._variables[part] = variable
        return self._ledger.scales[measure].to_si(variable)

    def write(self, part: str, left: Any, right: Any, seeds: str | None = None) -> None:
        """The equation that defines one of its variables."""
        defines, seeded = f"{self.name}.{part}", seeds and f"{self.name}.{seeds}"
        self._ledger.write(EquationInfo("stream", self.name, part, defines=defines, seeds=seeded), left, right)

    def shared_state(self) -> list[str]:
        """The variables that, with the composition, settle all the others but flow."""
        parts = list(self.fluid.independent(self.phase)) if self.fluid else []
        free = ["pressure", *(["density"] if self._density_rule() is None else [])]
        return parts + [part for part in free if self.has(part) and part not in parts]

    def _si(self, part: str) -> Any:
        return self._ledger.scales[part].to_si(self.variable(part))

    def _solids(self) -> list[str]:
        document = self._ledger.document
        if document.basis == "mass" and (document.solids or len(document.components) == 1):
            return list(dict.fromkeys(s for s in document.solids if s in self.fraction)) or document.components
        raise MissingSpecification(
            "consistency needs `basis: mass`, and the dry `components` listed under `solids`. Add them."
        )

    def _add_flow(self, part: str) -> None:
        self._ledger.scales[part]  # says first if flows have no unit of measure
        if part == "dry_flow":
            amount, density = self.dry_flow, 1
        else:
            amount = self.mass_flow if part in ("volume_flow", "mass_flow") else self.mole_flow
            density = self.density if part == "volume_flow" else 1
        self.write(part, self.declare(part, part, (None, None, None)) * density, amount, seeds="flow")

    def _density_rule(self) -> Callable[["Port"], Any] | None:
        if self._matter.own_density:
            return None
        if self.fluid and self.fluid.has_density:
            return self.fluid.volume
        return Port._mixed_volume if self._ledger.substances.densities() else None

    def _add_density(self) -> None:
        rule = self._density_rule()
        volume = rule(self) if rule else None
        density = self.declare("density", "density", (1e-6, 1000.0, None), f"{self.phase} density")
        if volume is not None:
            self.write("density", density * volume, 1.0)

    def _mixed_volume(self) -> Any:
        """Per kg, if the components' volumes add."""
        densities, scale, volume = self._ledger.substances.densities(), self._ledger.scales["density"], 0
        for name, fraction in self.whole().items():
            if name not in densities:
                raise MissingSpecification(
                    f"the mixing rule needs the density of '{name}'. Give it under `substances`, or give stream "
                    f"'{self.name}' `density: measured`."
                )
            if self._ledger.scales.basis == "mole":
                fraction = fraction * self._ledger.substances.constant(name, "molar_mass") / self.molar_mass
            volume += fraction / scale.to_si(densities[name])
        return volume
