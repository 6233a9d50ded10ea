"""The quality of samples, from columns of words, of numeric codes, or of True and False.

Words such as "Good" mean the same everywhere. Numeric codes do not: 0 is good in OPC UA and bad in OPC DA. So codes
need a *scheme*, which the user gives unless the headings show which product wrote the file.
"""

import re
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from recon.arrays import Flags, Indices
from recon.errors import InputError, listing

from ..arrow_text import factorise, to_flags
from ..spelling.headings import heading_key
from ..spelling.words import is_fault_word
from ..wording import quote_cell
from .cells import ParsedTable

_OPC_UA_FIRST_NOT_GOOD = 1 << 30  # The top two of 32 bits are the severity, and 00 is good.
_OPC_DA_GOOD_BITS = 0xC0  # The top two bits of the low byte are the quality, and 11 is good.
_WINCC_PANEL_VALID = 1  # in a panel's column "Validity"
_WINCC_ARCHIVE_GOOD = range(0x80, 0x100)  # an archive's quality codes
_PHD_FULL_CONFIDENCE = 100  # percent

# For each scheme of `ReadOptions.quality`, whether a code is good.
_IS_GOOD_CODE: dict[str, Callable[[int], bool]] = {
    "opc-ua": lambda code: 0 <= code < _OPC_UA_FIRST_NOT_GOOD,
    "opc-da": lambda code: code >= 0 and code & _OPC_DA_GOOD_BITS == _OPC_DA_GOOD_BITS,
    "ip21": lambda code: code == 0,
    "wincc": lambda code: code == _WINCC_PANEL_VALID or code in _WINCC_ARCHIVE_GOOD,
    "phd": lambda code: code == _PHD_FULL_CONFIDENCE,
}

# Keys of headings that show which product wrote a file.
_WINCC_PANEL_KEYS = {"varname", "varvalue", "validity"}  # all of these
_WINCC_ARCHIVE_KEYS = {"valueid", "realvalue"}  # all of these
_WONDERWARE_KEYS = {"vvalue", "qualitydetail", "wwtagkey"}  # any of these

# "Good", "GoodLocalOverride" or a laboratory's "Approved"
_GOOD_WORD = re.compile(r"good.*|ok|valid|normal|gut|bon|authori[sz]ed|approved|released", re.IGNORECASE)
# "Bad", "BadSensorFailure" or "Uncertain"
_BAD_WORD = re.compile(r"(bad|uncertain|suspect|questionable|invalid|stale|substituted|rejected).*", re.IGNORECASE)
_HEXADECIMAL_CODE = re.compile(r"0[xX][0-9a-fA-F]{1,8}")  # "0x80000000"
_DECIMAL_CODE = re.compile(r"[-+]?[0-9]{1,12}([.,][0-9]*)?([eE][-+]?0?[0-9])?")  # "192", "192,0" or "1.92E+02"

_FLAG_SPELLINGS = {True: ["true", "1"], False: ["false", "0"]}


def is_quality_word(cell: str) -> bool:
    """Return whether the cell is a known word for good or for bad quality."""
    return bool(_GOOD_WORD.fullmatch(cell) or _BAD_WORD.fullmatch(cell))


def find_bad_quality(table: ParsedTable, value_column: int, rows: Indices) -> Flags | None:
    """Find the samples of a value column whose quality is not good.

    Parameters
    ----------
    table : ParsedTable
        Its roles say which columns judge the value column.
    value_column : int
        The column of the samples.
    rows : ndarray of int
        The rows of data.

    Returns
    -------
    ndarray with the shape of `rows`, or None
        True for bad or uncertain quality. None if no column judges these values.

    Raises
    ------
    InputError
        If there are numeric codes and no scheme, or if the quality column holds something else than quality.
    """
    body = table.body
    bad_by_column = []
    for column, bad_value in table.roles.quality_flags.items():
        cells = pc.utf8_lower(body.text[column].take(rows))
        bad_by_column.append(to_flags(pc.is_in(cells, pa.array(_FLAG_SPELLINGS[bad_value]))))

    quality_column = table.roles.quality.get(value_column)
    if quality_column is not None:
        heading = table.header.names[quality_column]
        scheme = table.options.quality or _infer_scheme(heading, table.header.names)
        cells = body.text[quality_column].take(rows)
        bad_by_column.append(_read_quality_cells(cells, body.lines[rows], heading, scheme))
    return np.logical_or.reduce(bad_by_column) if bad_by_column else None


def _infer_scheme(quality_heading: str, headings: list[str]) -> str | None:
    """Return the scheme of an export that only one product writes, or None for any other."""
    keys = set(map(heading_key, headings))
    quality_key = heading_key(quality_heading)
    if keys >= _WINCC_PANEL_KEYS or keys >= _WINCC_ARCHIVE_KEYS:
        return "wincc"
    if quality_key == "opcquality" and keys & _WONDERWARE_KEYS:
        return "opc-da"
    if quality_key.endswith("confidence"):
        return "phd"
    return None


def _read_quality_cells(cells: pa.Array, lines: Indices, heading: str, scheme: str | None) -> Flags:
    """Return which cells of a quality column are not good."""
    codes, distinct = factorise(cells)
    is_bad = []
    for number, cell in enumerate(distinct):
        quality_code = _parse_quality_code(cell)
        if quality_code is None:
            is_bad.append(not _is_good_text(cell, heading))
        elif scheme:
            is_bad.append(not _IS_GOOD_CODE[scheme](quality_code))
        else:
            raise InputError(
                f"Line {lines[np.argmax(codes == number)]}: column '{heading}' has the quality code "
                f"{quote_cell(cell)}, and systems disagree on which codes are good. Give --quality "
                "opc-ua or ip21 (0 is good), opc-da (192), wincc (1), phd (100), or none."
            )
    if any(is_bad) and not any(map(_could_be_quality, distinct)):
        examples = listing(quote_cell(cell) for cell in distinct if cell)
        raise InputError(
            f"Column '{heading}' holds {examples}, which is no quality. "
            "Give --quality none to read the values without it."
        )
    return np.array(is_bad, dtype=bool)[codes]


def _is_good_text(cell: str, heading: str) -> bool:
    """Return whether a cell that is no code lets its reading stand. An empty one says nothing against it."""
    if not cell or _GOOD_WORD.fullmatch(cell):
        return True
    return cell.casefold() == "true" and "valid" in heading_key(heading)


def _could_be_quality(cell: str) -> bool:
    if _parse_quality_code(cell) is not None:
        return True
    return is_quality_word(cell) or is_fault_word(cell) or cell.casefold() in ("true", "false")


def _parse_quality_code(cell: str) -> int | None:
    """Return the cell as a numeric code, or None if it is not one."""
    if _HEXADECIMAL_CODE.fullmatch(cell):
        return int(cell, base=16)
    if _DECIMAL_CODE.fullmatch(cell):
        return int(float(cell.replace(",", ".")))
    return None
