"""Constants of pure substances, from the data that the `chemicals` package carries.

That package is slow to load, so it is imported only when a substance is asked for.
"""

import math
import re
from functools import lru_cache
from typing import NamedTuple

GAS_CONSTANT = 8.314462618  # J/(mol K)
GRAMS_PER_KG = 1000

# Poling's table gives Cp/R as a polynomial in K, in the columns a0 to a4.
_POLING_TERMS = 5

_ALKANES = ("methane", "ethane", "propane", "butane", "pentane", "hexane", "heptane", "octane", "nonane", "decane")
# Names as a gas chromatograph writes them. A general search would take C1 for carbon.
_CHROMATOGRAPH_NAMES = {
    **{f"C{carbons}": name for carbons, name in enumerate(_ALKANES, 1)},
    **{f"nC{carbons}": name for carbons, name in enumerate(_ALKANES, 1)},
    "iC4": "isobutane",
    "iC5": "isopentane",
}
# A name that ends in four small letters, such as "Propylene" or "1,3-butadiene", and so is no formula or label.
_CHEMICAL_WORD = re.compile(r"[\d,\- ]*[A-Za-z][a-z,\- \d]*[a-z]{4}")


class SubstanceConstants(NamedTuple):
    """The constants of one substance. Whatever is not known is None."""

    atoms: dict[str, float] | None = None  # how many of each element are in a molecule
    molar_mass: float | None = None  # kg/mol
    critical_temperature: float | None = None  # K
    critical_pressure: float | None = None  # Pa
    acentric_factor: float | None = None
    heat_capacity: list[float] | None = None  # of the ideal gas in J/(mol K): a polynomial in K, constant term first
    lowest_temperature: float = 0.0  # K, at which that polynomial holds
    highest_temperature: float = math.inf  # K


def parse_formula(formula: str) -> SubstanceConstants | None:
    """Read a chemical formula.

    Parameters
    ----------
    formula : str
        Such as "C6H6" or "Ca(OH)2".

    Returns
    -------
    SubstanceConstants or None
        Only the atoms and the molar mass. None if the text is no formula.
    """
    from chemicals.elements import molecular_weight, nested_formula_parser

    try:
        atoms = nested_formula_parser(formula)
        molar_mass = molecular_weight(atoms) / GRAMS_PER_KG
    except Exception:  # the parser raises many kinds
        return None
    return SubstanceConstants(atoms=atoms, molar_mass=molar_mass) if molar_mass > 0 else None


def is_unambiguous(name: str) -> bool:
    """Return whether a component's name says which chemical it is, so that it may be looked up.

    Parameters
    ----------
    name : str
        The component's name in a flowsheet.

    Returns
    -------
    bool
        True for a chromatograph's shorthand, a word, or a formula with at most one carbon atom. A formula with more
        has isomers, and other names may be mere labels.
    """
    if name in _CHROMATOGRAPH_NAMES or _CHEMICAL_WORD.fullmatch(name):
        return True
    formula = parse_formula(name)
    if formula is None or not formula.atoms or formula.atoms.get("C", 0) > 1:
        return False
    # The search also knows abbreviations, so what it finds may be another substance.
    entry = look_up(name)
    return entry is not None and entry.atoms == formula.atoms


@lru_cache(maxsize=256)
def look_up(name: str) -> SubstanceConstants | None:
    """Find a substance in the database.

    Parameters
    ----------
    name : str
        Its name, formula or CAS number, or a chromatograph's shorthand.

    Returns
    -------
    SubstanceConstants or None
        What the database has on it. None if it is not there.
    """
    import chemicals

    try:
        chemical = chemicals.search_chemical(_CHROMATOGRAPH_NAMES.get(name, name))
    except Exception:  # not only ValueError, for text that is half a formula
        return None
    cas_number = chemical.CASs
    constants = parse_formula(chemical.formula) or SubstanceConstants()
    constants = constants._replace(
        critical_temperature=chemicals.Tc(cas_number),
        critical_pressure=chemicals.Pc(cas_number),
        acentric_factor=chemicals.omega(cas_number),
    )
    return _with_heat_capacity(constants, cas_number)


def _with_heat_capacity(constants: SubstanceConstants, cas_number: str) -> SubstanceConstants:
    """Add the ideal gas's heat capacity and its range, as far as Poling's table has them."""
    from chemicals.heat_capacity import Cp_data_Poling

    if cas_number not in Cp_data_Poling.index:
        return constants
    row = Cp_data_Poling.loc[cas_number]
    if math.isnan(row["a0"]):
        return constants
    coefficients = [GAS_CONSTANT * float(row[f"a{power}"]) for power in range(_POLING_TERMS)]
    constants = constants._replace(heat_capacity=coefficients)
    if math.isnan(row["Tmin"]):
        return constants
    return constants._replace(lowest_temperature=float(row["Tmin"]), highest_temperature=float(row["Tmax"]))
