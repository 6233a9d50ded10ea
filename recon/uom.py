"""Units of measure, as plants type them. Conversion happens at the edges only."""

import re
from functools import cache, lru_cache
from typing import Any, NamedTuple

# Whole spellings, matched in lower case without spaces.
_SPELLINGS = {
    "%": "percent", "pct": "percent", "wt%": "percent", "%wt": "percent", "mass%": "percent",
    "mol%": "percent", "%mol": "percent", "w/w": "", "-": "", "1": "", "fraction": "",
    "degf": "degF", "°f": "degF", "f": "degF", "degc": "degC", "°c": "degC", "c": "degC", "k": "kelvin",
    "degk": "kelvin", "degr": "degR", "inhg": "inHg", "mmhg": "mmHg", "inwc": "inH2O", "inh2o": "inH2O",
    "tph": "t/h", "tpd": "t/d", "kpph": "klb/h", "gpm": "gal/min", "lpm": "L/min", "bpd": "oil_barrel/d",
    "psia": "psi", "bara": "bar", "bar(a)": "bar", "kpaa": "kPa", "kpa(a)": "kPa",
    "scfm": "scf/min", "scfh": "scf/h", "scfd": "scf/d", "mscfd": "kscf/d", "mmscfd": "Mscf/d", "cfm": "ft3/min",
    "acfm": "ft3/min", "mgd": "Mgal/d",
}  # fmt: skip
# Parts of a spelling in capitals, where pint would read T as tesla and H as henry. MW stays megawatt.
_WORDS = {
    "T": "t", "H": "h", "HR": "h", "S": "s", "SEC": "s", "MIN": "min", "D": "d", "DAY": "d", "KG": "kg",
    "Kg": "kg", "LB": "lb", "LBS": "lb", "KLB": "klb", "M": "m", "KMOL": "kmol", "MOL": "mol", "BAR": "bar",
    "Bar": "bar", "PSI": "psi", "KPA": "kPa", "KPa": "kPa", "MPA": "MPa", "PA": "Pa", "KJ": "kJ", "KW": "kW",
    "BTU": "Btu", "PPM": "ppm", "GAL": "gal", "Hr": "h", "bbl": "oil_barrel", "BBL": "oil_barrel",
    "NM": "Nm", "SM": "Sm", "FT": "ft", "MMBtu": "MBtu", "MMBTU": "MBtu", "KGAL": "kgal",
    "BDt": "t", "BDT": "t", "bdt": "t", "ODt": "t", "ODT": "t", "odt": "t", "ADT": "ADt", "adt": "ADt",
}  # fmt: skip
STANDARD_ATMOSPHERE = 101325.0
_GAUGE = re.compile(r"(psi|bar|mbar|kpa|mpa)(?:g|\(g\))")
_GAUGE_BASES = {"psi": "psi", "bar": "bar", "mbar": "mbar", "kpa": "kPa", "mpa": "MPa"}


class UomError(ValueError):
    """Why a unit of measure is unknown or does not convert. The caller adds where it stands."""


class Conversion(NamedTuple):
    """`target = source * factor + offset`."""

    factor: float = 1.0
    offset: float = 0.0

    def __call__(self, value: Any) -> Any:
        return value * self.factor + self.offset


class Measure(NamedTuple):
    """A unit of measure as its way to SI. `si` is a pint unit."""

    to_si: Conversion
    si: Any
    gauge: bool = False


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    registry.define("ppb = 1e-9")
    registry.define("ADt = 900 * kg")  # the dry matter in an air-dry tonne of pulp
    # Standard volumes are amounts of ideal gas at one atmosphere: at 0 °C, 15 °C and 60 °F.
    registry.define("normal_cubic_metre = 44.615033 * mol")
    registry.define("standard_cubic_metre = 42.292543 * mol")
    registry.define("scf = 1.1952870 * mol")
    return registry


@lru_cache(maxsize=512)
def measure(uom: str) -> Measure:
    squeezed = uom.lower().replace(" ", "")
    if _GAUGE.fullmatch(squeezed):
        return measure(as_difference(uom))._replace(gauge=True)
    text = _SPELLINGS.get(squeezed, uom.strip().replace("³", "3").replace("²", "2").replace("·", "*"))
    text = re.sub(r"[A-Za-z]+", lambda word: _WORDS.get(word[0], word[0]), text[:60])
    text = text.replace("Nm3", "normal_cubic_metre").replace("Sm3", "standard_cubic_metre")
    text = re.sub(r"\b(m|cm|dm|ft|in)([23])\b", r"\1**\2", text)
    try:
        if len(uom) > 40 or not _is_plain(text):
            raise ValueError(text)
        registry = _registry()
        unit = registry.parse_units(text)
        zero = registry.Quantity(0.0, unit).to_base_units()
        step = (registry.Quantity(1.0, unit) - registry.Quantity(0.0, unit)).to_base_units()
        return Measure(Conversion(float(step.magnitude), float(zero.magnitude)), zero.units)
    except Exception:  # pint's parser raises many kinds, from AssertionError to TokenError
        raise UomError(
            f"'{uom[:40]}' is not a known unit of measure. Write it like t/h, kg/s, m3/h, degC, barg or %."
        ) from None


def as_difference(uom: str) -> str:
    """The unit in which two values in `uom` differ: bar for barg, K for degC."""
    if gauge := _GAUGE.fullmatch(uom.lower().replace(" ", "")):
        return _GAUGE_BASES[gauge[1]]
    to_si = measure(uom).to_si
    return uom if not to_si.offset else "K" if to_si.factor > 0.9 else "degR"


def _is_plain(text: str) -> bool:
    """pint evaluates its input, so it gets names, one-digit powers, products and quotients only."""
    rest = re.sub(r"(?<=[^\W\d])(?:\*\*|\^)-?\d(?![\d^]|\*\*)|^1/", " ", text)
    return bool(re.fullmatch(r"[\w */()]*", rest)) and not re.search(r"\*\s*\*|\b\d", rest)


def conversion(
    source: Measure, target: Measure, difference: bool = False, atmosphere: float = STANDARD_ATMOSPHERE
) -> Conversion | None:
    """None if the two measure different things. A `difference` ignores offsets such as gauge or Celsius."""
    if source.si.dimensionality != target.si.dimensionality:
        return None
    zeros = source.to_si.offset - target.to_si.offset + (source.gauge - target.gauge) * atmosphere
    offset = 0.0 if difference else zeros / target.to_si.factor
    return Conversion(source.to_si.factor / target.to_si.factor, offset)


def convert(source: str, target: str, atmosphere: float = STANDARD_ATMOSPHERE) -> Conversion:
    if source == target:
        return Conversion()
    found = conversion(measure(source), measure(target), atmosphere=atmosphere)
    if found is None:
        raise UomError(f"'{source}' does not convert to '{target or 'a fraction'}'. Correct one of the two.")
    return found
