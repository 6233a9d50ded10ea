"""The words that exports use for headings, states and units, and what kind of thing a cell is."""

import re
import unicodedata
from enum import Enum, auto
from functools import lru_cache

from .dates import is_clock, is_date
from .numbers import is_number


class Kind(Enum):
    EMPTY = auto()
    NUMBER = auto()
    DATE = auto()
    CLOCK = auto()
    TEXT = auto()


@lru_cache(maxsize=1 << 15)
def kind_of(cell: str) -> Kind:
    if not cell:
        return Kind.EMPTY
    if len(cell) > 64:
        return Kind.TEXT
    if is_number(cell):
        return Kind.NUMBER
    if is_date(cell):
        return Kind.DATE
    return Kind.CLOCK if is_clock(cell) else Kind.TEXT


def is_summary(cell: str) -> bool:
    """Whether the cell labels a row of totals or statistics."""
    return len(cell) < 40 and not STATISTICS.isdisjoint(cell.casefold().replace(":", " ").replace(".", " ").split())


def key(heading: str) -> str:
    """A heading without its unit, case, blanks and punctuation."""
    return re.sub(r"[\W_]+", "", split_unit(heading)[0].casefold())


_PLAIN = str.maketrans("\n\u00a0\uff08\uff09", "  ()")


def tidy(name: str) -> str:
    """A name with its accents stored in one way, and with plain blanks and brackets."""
    return unicodedata.normalize("NFC", name).translate(_PLAIN)


def split_unit(heading: str) -> tuple[str, str]:
    """'FI1 (L/s)' as 'FI1' and 'L/s'. In 'x[3]' or 'Pump(A)' the brackets are part of the name."""
    found = re.fullmatch(r"(.*?\S)(\s*)(?:\(((?:[^()]|\([^()]*\))*)\)|\[([^\[\]]*)\])", heading[:300], re.DOTALL)
    if not found:
        return heading, ""
    unit = (found[3] or found[4] or "").strip()
    if not unit or unit.isdigit() or not (found[2] or (is_unit(unit) and not re.fullmatch("[A-Z]", unit))):
        return heading, ""
    return found[1], unit


def _words(words: str) -> frozenset[str]:
    return frozenset(words.split())


TAG_HEADINGS = _words(
    "tag tags tagname tagid tagpath varname variable variablename point pointname pointid pipoint "
    "sensor sensorid sensorname signal signalname item itemid itemname nodeid channel messstelle "
    "datasource valueid valuename"
)
NAME_HEADINGS = _words(
    "name id parameter attribute metric measurement series key path field analysis analyte component test property"
)
PLACE_HEADINGS = _words(
    "samplepoint samplingpoint samplelocation location site station asset equipment device stream element "
    "measurement well tank meter train"
)
CONDITION_HEADINGS = _words("shift crew operator grade product schicht")
VALUE_HEADINGS = _words(
    "value values val varvalue valuey tagvalue reading iptrendvalue ipinputvalue numericvalue realvalue "
    "floatvalue wert messwert valeur valor valore waarde"
)
QUALITY_HEADINGS = _words(
    "quality qual qualitycode opcquality dataquality validity confidence conf status statuscode "
    "dataintegrity qstatus iptrendqstatus iptrendqlevel qualität qualité"
)
UNIT_HEADINGS = _words(
    "unit units uom engunit engunits engineeringunits eu unitofmeasure unitsabbreviation einheit unité"
)
LABEL_HEADINGS = _words("id span spanid case run row index no nr label name sample batch lot scenario")
TEXT_HEADINGS = _words("id spanid comment comments remark remarks note notes")
METADATA_LABELS = UNIT_HEADINGS | _words("description descriptor desc interpolation comment beschreibung")
STATISTICS = _words("total totals subtotal sum summe average avg mean min minimum max maximum std stdev stddev count")
INTERPOLATIONS = {"linear": "linear", "step": "step", "stepped": "step", "discrete": "step"}

