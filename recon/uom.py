"""Units of measure, as plants type them. Conversion happens at the edges only."""

import re
from functools import cache, lru_cache
from typing import Any, NamedTuple
from unicodedata import normalize

_PERCENT = "% pct wt% %wt mass% %mass w% %w/w mol% %mol mole% vol% %vol %v/v brix °brix °bx"
# Whole spellings, matched in lower case without spaces.
_SPELLINGS = dict.fromkeys(_PERCENT.split(), "percent") | {
    "w/w": "", "-": "", "1": "", "fraction": "", "‰": "g/kg", "f": "degF", "c": "degC", "k": "kelvin", "r": "degR",
    "tph": "t/h", "tpd": "t/d", "mtph": "t/h", "mtpd": "t/d", "stph": "short_ton/h", "stpd": "short_ton/d",
    "pph": "lb/h", "kpph": "klb/h", "gpm": "gal/min", "usgpm": "gal/min", "gph": "gal/h", "mgd": "megagallon/d",
    "lps": "L/s", "lpm": "L/min", "lph": "L/h", "cmh": "m3/h", "gpl": "g/L", "cfm": "ft3/min", "acfm": "ft3/min",
    "bph": "bbl/h", "bpd": "bbl/d", "kbpd": "kbbl/d", "mbpd": "kbbl/d", "scfm": "scf/min", "scfh": "scf/h",
    "scfd": "scf/d", "mscfh": "kscf/h", "mscfd": "kscf/d", "mmscfh": "mmscf/h", "mmscfd": "mmscf/d",
    "inhg": "inHg", "mmhg": "mmHg", "inwc": "inH2O", "inh2o": "inH2O", "mmwc": "mmH2O", "mmh2o": "mmH2O",
    "ml/min": "mL/min", "g/ml": "g/mL", "psid": "psi", "ata": "at",
}  # fmt: skip
# Words in any letter case. Left to itself, pint reads T as tesla, H as henry, kt as knot and mt as a kilogram.
_NAMES = "t h s min d kg lb klb m mm cm ft mol kmol bar psi Pa kPa kJ GJ kW kWh kcal Gcal Btu ppm ppb gal kgal scf kscf"
_NAMES += " hp rpm degC degF degR ADt Nm kNm Sm kSm"
_WORDS = {word.lower(): word for word in _NAMES.split()} | {
    "hr": "h", "hour": "h", "sec": "s", "day": "d", "y": "year", "yr": "year", "tonne": "t", "tonnes": "t", "te": "t",
    "kt": "kilotonne", "bdt": "t", "odt": "t", "lbs": "lb", "lbm": "lb", "klbs": "klb", "mmlb": "megapound",
    "kgmol": "kmol", "kgmole": "kmol", "lbmol": "pound_mole", "lbmole": "pound_mole", "ppmv": "ppm", "ppmw": "ppm",
    "bbl": "oil_barrel", "kbbl": "kilooil_barrel", "mbbl": "kilooil_barrel", "mscf": "kscf", "mmscf": "megascf",
    "mmbtu": "megaBtu", "mwe": "MW", "mwth": "MW", "celsius": "degC", "fahrenheit": "degF", "degk": "kelvin",
}  # fmt: skip
# These keep their meaning only in this case: Mt is a megatonne, and Mg a tonne.
_CASED_WORDS = {
    "MT": "t", "mt": "t", "G": "g", "MG": "mg", "MPA": "MPa", "Mpa": "MPa", "mpa": "MPa", "Mw": "MW", "mw": "MW",
    "MBAR": "mbar", "F": "degF", "C": "degC",
}  # fmt: skip
_AMBIGUOUS = {
    "ton": "t (1,000 kg), short_ton (2,000 lb) or long_ton",
    "mlb": "klb (a thousand) or MMlb (a million)",
    "mbtu": "kBtu (a thousand) or MMBtu (a million)",
    "mgal": "kgal (a thousand) or megagallon (a million)",
}
STANDARD_ATMOSPHERE = 101325.0
_PRESSURES = {"psi": "psi", "bar": "bar", "mbar": "mbar", "kpa": "kPa", "mpa": "MPa", "kg/cm2": "at", "kgf/cm2": "at"}
_PRESSURE = re.compile(rf"({'|'.join(_PRESSURES)})\(?(?:(?P<gauge>g|gauge)|a|abs)?\)?")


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
    registry.define("pound_mole = 453.59237 * mol")
    registry.define("scf = 1.1952870 * mol")
    return registry


@lru_cache(maxsize=512)
def measure(uom: str) -> Measure:
    if (pressure := _pressure(uom)) and pressure["gauge"]:
        return measure(as_difference(uom))._replace(gauge=True)
    text = _PRESSURES[pressure[1]] if pressure else _for_pint(uom[:60])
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
            f"'{uom[:40]}' is not a known unit of measure. Write it like t/h, kg/s, m3/h, degC, barg or %, "
            "or leave it out to have the numbers taken as they are."
        ) from None


def as_difference(uom: str) -> str:
    """The unit in which two values in `uom` differ: bar for barg, K for degC."""
    if (pressure := _pressure(uom)) and pressure["gauge"]:
        return {"at": "kgf/cm2"}.get(base := _PRESSURES[pressure[1]], base)
    to_si = measure(uom).to_si
    return uom if not to_si.offset else "K" if to_si.factor > 0.9 else "degR"


def _pressure(uom: str) -> re.Match[str] | None:
    return None if uom.strip() == "mPa" else _PRESSURE.fullmatch(normalize("NFKC", uom).lower().replace(" ", ""))


def _for_pint(uom: str) -> str:
    text = normalize("NFKC", uom.replace("º", "°")).strip().replace("·", "*")
    text = re.sub(r"(?i)(?:°|\bo(?=[cf]$)|\bdeg(?:rees?)?[._ ]?)\s*([cfkr])\b", r"deg\1", text)
    text = _SPELLINGS.get(text.lower().replace(" ", ""), text)
    if re.match(r"Mt\s*/\s*[hd]", text):
        raise UomError(f"'{uom}' means different amounts in different plants. Write t for a metric ton, or megatonne.")
    text = re.sub(r"(?i)\b(short|long|metric)[ _]tons?\b", lambda ton: f"{ton[1].lower()}_ton", text)
    text = re.sub(r"(?i)\b(kg|lb)-(?=mol)", r"\1", text)
    if not re.search("(?i)h2o", text):
        text = re.sub(r"[A-Za-z_]+", lambda word: _word(word[0], uom), text)
    text = text.replace("Nm3", "normal_cubic_metre").replace("Sm3", "standard_cubic_metre")
    text = re.sub(r"\b(m|cm|dm|ft|in)([23])\b", r"\1**\2", text)
    return re.sub(r"[ .*](\w+)[-\u2212]([1-3])\b", r"/\1**\2", text)  # kg h-1


def _word(word: str, uom: str) -> str:
    if choices := _AMBIGUOUS.get(word.lower().removesuffix("s")):
        raise UomError(f"'{uom}' means different amounts in different plants. Write {choices} for '{word}'.")
    return _CASED_WORDS.get(word) or _WORDS.get(word.lower(), word)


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
