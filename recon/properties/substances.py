"""Constants of pure substances, from the data that the `chemicals` package carries."""

import math
import re
from functools import lru_cache
from typing import NamedTuple

GAS_CONSTANT = 8.314462618
_ALKANES = ("methane", "ethane", "propane", "butane", "pentane", "hexane", "heptane", "octane", "nonane", "decane")
# As a gas chromatograph names them. A general search would take C1 for carbon.
_SHORTHAND = {"iC4": "isobutane", "iC5": "isopentane"} | {
    f"{prefix}C{count}": name for count, name in enumerate(_ALKANES, 1) for prefix in ("", "n")
}


class Constants(NamedTuple):
    """In SI, per mole. Whatever is not known is None."""

    atoms: dict[str, float] | None = None
    molar_mass: float | None = None
    critical_temperature: float | None = None
    critical_pressure: float | None = None
    acentric_factor: float | None = None
    heat_capacity: list[float] | None = None  # of the ideal gas, a polynomial in K
    temperatures: tuple[float, float] = (0.0, math.inf)  # where that holds


def from_formula(formula: str) -> Constants | None:
    from chemicals.elements import molecular_weight, nested_formula_parser

    try:
        atoms = nested_formula_parser(formula)
        mass = molecular_weight(atoms) / 1000
    except Exception:  # the parser raises many kinds
        return None
    return Constants(atoms, mass) if mass > 0 else None


def is_unambiguous(name: str) -> bool:
    """Whether a component's own name may be looked up: a shorthand, a word, or a formula that has no isomers."""
    if name in _SHORTHAND or re.fullmatch(r"[\d,\- ]*[A-Za-z][a-z,\- \d]*[a-z]{4}", name):
        return True
    written = from_formula(name)
    if not (written and written.atoms and written.atoms.get("C", 0) <= 1):
        return False
    found = look_up(name)
    return bool(found and found.atoms == written.atoms)


@lru_cache(maxsize=256)
def look_up(name: str) -> Constants | None:
    """By name, formula or CAS number."""
    import chemicals
    from chemicals.heat_capacity import Cp_data_Poling

    try:
        chemical = chemicals.search_chemical(_SHORTHAND.get(name, name))
    except Exception:  # not only ValueError, for text that is half a formula
        return None
    cas = chemical.CASs
    found = (from_formula(chemical.formula) or Constants())._replace(
        critical_temperature=chemicals.Tc(cas),
        critical_pressure=chemicals.Pc(cas),
        acentric_factor=chemicals.omega(cas),
    )
    if cas not in Cp_data_Poling.index or math.isnan((row := Cp_data_Poling.loc[cas])["a0"]):
        return found
    return found._replace(
        heat_capacity=[GAS_CONSTANT * float(row[f"a{power}"]) for power in range(5)],
        temperatures=found.temperatures if math.isnan(row["Tmin"]) else (float(row["Tmin"]), float(row["Tmax"])),
    )
