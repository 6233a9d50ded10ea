"""The layouts of a table. Each is two plain functions, and a line in `LAYOUTS`.

`recognise(table: TablePreview) -> ColumnRoles | None`
    Looks at the headings and the first cells. If the table has this layout, it adds a note that says so, and returns
    the role of each column. Otherwise it returns None, and changes nothing.

`to_history(table: ParsedTable) -> History`
    Gets the table with all its cells parsed by those roles. It chooses the rows of data, makes a series of samples
    for each tag, and puts the series on one index.

To add a layout, write these functions in a file of this package, and give them a line in `LAYOUTS`, above any layout
that would also accept such a table. No other code asks which layout a table has. `blocks.py` is the shortest example.
If your tables differ from a known layout only in how the columns are found, use that layout's `to_history`.
Otherwise build yours from these steps:

- the rows and their times: `body/row_times.py` and `body/rows.py`;
- the series: `tag_columns.py` where each tag has a column, and else `series.py` and `body/samples.py`;
- the index: one of the three functions of `assembly.py`.

Test it in `tests/history/test_read_layouts.py`, and describe it in `docs/reading.md`.

A table with a row per tag has no line here. It has no header to recognise until `structure/sideways.py` has
transposed it, and then it is wide.
"""

from collections.abc import Callable
from typing import NamedTuple

from ..body.cells import ParsedTable
from ..history import History
from ..structure.preview import TablePreview
from ..structure.roles import ColumnRoles
from . import blocks, long, long_columns, wide


class TableLayout(NamedTuple):
    """How one layout is recognised and read."""

    recognise: Callable[[TablePreview], ColumnRoles | None]
    to_history: Callable[[ParsedTable], History]


class RecognisedLayout(NamedTuple):
    """The layout of a table, and the roles that it gives the columns."""

    layout: TableLayout
    roles: ColumnRoles


# The first layout that recognises a table reads it. The last accepts any table.
LAYOUTS: dict[str, TableLayout] = {
    "long": TableLayout(long_columns.recognise, long.to_history),
    "blocks": TableLayout(blocks.recognise, blocks.to_history),
    "wide": TableLayout(wide.recognise, wide.to_history),
}


def recognise_layout(table: TablePreview) -> RecognisedLayout:
    """Find the layout of a table.

    Parameters
    ----------
    table : TablePreview
        The table. Its notes get the layout.

    Returns
    -------
    RecognisedLayout
        The first of `LAYOUTS` that recognises it.

    Raises
    ------
    InputError
        If an option names no column, or a layout recognises the table but cannot tell its columns apart.
    """
    for layout in LAYOUTS.values():
        roles = layout.recognise(table)
        if roles is not None:
            return RecognisedLayout(layout, roles)
    raise AssertionError("The last layout must accept any table.")
