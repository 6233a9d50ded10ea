"""`TagSeries`, which every layout makes for each tag, and the steps towards it that layouts share."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from recon.arrays import Indices
from recon.errors import InputError, listing

from ..arrow_text import factorise, is_filled
from ..body.cells import ParsedTable, TableBody
from ..body.samples import ParsedSamples
from ..spelling.headings import normalise_name
from ..wording import quote_cell

_LAST_CHARACTER = "(.)$"  # the d of "Feed"; an empty cell has none


class TagDescription(NamedTuple):
    """What a file says about a tag. What it does not say is ''."""

    name: str
    heading: str  # as the file has it, with any unit
    uom: str = ""
    interpolation: str = ""


class TagSeries(NamedTuple):
    """One tag's samples, and where in the table they come from."""

    tag: TagDescription
    samples: ParsedSamples
    rows: Indices  # (samples,); the rows of the body, rising
    block: int = 0  # the block whose times these rows have


def place_prefixes(body: TableBody, column: int, rows: Indices) -> pa.Array:
    """Return each row's place as the start of a tag's name: 'Feed.' for 'Feed', and '' for an empty cell."""
    return pc.replace_substring_regex(body.text[column].take(rows), _LAST_CHARACTER, r"\1.")


def group_by_name(names: pa.Array) -> dict[str, Indices]:
    """Return the rising positions at which each name occurs. Spellings that look the same count as one name."""
    spellings = factorise(names)
    normalised = factorise(pa.array(map(normalise_name, spellings.distinct), pa.string()))
    codes = normalised.codes[spellings.codes]
    positions_by_code = np.argsort(codes, kind="stable")
    group_ends = np.cumsum(np.bincount(codes))
    return dict(zip(normalised.distinct, np.split(positions_by_code, group_ends[:-1]), strict=True))


def find_only_unit(table: ParsedTable, value_column: int, rows: Indices, tag: str) -> str:
    """Find the unit that a column of units gives a tag.

    Parameters
    ----------
    table : ParsedTable
        Its roles say whether the value column has a column of units.
    value_column : int
        The column of the tag's values.
    rows : ndarray of int
        The tag's rows.
    tag : str
        Its name, for the message.

    Returns
    -------
    str
        The unit as it is first spelt, or '' if there is none.

    Raises
    ------
    InputError
        If the rows have units that differ in more than upper and lower case.
    """
    unit_column = table.roles.units.get(value_column)
    if unit_column is None:
        return ""
    cells = table.body.text[unit_column].take(rows)
    units: list[str] = pc.unique(cells.filter(is_filled(cells))).to_pylist()
    if len({unit.casefold() for unit in units}) > 1:
        raise InputError(f"Tag {quote_cell(tag)} has values in {listing(units)}. Export it in one unit.")
    return units[0] if units else ""
