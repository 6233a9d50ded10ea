"""What is known about a flowsheet's components: first what the document says, then what the database does."""

from typing import Any, NamedTuple

from ..errors import did_you_mean
from ..properties.substances import GRAMS_PER_KG, SubstanceConstants, is_unambiguous, look_up, parse_formula
from .document import REST, Document
from .scales import MissingSpecification

# The key under `substances` that gives a constant, where its name is not the constant's own.
_DOCUMENT_KEYS = {"atoms": "formula", "heat_capacity": "gas_heat_capacity"}


class TemperatureRange(NamedTuple):
    """The temperatures between which a correlation holds, in K. An end that is NaN sets no limit."""

    lowest: float
    highest: float


class Substances:
    """The constants of a flowsheet's components.

    The database is asked only for a constant that an equation needs and the document does not give.

    Parameters
    ----------
    document : Document
        The flowsheet.
    problems : list of str
        Gains a sentence for each mistake in `components`, `composition`, `solids` and `substances`.
    """

    def __init__(self, document: Document, problems: list[str]) -> None:
        self._given = document.substances
        self._components = document.components
        self._check_components(document, problems)
        self._check_substances(document, problems)

    def constant(self, name: str, field: str) -> Any:
        """Return one constant of a substance.

        Parameters
        ----------
        name : str
            A component, the untracked "rest", or a substance in a gas's fixed composition.
        field : str
            A field of `SubstanceConstants`, such as "molar_mass".

        Returns
        -------
        object
            Its value, in SI.

        Raises
        ------
        MissingSpecification
            If neither the document nor the database has it.
        """
        value = getattr(self._from_document(name), field)
        if value is None:
            value = getattr(self._from_database(name), field)
        if value is None:
            raise MissingSpecification(
                f"it needs the {_DOCUMENT_KEYS.get(field, field)} of '{name}'. Give that under `substances`, or the "
                "name or CAS number of its `chemical`."
            )
        return value

    def declared_atoms(self, name: str) -> dict[str, float] | None:
        """Return a substance's atoms only if the document says what it is, since a name alone may be a label."""
        given = self._given.get(name)
        if given is None or not (given.formula or given.chemical):
            return None
        atoms: dict[str, float] = self.constant(name, "atoms")
        return atoms

    def heat_capacity_range(self, name: str) -> TemperatureRange:
        """Return where a substance's heat capacity holds. One that the document gives holds everywhere."""
        constants = self._from_document(name)
        if not constants.heat_capacity:
            constants = self._from_database(name)
        return TemperatureRange(constants.lowest_temperature, constants.highest_temperature)

    def densities(self) -> dict[str, float]:
        """Return the densities that the document gives, by substance and in the flowsheet's unit."""
        return {name: given.density for name, given in self._given.items() if given.density}

    def describe_unknown(self, name: str) -> str:
        """Return a sentence on a name that is no component, with the likeliest remedy."""
        remedy = did_you_mean(name, self._components) or " List it in `components`."
        return f"there is no component '{name}'.{remedy}"

    def _check_components(self, document: Document, problems: list[str]) -> None:
        if len(set(document.components)) < len(document.components):
            problems.append("components: a component is listed twice. List each once.")
        if document.composition == "complete" and not document.components:
            problems.append("composition: `complete` needs `components`. List them, or remove the key.")
        for name in document.solids:
            if name not in document.components:
                problems.append(f"solids: {self.describe_unknown(name)}")

    def _check_substances(self, document: Document, problems: list[str]) -> None:
        known = {*document.components, REST}
        for fluid in document.fluids.values():
            known.update(fluid.composition or ())
        for name, substance in document.substances.items():
            place = f"substances.{name}"
            if name not in known:
                problems.append(f"{place}: {self.describe_unknown(name)}")
            if substance.formula and parse_formula(substance.formula) is None:
                problems.append(f"{place}.formula: it is no chemical formula. Write it like C6H6 or Ca(OH)2.")
            if substance.chemical and look_up(substance.chemical) is None:
                problems.append(f"{place}.chemical: the database lacks it. Give its CAS number, or constants.")

    def _from_document(self, name: str) -> SubstanceConstants:
        """Return the constants that the document gives, with those that follow from its `formula`."""
        given = self._given.get(name)
        if given is None:
            return SubstanceConstants()
        formula = parse_formula(given.formula) if given.formula else None
        if formula is None:
            formula = SubstanceConstants()
        return SubstanceConstants(
            atoms=formula.atoms,
            molar_mass=given.molar_mass / GRAMS_PER_KG if given.molar_mass else formula.molar_mass,
            critical_temperature=given.critical_temperature,
            critical_pressure=given.critical_pressure,
            acentric_factor=given.acentric_factor,
            heat_capacity=given.gas_heat_capacity,
        )

    def _from_database(self, name: str) -> SubstanceConstants:
        """Look a substance up by its `chemical`, or else by its own name if that cannot be mistaken."""
        given = self._given.get(name)
        if given is not None and given.chemical:
            return look_up(given.chemical) or SubstanceConstants()
        if name != REST and is_unambiguous(name):
            return look_up(name) or SubstanceConstants()
        return SubstanceConstants()
