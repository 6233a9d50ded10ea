"""The wide layout: a column per tag, and perhaps a time that all share.

Time               FI1 (t/h)   TI2   Grade
2024-03-01 08:00   10.5        80    A
2024-03-01 09:00   11.0        81    B
"""

from recon.arrays import Indices

from ..body.cells import ParsedTable
from ..body.row_times import RowTimes, read_row_times
from ..body.rows import (
    find_filled_rows,
    leave_out_remarks_and_total,
    note_untimed_rows,
    require_no_header_in_rows_of_words,
    require_no_header_in_untimed_rows,
    require_some_times,
    require_times_for_readings,
)
from ..history import History
from ..spelling.headings import PLACE_HEADINGS, TEXT_HEADINGS, is_time_heading, stem_before_time_word
from ..spelling.kinds import TIME_KINDS, CellKind
from ..structure.columns import ColumnPreview
from ..structure.header import TableHeader
from ..structure.preview import TablePreview
from ..structure.roles import ColumnBlock, ColumnRoles
from ..structure.time_columns import names_are_interleaved
from .assembly import assemble_on_file_rows, assemble_on_union_of_times
from .companion_columns import assign_companion_columns
from .tag_columns import name_tag_columns, read_tag_columns

_ROW_INDEX_HEADINGS = ("", "Unnamed: 0")  # the second is what pandas calls the first when it reads it back


def recognise(table: TablePreview) -> ColumnRoles:
    """Return the roles of the columns. Any table can be read as wide."""
    time = table.main_time
    where = "no time column" if time is None else f"the time in column {time.date + 1}"
    table.notes.append(f"The table is wide, with a column per tag and {where}.")

    block = ColumnBlock(time, values=[])
    roles = ColumnRoles([block])
    for column in table.other_columns:
        if _is_label(column, table):
            roles.labels.append(column.number)
        elif _tells_places_apart(column, table):
            roles.places.append(column.number)
        else:
            block.values.append(column.number)
    assign_companion_columns(roles, table, expect_quality_codes=False)
    return roles


def _is_label(column: ColumnPreview, table: TablePreview) -> bool:
    """Return whether a column is to be kept as text, even if its cells are numbers."""
    if column.kind in TIME_KINDS or column.key in TEXT_HEADINGS:
        return True
    # An unnamed first column beside others is the row index of the program that wrote the file.
    is_unnamed_first = column.number == 0 and column.heading in _ROW_INDEX_HEADINGS
    return is_unnamed_first and column.has_only_digits and len(table.columns) > 1


def _tells_places_apart(column: ColumnPreview, table: TablePreview) -> bool:
    """Return whether a column shows that the rows are of different places, whose readings must not be mixed."""
    if table.main_time is None or table.options.tag_column == "none":
        return False
    if column.key not in PLACE_HEADINGS or column.kind is not CellKind.TEXT or len(set(column.cells)) < 2:
        return False
    # A laboratory's sample points each have their own times. A "Tank" may just be the one that is in use.
    return column.key.startswith("sampl") or names_are_interleaved(column, table.columns, table.main_time)


def to_history(table: ParsedTable) -> History:
    """Return the history of a wide table. It has the rows of the file, unless these are of different places."""
    tags = name_tag_columns(table, _find_tag_over_table)
    if not table.roles.time_columns:
        rows = _find_rows_without_times(table)
        all_series = read_tag_columns(table, tags, [rows])
        return assemble_on_file_rows(all_series, len(tags), rows, None, table.notes)

    times = _read_times(table)
    all_series = read_tag_columns(table, tags, [times.timed_rows])
    if table.roles.places:
        return assemble_on_union_of_times(list(all_series), [times], table.notes)
    return assemble_on_file_rows(all_series, len(tags), times.timed_rows, times, table.notes)


def _find_rows_without_times(table: ParsedTable) -> Indices:
    """Return the rows of data of a table that has no time column."""
    row_is_filled = find_filled_rows(table.body, table.roles.labels)
    require_no_header_in_rows_of_words(table.body, row_is_filled)
    return leave_out_remarks_and_total(table, row_is_filled)


def _read_times(table: ParsedTable) -> RowTimes:
    """Return the times of the rows, having made sure that those without one can be left out."""
    body = table.body
    (block,) = table.roles.blocks
    (times,) = read_row_times(table)
    require_times_for_readings(body, times, has_reading=body.has_number)
    require_no_header_in_untimed_rows(body, times, block, has_reading=body.has_number)
    note_untimed_rows(table, times, has_content=body.has_number | body.has_word)
    require_some_times(table, [times])
    return times


def _find_tag_over_table(header: TableHeader, time_column: int, value_column: int) -> str:
    """Return the tag that is written over the times or in the row above, or '' if there is none."""
    over_times = header.names[time_column]
    if not header.names[value_column] and over_times and not is_time_heading(over_times):
        return stem_before_time_word(over_times) or over_times
    above = header.row_above.get(value_column) or header.row_above.get(time_column, "")
    is_title = " " in above
    return "" if is_title else above
