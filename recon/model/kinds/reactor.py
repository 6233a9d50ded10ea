"""The reactor: by stoichiometry with an extent for each reaction, or else by element balances."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from ...properties.substances import parse_formula
from ..document import REST, Name, Names
from ..equipment import Equipment
from ..ports import Port
from ..registry import EquationInfo
from ..scales import MissingSpecification
from .common import add_pressure_drop

_ARROW = re.compile(r"<?[-=]>|→|\s=\s")
_TERM_WITH_COEFFICIENT = re.compile(r"(?P<coefficient>\d+\.?\d*|\.\d+)\s*\*?\s*(?P<component>.+)", re.DOTALL)

# The share by which a reaction may fail to conserve mass or an element: what rounded molar masses can explain.
_CONSERVATION_TOLERANCE = 2e-3
# No reaction makes this many moles. A long run of digits could, and would overflow in the balances.
_MAX_COEFFICIENT = 1e9
_TYPICAL_CONVERSION = 0.5  # halfway between none and all


def reactor(unit: Equipment) -> None:
    """Write a unit in which components turn into others. It has no energy balance.

    With the key `reactions`, such as `{"burn": "C + O2 -> CO2"}`, each reaction r has the variable `extent[r]`, in
    moles per time. With n_rc its coefficient of component c, negative for what it uses up, on a mole basis

        sum_in F x_c + sum_r n_rc extent[r]  = sum_out F x_c
        sum_in F     + sum_rc n_rc extent[r] = sum_out F

    On a mass basis n_rc is multiplied by the molar mass, and the total flow is conserved.

    Without `reactions`, each element e is conserved. With w_ec its amount in a unit amount of component c,

        sum_in F sum_c w_ec x_c = sum_out F sum_c w_ec x_c

    The components under the key `inert` and the untracked rest are then conserved as they are. Its settings are:

        extent[r]       as above
        conversion[c]   sum_in F x_c - sum_out F x_c = conversion sum_in F x_c
        pressure_drop   as for a `process`
    """
    unit.add_circuit(unit.inlets, unit.outlets)
    reactions = unit.option("reactions", dict[Name, str], None)
    if reactions:
        _balance_by_stoichiometry(unit, reactions)
    else:
        _balance_by_elements(unit, inert=unit.option("inert", Names, []))
    for component in unit.components:
        if unit.wants("conversion", component, or_reports=True):
            fed = sum(inlet.flow * inlet.fraction[component] for inlet in unit.inlets)
            unreacted = sum(outlet.flow * outlet.fraction[component] for outlet in unit.outlets)
            unit.ratio("conversion", component, of=fed - unreacted, to=fed, upper=1.0, typical=_TYPICAL_CONVERSION)
    add_pressure_drop(unit, unit.inlets, unit.outlets)


def _balance_by_stoichiometry(unit: Equipment, reactions: dict[str, str]) -> None:
    scales = unit.registry.scales
    gained: dict[str | None, Any] = defaultdict(float)  # by component, and under None the total
    for name, text in reactions.items():
        coefficients = _parse_reaction(unit, name, text)
        _require_conserved_elements(unit, name, coefficients)
        # Scaled so that, times the mol or kg that a mole of reaction makes, it is in the flowsheet's unit of flow.
        extent = scales["flow"].from_si(unit.variable("extent", name, measure="mole_flow"))
        if scales.basis == "mass":
            made = _mass_coefficients(unit, name, coefficients)
            made_in_all = 0.0
        else:
            made = coefficients
            made_in_all = sum(coefficients.values())
        for component, amount in made.items():
            gained[component] += amount * extent
        if made_in_all != 0:
            gained[None] += made_in_all * extent
    unit.add_material_balances(unit.inlets, unit.outlets, gained=gained)


def _parse_reaction(unit: Equipment, name: str, text: str) -> dict[str, float]:
    """Return the moles of each component that a reaction makes, negative for those that it uses up."""
    sides = _ARROW.split(text)
    if len(sides) != 2:
        raise MissingSpecification(f"reaction '{name}' needs one arrow. Write it like 'CH4 + 2 O2 -> CO2 + 2 H2O'.")
    reactants, products = sides
    # A component may have a plus in its name, as C7+ does. Then only a plus between spaces separates terms.
    plus = r"\s\+\s" if any("+" in component for component in unit.components) else r"\+"
    coefficients: dict[str, float] = defaultdict(float)
    for sign, side in ((-1.0, reactants), (1.0, products)):
        for term in re.split(plus, side):
            component = term.strip()
            moles = 1.0
            match = _TERM_WITH_COEFFICIENT.fullmatch(component)
            if match and component not in unit.components:  # a name may start with a digit too
                component = match["component"]
                moles = float(match["coefficient"])
            if component not in unit.components:
                unknown = unit.registry.substances.describe_unknown(component)
                raise MissingSpecification(f"in reaction '{name}', {unknown}")
            coefficients[component] += sign * moles
    if not (min(coefficients.values()) < 0 < max(coefficients.values()) < _MAX_COEFFICIENT):
        raise MissingSpecification(
            f"reaction '{name}' must use something up and make something. Correct its coefficients."
        )
    return coefficients


def _require_conserved_elements(unit: Equipment, name: str, coefficients: dict[str, float]) -> None:
    """Refuse a reaction that does not conserve an element, if the document says what all its components are."""
    formulas = {component: unit.registry.substances.declared_atoms(component) for component in coefficients}
    changes: dict[str, list[float]] = defaultdict(list)  # by element: the atoms that each component brings or takes
    for component, atoms in formulas.items():
        if atoms is None:
            return
        for element, count in atoms.items():
            changes[element].append(coefficients[component] * count)
    unbalanced = []
    for element, terms in changes.items():
        largest = max(abs(term) for term in terms)
        if abs(sum(terms)) > _CONSERVATION_TOLERANCE * largest:
            unbalanced.append(element)
    if unbalanced:
        raise MissingSpecification(
            f"reaction '{name}' does not conserve {' and '.join(unbalanced)}. Correct its coefficients."
        )


def _mass_coefficients(unit: Equipment, name: str, coefficients: dict[str, float]) -> dict[str, float]:
    """Return the kg of each component that a mole of reaction makes, with the products scaled to conserve mass."""
    substances = unit.registry.substances
    masses = {}
    for component, moles in coefficients.items():
        masses[component] = moles * substances.constant(component, "molar_mass")
    made = sum(max(mass, 0.0) for mass in masses.values())
    used = sum(max(-mass, 0.0) for mass in masses.values())
    if abs(made / used - 1) > _CONSERVATION_TOLERANCE:
        raise MissingSpecification(
            f"reaction '{name}' makes {made / used:.3f} kg of each kg. Correct its coefficients or molar masses."
        )
    return {component: mass * used / made if mass > 0 else mass for component, mass in masses.items()}


def _balance_by_elements(unit: Equipment, inert: list[str]) -> None:
    for name in inert:
        if name not in unit.components:
            raise MissingSpecification(f"in `inert`, {unit.registry.substances.describe_unknown(name)}")
    if not unit.components:
        raise MissingSpecification("a reactor needs `components`. List them, or make it a `process`.")
    contents = _conserved_contents(unit, inert)
    by_mass = unit.registry.scales.basis == "mass"
    if by_mass:
        unit.add_material_balances(unit.inlets, unit.outlets, components=())
    last = list(contents)[-1]
    for name, amounts in contents.items():
        # By mass these balances add up to that of the total flow, so the last one follows from the others.
        implied = by_mass and name == last
        info = EquationInfo("unit", unit.name, detail=name, conserves=True, implied=implied)
        unit.add_equation(info, _carried_by(unit.inlets, amounts), _carried_by(unit.outlets, amounts))


def _conserved_contents(unit: Equipment, inert: list[str]) -> dict[str, dict[str, float]]:
    """Return w_ec: for the name of each balance, how much of what it conserves is in each component."""
    by_mass = unit.registry.scales.basis == "mass"
    contents: dict[str, dict[str, float]] = defaultdict(dict)
    for component in unit.inlets[0].all_fractions():
        if component in inert or component == REST:
            contents[f"component[{component}]"][component] = 1.0
            continue
        atoms = unit.registry.substances.constant(component, "atoms")
        amounts = _mass_fractions(atoms) if by_mass else atoms
        for element, amount in amounts.items():
            contents[f"element[{element}]"][component] = amount
    return contents


def _mass_fractions(atoms: dict[str, float]) -> dict[str, float]:
    """Return each element's share of a molecule's mass."""
    masses = {}
    for element, count in atoms.items():
        constants = parse_formula(element)
        atomic_mass = constants.molar_mass if constants else None
        masses[element] = count * (atomic_mass or 0.0)
    total = sum(masses.values())
    return {element: mass / total for element, mass in masses.items()}


def _carried_by(ports: Sequence[Port], amounts: dict[str, float]) -> Any:
    """Return the flow of an element or an inert in some streams, in the flowsheet's unit of flow."""
    terms = []
    for port in ports:
        content = sum(amount * port.all_fractions()[component] for component, amount in amounts.items())
        terms.append(port.variable("flow") * content)
    return sum(terms)
