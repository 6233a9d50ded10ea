"""Reactors: by stoichiometry with an extent for each reaction, or else by element balances."""

import re
from collections import defaultdict
from typing import Any

from ...properties.substances import from_formula
from ..document import REST, Name, Names
from ..equipment import Equipment
from ..registry import EquationInfo
from ..scales import MissingSpecification
from .energy import pressure_drop

_TERM = re.compile(r"(\d+\.?\d*|\.\d+)\s*\*?\s*(.+)", re.S)
_MASS_ERROR = 2e-3  # what rounded molar masses can explain


def reactor(unit: Equipment) -> None:
    unit.joins(unit.inlets, unit.outlets)
    if reactions := unit.option("reactions", dict[Name, str], None):
        _by_stoichiometry(unit, reactions)
    else:
        _by_elements(unit, unit.option("inert", Names, []))
    for c in unit.components:
        if unit.wants("conversion", c, or_reports=True):
            fed, left = (sum(port.flow * port.fraction[c] for port in side) for side in (unit.inlets, unit.outlets))
            unit.ratio("conversion", c, of=fed - left, to=fed, upper=1.0, typical=0.5)
    pressure_drop(unit, unit.inlets, unit.outlets)


def _by_stoichiometry(unit: Equipment, reactions: dict[str, str]) -> None:
    scales = unit.ledger.scales
    gained: dict[str | None, Any] = defaultdict(float)
    for name, text in reactions.items():
        coefficients = _parse(unit, name, text)
        _require_elements(unit, name, coefficients)
        extent = scales["flow"].from_si(unit.variable("extent", name, measure="mole_flow"))
        for c, made in (_as_masses(unit, name, coefficients) if scales.basis == "mass" else coefficients).items():
            gained[c] += made * extent
        if scales.basis == "mole" and (more := sum(coefficients.values())):
            gained[None] += more * extent
    unit.balance_matter(unit.inlets, unit.outlets, gained)


def _parse(unit: Equipment, name: str, text: str) -> dict[str, float]:
    sides = re.split(r"<?[-=]>|→|\s=\s", text)
    if len(sides) != 2:
        raise MissingSpecification(f"reaction '{name}' needs one arrow. Write it like 'CH4 + 2 O2 -> CO2 + 2 H2O'.")
    coefficients: dict[str, float] = defaultdict(float)
    for sign, side in zip((-1.0, 1.0), sides, strict=True):
        for term in map(str.strip, re.split(r"\s\+\s" if any("+" in c for c in unit.components) else r"\+", side)):
            counted = None if term in unit.components else _TERM.fullmatch(term)
            count, component = (float(counted[1]), counted[2]) if counted else (1.0, term)
            if component not in unit.components:
                raise MissingSpecification(f"in reaction '{name}', {unit.ledger.substances.unknown(component)}")
            coefficients[component] += sign * count
    if not (min(coefficients.values()) < 0 < max(coefficients.values()) < 1e9):
        raise MissingSpecification(
            f"reaction '{name}' must use something up and make something. Correct its coefficients."
        )
    return coefficients


def _require_elements(unit: Equipment, name: str, coefficients: dict[str, float]) -> None:
    formulas = [unit.ledger.substances.declared_atoms(c) for c in coefficients]
    made: dict[str, list[float]] = defaultdict(list)
    for atoms, count in zip(formulas, coefficients.values(), strict=True):
        if atoms is None:
            return
        for element, number in atoms.items():
            made[element].append(count * number)
    if lost := [element for element, parts in made.items() if abs(sum(parts)) > _MASS_ERROR * max(map(abs, parts))]:
        raise MissingSpecification(
            f"reaction '{name}' does not conserve {' and '.join(lost)}. Correct its coefficients."
        )


def _as_masses(unit: Equipment, name: str, coefficients: dict[str, float]) -> dict[str, float]:
    masses = {c: count * unit.ledger.substances.constant(c, "molar_mass") for c, count in coefficients.items()}
    made, used = (sum(max(sign * mass, 0.0) for mass in masses.values()) for sign in (1, -1))
    if abs(made / used - 1) > _MASS_ERROR:
        raise MissingSpecification(
            f"reaction '{name}' makes {made / used:.3f} kg of each kg. Correct its coefficients or molar masses."
        )
    return {c: mass * used / made if mass > 0 else mass for c, mass in masses.items()}


def _by_elements(unit: Equipment, inert: list[str]) -> None:
    """Inert components and the untracked rest pass unchanged."""
    substances, by_mass = unit.ledger.substances, unit.ledger.scales.basis == "mass"
    if stray := [name for name in inert if name not in unit.components]:
        raise MissingSpecification(f"in `inert`, {substances.unknown(stray[0])}")
    if not unit.components:
        raise MissingSpecification("a reactor needs `components`. List them, or make it a `process`.")
    contents: dict[str, dict[str, float]] = defaultdict(dict)
    for c in unit.inlets[0].whole():
        if c in inert or c == REST:
            contents[f"component[{c}]"][c] = 1.0
            continue
        atoms = substances.constant(c, "atoms")
        weights = {e: count * getattr(from_formula(e), "molar_mass", 0.0) for e, count in atoms.items()}
        for element, count in atoms.items():
            contents[f"element[{element}]"][c] = weights[element] / sum(weights.values()) if by_mass else count
    if by_mass:
        unit.balance_matter(unit.inlets, unit.outlets, components=())
    for at, (name, shares) in enumerate(contents.items(), 1):
        inflow, outflow = (
            sum(port.variable("flow") * sum(share * port.whole()[c] for c, share in shares.items()) for port in side)
            for side in (unit.inlets, unit.outlets)
        )
        # By mass they add up to the total, which so settles the last.
        unit.write(
            EquationInfo("unit", unit.name, name, True, implied=by_mass and at == len(contents)), inflow, outflow
        )
