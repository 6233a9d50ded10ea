"""Columns that give the unit or the quality of a tag's column, in tables where each tag has one."""

import re
from collections import Counter
from itertools import pairwise

from ..body.quality import is_quality_word
from ..spelling.headings import QUALITY_HEADINGS, UNIT_HEADINGS
from ..spelling.kinds import CellKind
from ..spelling.units import is_unit
from ..structure.columns import ColumnPreview
from ..structure.preview import TablePreview
from ..structure.roles import ColumnRoles

_VALUE_SUFFIX = re.compile(r"(value|valuey)$")  # the end of the key of "FI1 Value"


def assign_companion_columns(roles: ColumnRoles, table: TablePreview, *, expect_quality_codes: bool) -> None:
    """Take the columns of units and of quality out of each block's values, and give them their roles.

    Parameters
    ----------
    roles : ColumnRoles
        It is changed in place.
    table : TablePreview
        The table. With the option `quality` "none", columns of quality stay values.
    expect_quality_codes : bool
        Whether integers under a bare heading such as "Quality" are codes in this layout. If not, they need
        other evidence, since they could be the readings of a tag of that name.
    """
    scheme = table.options.quality
    for block in roles.blocks:
        units = _find_unit_columns([table.columns[number] for number in block.values])
        roles.units |= units
        block.values = [number for number in block.values if number not in units.values()]
        if scheme == "none":
            continue

        columns = [table.columns[number] for number in block.values]
        quality = _find_quality_columns(columns, expect_codes=expect_quality_codes or scheme is not None)
        roles.quality |= quality
        block.values = [number for number in block.values if number not in quality.values()]


def _find_unit_columns(columns: list[ColumnPreview]) -> dict[int, int]:
    """Return for each column of numbers the column 'Unit' that follows it, if one does."""
    units = {}
    for values, following in pairwise(columns):
        if values.kind is CellKind.NUMBER and _holds_units(following):
            units[values.number] = following.number
    return units


def _holds_units(column: ColumnPreview) -> bool:
    return column.key in UNIT_HEADINGS and column.kind is CellKind.TEXT and all(map(is_unit, column.cells))


def _find_quality_columns(columns: list[ColumnPreview], *, expect_codes: bool) -> dict[int, int]:
    """Return for each value column the column of its quality, if it has one.

    "FI1 Quality" judges FI1, wherever it stands. A bare "Quality" judges all columns since the last such column.
    """
    columns_by_tag_key = {_VALUE_SUFFIX.sub("", column.key): column.number for column in columns}
    key_counts = Counter(column.key for column in columns)
    quality: dict[int, int] = {}
    not_yet_judged: list[int] = []
    for column in columns:
        has_words = _holds_quality_words(column)
        has_codes = column.kind is CellKind.NUMBER and column.has_only_digits
        codes_are_likely = expect_codes or key_counts[column.key] > 1 or len(columns) == 2
        is_bare_quality = column.key in QUALITY_HEADINGS and (has_words or (has_codes and codes_are_likely))
        named_column = _find_column_named_in(column.key, columns_by_tag_key)

        if named_column is not None and (has_words or has_codes):
            quality[named_column] = column.number
        elif is_bare_quality and not_yet_judged:
            quality |= dict.fromkeys(not_yet_judged, column.number)
            not_yet_judged = []
        else:
            not_yet_judged.append(column.number)
    return quality


def _holds_quality_words(column: ColumnPreview) -> bool:
    if column.kind is CellKind.EMPTY:
        return bool(column.cells)  # all are fault words, such as "Bad"
    return column.kind is CellKind.TEXT and any(map(is_quality_word, column.cells))


def _find_column_named_in(key: str, columns_by_tag_key: dict[str, int]) -> int | None:
    """Return the column of FI1 for a key such as 'fi1quality', and None for any other key."""
    stems = [key.removesuffix(word) for word in QUALITY_HEADINGS if key.endswith(word)]
    for stem in sorted(stems):
        if stem and stem in columns_by_tag_key:
            return columns_by_tag_key[stem]
    return None
