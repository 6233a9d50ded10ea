"""Quality codes and words."""

import re
from collections.abc import Callable

import numpy as np
import pyarrow as pa

from recon.errors import InputError, listing

from .grid import Flags, Integers, factorise, quoted
from .vocabulary import is_fault, key

_GOOD_CODE: dict[str, Callable[[int], bool]] = {
    "opc-ua": lambda code: 0 <= code < 1 << 30,  # the top two bits are the severity
    "opc-da": lambda code: code >= 0 and code & 0xC0 == 0xC0,
    "ip21": lambda code: code == 0,
    "wincc": lambda code: code == 1 or 0x80 <= code <= 0xFF,  # a panel's Validity, or an archive's quality code
    "phd": lambda code: code == 100,
}
_BOOLEANS = ("true", "false")
_GOOD_WORD = re.compile(r"good.*|ok|valid|normal|gut|bon|authori[sz]ed|approved|released", re.IGNORECASE)
_BAD_WORD = re.compile(r"(bad|uncertain|suspect|questionable|invalid|stale|substituted|rejected).*", re.IGNORECASE)


def is_quality_word(cell: str) -> bool:
    return bool(_GOOD_WORD.fullmatch(cell) or _BAD_WORD.fullmatch(cell))


def implied_scheme(quality_heading: str, headings: list[str]) -> str | None:
    """The scheme of an export that only one product writes."""
    keys, own = set(map(key, headings)), key(quality_heading)
    if {"varname", "varvalue", "validity"} <= keys or {"valueid", "realvalue"} <= keys:
        return "wincc"
    if own == "opcquality" and keys & {"vvalue", "qualitydetail", "wwtagkey"}:  # Wonderware
        return "opc-da"
    return "phd" if own.endswith("confidence") else None


def poor_quality(cells: pa.Array, lines: Integers, heading: str, scheme: str | None) -> Flags:
    """Which rows are not good. An empty cell says nothing against its reading."""
    codes, distinct = factorise(cells)
    poor = []
    for number, cell in enumerate(distinct):
        code = _code(cell)
        if code is None:
            good = _GOOD_WORD.fullmatch(cell) or (cell.casefold() == "true" and "valid" in key(heading))
            poor.append(bool(cell) and not good)
        elif scheme:
            poor.append(not _GOOD_CODE[scheme](code))
        else:
            raise InputError(
                f"Line {lines[np.argmax(codes == number)]}: column '{heading}' has the quality code "
                f"{quoted(cell)}, and systems disagree on which codes are good. Give --quality "
                "opc-ua or ip21 (0 is good), opc-da (192), wincc (1), phd (100), or none."
            )
    if any(poor) and not any(map(_is_understood, distinct)):
        raise InputError(
            f"Column '{heading}' holds {listing(map(quoted, filter(None, distinct)))}, which is no "
            "quality. Give --quality none to read the values without it."
        )
    return np.array(poor, dtype=bool)[codes]


def _is_understood(cell: str) -> bool:
    return _code(cell) is not None or is_quality_word(cell) or is_fault(cell) or cell.casefold() in _BOOLEANS


def _code(cell: str) -> int | None:
    if re.fullmatch(r"0[xX][0-9a-fA-F]{1,8}", cell):
        return int(cell, 16)
    if re.fullmatch(r"[-+]?[0-9]{1,12}([.,][0-9]*)?([eE][-+]?0?[0-9])?", cell):
        return int(float(cell.replace(",", ".")))
    return None