_TIME_WORD = (
    r"(?:date[\W_]*(?:and[\W_]*)?time|t(?:ime)?[\W_]*stamp|time[\W_]*string|time|date|ts|epoch|"
    r"zeit|zeitstempel|uhrzeit|datum|heure|horodatage|fecha|hora|tijd|tid)"
)
_TIME_HEADING = re.compile(
    rf"(?:utc|local|unix|epoch|excel|serial|sample|sampling|collection|event|start|iptrend)?{_TIME_WORD}{{1,2}}"
    rf"(?:utc|local|s|ms|us|ns|seconds|serial)?|{_TIME_WORD}?(?:sampled|collected|logged|recorded)(?:at|on)?"
)
_ENDS_IN_TIME_WORD = re.compile(rf"(.*?)(?:^|[\s_.:-]+){_TIME_WORD}", re.IGNORECASE)


def is_time_heading(heading: str) -> bool:
    return bool(_TIME_HEADING.fullmatch(key(heading)))


def before_time_word(heading: str) -> str | None:
    """'FI1' for 'FI1 Time', '' for 'Time', and None if the heading does not end in such a word."""
    found = _ENDS_IN_TIME_WORD.fullmatch(split_unit(heading)[0][:300])
    return found[1] if found else None


_SWITCH_PAIRS = (
    "on/off open/closed opened/close true/false yes/no running/stopped run/stop started/shut "
    "active/inactive enabled/disabled ein/aus auf/zu wahr/falsch vrai/faux verdadero/falso"
)
SWITCH_STATES = {
    word: state for pair in _SWITCH_PAIRS.split() for word, state in zip(pair.split("/"), (1.0, 0.0), strict=True)
}

_FAULT = re.compile(
    r"#\S+|\[-?\d+\].*|[-\u2013\u2014?*.]+|\\n|[-+]?(?:inf|infinity|∞|1\.#\w+)|"
    r"<?(?:nan|na|n/a|n\.a\.|null|none|nil|missing|invalid)>?|"
    r"bad\b.*|.*\b(?:timeout|fail|failed|failure|error)|no (?:good )?(?:data|sample|result|value).*|"
    r"shutdown|pt created|scan off|configure|not connect(?:ed)?|out of serv(?:ice)?|intf shut|"
    r"(?:over|under) range|arc off-line|tag not found",
    re.IGNORECASE,
)


def is_fault(text: str) -> bool:
    """Whether this is a well-known way to say that there is no reading. Sites add their own."""
    return bool(_FAULT.fullmatch(text[:200]))


_SIMPLE_UNIT = (
    r"(?:[kmµμcdgh]?(?:g|l|m|pa|w|wh|j|v|a|s|hz|bar|mol|lbs?|btu|cal|var)|"
    r"[ns]?m[23²³]|mm?btu|t|tonnes?|tons?|"
    r"hr?|min|d|day|sec|gal|bbl|ft[23]?|in|"
    r"k?[ms]{0,3}cf[mhd]?|[kmg]?(?:bar|pa|psi) ?[agd]|psi|atm|k|[°º] ?[cfk]|"
    r"deg ?[cfk]?|[cf]|(?:wt|vol|mol)? ?%|pct|percent|pp[mb]|ph|rpm|tp[hd]|[gl]p[mh]|bpd|kpph|"
    r"(?:in|mm) ?(?:hg|h2o|wc)|[$€£1-]|string)"
)
_UNIT = re.compile(rf"[(\[]?{_SIMPLE_UNIT}(?: ?[/*·] ?{_SIMPLE_UNIT}){{0,3}}[)\]]?", re.IGNORECASE)


def is_tag_like(cell: str) -> bool:
    """Whether the cell looks like FI101 rather than like a word, a unit or a fault."""
    name = split_unit(cell)[0]
    return bool(re.fullmatch(r"(?=.*\d)(?=.*[A-Za-z])\S{1,80}", name)) and not (is_unit(cell) or is_fault(cell))


def is_unit(text: str) -> bool:
    return text != "1" and not (is_fault(text) and text != "-") and bool(_UNIT.fullmatch(text))
