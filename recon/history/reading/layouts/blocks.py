"""Side-by-side blocks, each with its own times, as PI DataLink and WinCC trends write them.

FI1 Time           FI1 ValueY   TI2 Time           TI2 ValueY
2024-03-01 08:00   10.5         2024-03-01 08:07   80
2024-03-01 08:10   11.0
"""

from ..body.cells import ParsedTable
from ..body.row_times import RowTimes, read_row_times
from ..body.rows import (
    note_untimed_rows,
    require_no_header_in_untimed_rows,
    require_some_times,
    require_times_for_readings,
)
from ..history import History
from ..spelling.headings import is_time_heading, stem_before_time_word
from ..structure.header import TableHeader
from ..structure.preview import TablePreview
from ..structure.roles import ColumnRoles
from ..structure.time_columns import find_blocks
from .assembly import assemble_on_union_of_times
from .companion_columns import assign_companion_columns
from .tag_columns import name_tag_columns, read_tag_columns


def recognise(table: TablePreview) -> ColumnRoles | None:
    """Return the roles of the columns if several times are each followed by their values, and otherwise None."""
    blocks = find_blocks(table.columns, table.times)
    if not blocks:
        return None
    table.notes.append(f"The table has {len(blocks)} blocks side by side, each with its own times.")
    roles = ColumnRoles(blocks)
    assign_companion_columns(roles, table, expect_quality_codes=True)
    return roles


def to_history(table: ParsedTable) -> History:
    """Return the history of a table of blocks. It has a row for every time that any block has."""
    times_by_block = _read_times(table)
    tags = name_tag_columns(table, _find_tag_over_block)
    rows_by_block = [times.timed_rows for times in times_by_block]
    all_series = list(read_tag_columns(table, tags, rows_by_block))
    for series in all_series:
        has_its_own_times = len(table.roles.blocks[series.block].values) == 1
        if has_its_own_times:
            series.samples.reject_empty()
    return assemble_on_union_of_times(all_series, times_by_block, table.notes)


def _read_times(table: ParsedTable) -> list[RowTimes]:
    """Return the times of each block. Blocks differ in length, so each is judged by its own columns alone."""
    times_by_block = read_row_times(table)
    for block, times in zip(table.roles.blocks, times_by_block, strict=True):
        has_reading = table.body.has_number_in(block.values)
        require_times_for_readings(table.body, times, has_reading)
        require_no_header_in_untimed_rows(table.body, times, block, has_reading)
        note_untimed_rows(table, times, has_content=has_reading)
    require_some_times(table, times_by_block)
    return times_by_block


def _find_tag_over_block(header: TableHeader, time_column: int, value_column: int) -> str:
    """Return the tag that is written over a block's times or in the row above, or '' if there is none."""
    over_times = header.names[time_column]
    if over_times and not is_time_heading(over_times):
        return stem_before_time_word(over_times) or over_times
    return header.row_above.get(value_column) or header.row_above.get(time_column, "")
