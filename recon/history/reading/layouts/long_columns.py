"""The recognition of a long table: which column holds the tags, which the values, and what the others are for.

A table is long if it has a column of tag names. The evidence for one is taken in this order:

1. The user names it.
2. Its heading says so, as "Tag" does.
3. Its heading is like "Name", and there is a column headed like "Value".
4. Its cells behave as tags do: each time comes again under the other names.
"""

from recon.errors import InputError, listing

from ..spelling.headings import (
    CONDITION_HEADINGS,
    NAME_HEADINGS,
    PLACE_HEADINGS,
    QUALITY_HEADINGS,
    TAG_HEADINGS,
    UNIT_HEADINGS,
    VALUE_HEADINGS,
    is_tag_like,
)
from ..spelling.kinds import CellKind
from ..structure.columns import ColumnPreview, find_named_column
from ..structure.preview import TablePreview
from ..structure.roles import ColumnBlock, ColumnRoles, TimeColumns
from ..structure.time_columns import find_blocks, names_are_interleaved

_LABORATORY_VALUE_HEADINGS = frozenset({"result"})

# PI's columns of True and False, by their keys, each with the value that marks a bad sample.
_BAD_FLAG_VALUES = {"good": False, "isgood": False, "questionable": True, "isquestionable": True}


def recognise(table: TablePreview) -> ColumnRoles | None:
    """Find the roles of the columns, if the table is long.

    Parameters
    ----------
    table : TablePreview
        The table. If it is long, its notes get the columns that are used and those that are not.

    Returns
    -------
    ColumnRoles or None
        One block with one value column, or None if the table is not long.

    Raises
    ------
    InputError
        If an option names no column, or if there is a column of tags and not exactly one of values.
    """
    if table.options.tag_column == "none":
        return None
    value_candidates = _find_columns_headed_as_values(table)
    tags = _find_tag_column(table, value_candidates)
    if tags is None:
        return None
    if not value_candidates:
        numeric = [column for column in _list_content_columns(table) if column.kind is CellKind.NUMBER]
        value_candidates = [column for column in numeric if column is not tags]
    if len(value_candidates) != 1:
        raise InputError(
            f"Column '{tags.heading}' holds tag names, but it is not clear which column holds their values. "
            "Give --value-column, or --tag-column none if every column is a tag."
        )
    (values,) = value_candidates

    roles = _assign_roles(table, tags, values)
    table.notes.append(f"The table is long, with tags in '{tags.heading}' and values in '{values.heading}'.")
    used = {*roles.value_columns, *roles.text_columns}
    unused = [column.heading for column in table.columns if column.heading and column.number not in used]
    if unused:
        table.notes.append(f"Columns not used: {listing(unused)}.")
    return roles


def _list_columns_headed(table: TablePreview, keys: frozenset[str]) -> list[ColumnPreview]:
    """Return the columns, apart from the time, whose headings have one of these keys."""
    return [column for column in table.other_columns if column.key in keys]


def _list_content_columns(table: TablePreview) -> list[ColumnPreview]:
    """Return the columns that have cells, apart from those of the time, of quality and of units."""
    companion_keys = QUALITY_HEADINGS | UNIT_HEADINGS
    return [column for column in table.other_columns if column.cells and column.key not in companion_keys]


def _has_tag_as_heading(table: TablePreview) -> bool:
    """Return whether some column is headed like FI1, which speaks for a wide table."""
    return any(is_tag_like(column.heading) for column in _list_content_columns(table))


def _find_columns_headed_as_values(table: TablePreview) -> list[ColumnPreview]:
    """Return the column of values that the user names, or else those that are headed as values."""
    if table.options.value_column:
        return [find_named_column(table.columns, table.options.value_column, "--value-column")]
    values = _list_columns_headed(table, VALUE_HEADINGS)
    if not values and table.times and not _has_tag_as_heading(table):
        return _list_columns_headed(table, _LABORATORY_VALUE_HEADINGS)
    return values


def _find_tag_column(table: TablePreview, values: list[ColumnPreview]) -> ColumnPreview | None:
    """Return the column of tag names, or None if there is none. `values` are the columns headed as values."""
    if table.options.tag_column:
        return find_named_column(table.columns, table.options.tag_column, "--tag-column")
    if not table.times and not values:
        return None
    if find_blocks(table.columns, table.times):
        return None

    candidates = _list_columns_headed(table, TAG_HEADINGS)
    if not candidates and values:
        candidates = _find_columns_headed_as_names(table)
    if not candidates and table.main_time is not None:
        candidates = _find_columns_that_behave_as_tags(table, table.main_time, values)
    if not candidates:
        return None

    tags = next((column for column in candidates if column.kind is CellKind.TEXT), candidates[0])
    if tags.kind is CellKind.NUMBER and not values:  # a column of numbers headed "Signal" holds readings
        return None
    return tags


def _find_columns_headed_as_names(table: TablePreview) -> list[ColumnPreview]:
    """Return the columns with a heading such as 'Name', with those that may also be places last."""
    keys = NAME_HEADINGS
    if not table.times:
        keys = keys - {"id"}  # it then names the rows
    return sorted(_list_columns_headed(table, keys), key=lambda column: column.key in PLACE_HEADINGS)


def _find_columns_that_behave_as_tags(
    table: TablePreview, time: TimeColumns, values: list[ColumnPreview]
) -> list[ColumnPreview]:
    """Return the text columns whose names share their times, or that are places beside a column headed as values."""
    columns = _list_content_columns(table)
    # With no heading to go by, the table must have just names and numbers. And beside a column named FI1, the words
    # that share its times are shifts or grades.
    if not values and (len(columns) != 2 or _has_tag_as_heading(table)):
        return []
    candidates = []
    for column in columns:
        if column.kind is not CellKind.TEXT or column in values or column.key in CONDITION_HEADINGS:
            continue
        is_place_of_values = bool(values) and column.key in PLACE_HEADINGS
        if is_place_of_values or names_are_interleaved(column, table.columns, time):
            candidates.append(column)
    return candidates


def _assign_roles(table: TablePreview, tags: ColumnPreview, values: ColumnPreview) -> ColumnRoles:
    """Return the roles of the tags and the values, and of any columns of places, units and quality."""
    roles = ColumnRoles([ColumnBlock(table.main_time, [values.number])], tag=tags.number)
    places = _list_columns_headed(table, PLACE_HEADINGS)
    roles.places = [column.number for column in places if column.cells and column is not tags]
    units = _list_columns_headed(table, UNIT_HEADINGS)
    if units:
        roles.units[values.number] = units[0].number
    if table.options.quality == "none":
        return roles

    quality = _list_columns_headed(table, QUALITY_HEADINGS)
    if quality:
        roles.quality[values.number] = min(quality, key=_rank_quality_column).number
    for column in _list_content_columns(table):
        if column.key in _BAD_FLAG_VALUES and column is not tags:
            roles.quality_flags[column.number] = _BAD_FLAG_VALUES[column.key]
    return roles


def _rank_quality_column(column: ColumnPreview) -> int:
    """Return a lower rank for a heading that is surer to mean the quality. 'Status' may mean something else."""
    if column.key == "opcquality":
        return 0
    return 2 if "status" in column.key else 1
