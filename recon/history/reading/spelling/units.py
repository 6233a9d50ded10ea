"""What looks like a unit of measure, and where a heading has one. To convert units, see `recon.uom`."""

import re
from typing import NamedTuple

from .words import is_fault_word

NO_UNIT = "-"  # how exports mark a tag that has none
LONGEST_HEADING = 300  # Only so many characters are matched, so that a huge cell takes no time.

_SIMPLE_UNIT = r"""(?:
      [kmµμcdgh]?(?:g|l|m|pa|w|wh|j|v|a|s|hz|bar|mol|lbs?|btu|cal|var)  # with a prefix: kg or MWh
    | [ns]?m[23²³] | mm?btu | t | tonnes? | tons?                       # amounts: Nm3
    | hr? | min | d | day | sec                                         # times
    | gal | bbl | ft[23]? | in | k?[ms]{0,3}cf[mhd]?                    # US lengths and volumes: MMscfd
    | [kmg]?(?:bar|pa|psi)[ ]?[agd] | psi | atm                         # pressures: kPa g
    | k | [°º][ ]?[cfk] | deg[ ]?[cfk]? | [cf]                          # temperatures: deg C
    | (?:wt|vol|mol)?[ ]?% | pct | percent | pp[mb] | ph                # compositions: wt%
    | rpm | tp[hd] | [gl]p[mh] | bpd | kpph                             # rates
    | (?:in|mm)[ ]?(?:hg|h2o|wc)                                        # heads: mm H2O
    | [$€£1-] | string                                                  # money, the 1 of 1/s, and no unit
)"""

# Up to four simple units, perhaps in brackets: "t/h" or "[kJ/kg/K]".
_UNIT = re.compile(
    rf"[(\[]? {_SIMPLE_UNIT} (?:[ ]?[/*·][ ]?{_SIMPLE_UNIT}){{0,3}} [)\]]?",
    re.IGNORECASE | re.VERBOSE,
)

_NAME_AND_BRACKETS = re.compile(
    r"""
    (?P<name>.*?\S)
    (?P<gap>\s*)
    (?: \( (?P<round>(?:[^()]|\([^()]*\))*) \)  # FI1 (L/s), or PI1 (bar(g))
      | \[ (?P<square>[^\[\]]*) \]              # FI1 [L/s]
    )
    """,
    re.DOTALL | re.VERBOSE,
)
_CAPITAL_LETTER = re.compile("[A-Z]")  # the A of "Pump(A)", which is more likely a train than amperes


class NameAndUnit(NamedTuple):
    """The two parts of a heading."""

    name: str
    uom: str  # '' if the heading has none


def is_unit(text: str) -> bool:
    """Return whether the text looks like a unit of measure."""
    if text == NO_UNIT:
        return True
    if text == "1" or is_fault_word(text):
        return False
    return bool(_UNIT.fullmatch(text))


def split_unit(heading: str) -> NameAndUnit:
    """Split 'FI1 (L/s)' into 'FI1' and 'L/s'. In 'x[3]' or 'Pump(A)' the brackets are part of the name."""
    unsplit = NameAndUnit(heading, uom="")
    match = _NAME_AND_BRACKETS.fullmatch(heading[:LONGEST_HEADING])
    if not match:
        return unsplit
    uom = (match["round"] or match["square"] or "").strip()
    if not uom or uom.isdigit():
        return unsplit
    # After a blank, anything in brackets is a unit. Without one, it has to be a known unit.
    if match["gap"] or (is_unit(uom) and not _CAPITAL_LETTER.fullmatch(uom)):
        return NameAndUnit(match["name"], uom)
    return unsplit
