"""What is known about a flowsheet's components: what the document says, then what the database does."""

from typing import Any

from ..errors import did_you_mean
from ..properties.substances import Constants, from_formula, is_unambiguous, look_up
from .document import REST, Document, Substance
from .scales import MissingSpecification

_KEYS = {"atoms": "formula", "heat_capacity": "gas_heat_capacity"}


class Substances:
    def __init__(self, document: Document, problems: list[str]) -> None:
        self._given, self._components = document.substances, document.components
        known = [
            *document.components,
            REST,
            *(c for fluid in document.fluids.values() for c in fluid.composition or ()),
        ]
        if len(set(document.components)) < len(document.components):
            problems.append("components: a component is listed twice. List each once.")
        if document.composition == "complete" and not document.components:
            problems.append("composition: `complete` needs `components`. List them, or remove the key.")
        problems.extend(f"solids: {self.unknown(name)}" for name in document.solids if name not in document.components)
        for name, substance in self._given.items():
            if name not in known:
                problems.append(f"substances.{name}: {self.unknown(name)}")
            if substance.formula and not from_formula(substance.formula):
                problems.append(f"substances.{name}.formula: it is no chemical formula. Write it like C6H6 or Ca(OH)2.")
            if substance.chemical and not look_up(substance.chemical):
                problems.append(
                    f"substances.{name}.chemical: the database lacks it. Give its CAS number, or constants."
                )

    def unknown(self, name: str) -> str:
        return f"there is no component '{name}'.{did_you_mean(name, self._components) or ' List it in `components`.'}"

    def constant(self, name: str, field: str) -> Any:
        """One of `Constants`. A substance whose constants are all given is never looked up."""
        found = getattr(self._own(name), field)
        if found is None:
            found = getattr(self._entry(name), field)
        if found is None:
            raise MissingSpecification(
                f"it needs the {_KEYS.get(field, field)} of '{name}'. Give that under `substances`, or the name or CAS "
                "number of its `chemical`."
            )
        return found

    def declared_atoms(self, name: str) -> dict[str, float] | None:
        """Only if the document says what the substance is: a name alone may be a label."""
        given = self._given.get(name)
        return self.constant(name, "atoms") if given and (given.formula or given.chemical) else None

    def temperatures(self, name: str) -> tuple[float, float]:
        """Where its heat capacity holds."""
        own = self._own(name)
        return (own if own.heat_capacity else self._entry(name)).temperatures

    def densities(self) -> dict[str, float]:
        return {name: given.density for name, given in self._given.items() if given.density}

    def _own(self, name: str) -> Constants:
        given = self._given.get(name) or Substance.model_construct()
        written = (from_formula(given.formula) if given.formula else None) or Constants()
        mass = given.molar_mass / 1000 if given.molar_mass else written.molar_mass
        critical = given.critical_temperature, given.critical_pressure, given.acentric_factor
        return Constants(written.atoms, mass, *critical, given.gas_heat_capacity)

    def _entry(self, name: str) -> Constants:
        chemical = self._given[name].chemical if name in self._given else None
        if not chemical and name != REST and is_unambiguous(name):
            chemical = name
        return (look_up(chemical) if chemical else None) or Constants()
