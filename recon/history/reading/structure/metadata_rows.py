"""The rows between the names and the data: units, interpolation, descriptions and ruled lines.

Every row that is given to this module has at least one filled cell.
"""

from dataclasses import dataclass, field

from ..grid import GridRow
from ..spelling.headings import METADATA_LABELS, UNIT_HEADINGS, VALUE_HEADINGS, heading_key
from ..spelling.kinds import has_date, has_value
from ..spelling.units import NO_UNIT, is_unit
from ..wording import name_lines

_MAX_METADATA_ROWS = 10  # More rows of words than this are data, such as the states of switches.
_ROWS_SEARCHED_FOR_DATES = _MAX_METADATA_ROWS + 2  # So that the search reaches into the data.
_ROWS_SEARCHED_FOR_VALUES = 50  # If no value follows within so many rows, the words themselves are the data.

_INTERPOLATIONS = {"linear": "linear", "step": "step", "stepped": "step", "discrete": "step"}
_VALUE_COUNT_KEY = "numberofvalues"  # PI DataLink starts each block with "Number of Values:"


@dataclass
class MetadataRows:
    """The rows under the names that are not data, and what they say."""

    rows: list[GridRow] = field(default_factory=list)
    uom: dict[int, str] = field(default_factory=dict)  # by column
    interpolation: dict[int, str] = field(default_factory=dict)  # by column: "step" or "linear"


def read_metadata_rows(rows_below: list[GridRow], notes: list[str]) -> MetadataRows:
    """Read the rows under the names, up to the first that is data.

    Parameters
    ----------
    rows_below : list of GridRow
        The rows under the names that are not empty.
    notes : list of str
        Gets the line of the units, and the lines that are left out.

    Returns
    -------
    MetadataRows
        It has no rows if the data starts at once.
    """
    table_has_dates = any(has_date(row.cells) for row in rows_below[:_ROWS_SEARCHED_FOR_DATES])
    metadata = MetadataRows()
    skipped_lines = []
    for position, row in enumerate(rows_below[:_MAX_METADATA_ROWS]):
        if _is_data(row, rows_below[position + 1 :], table_has_dates):
            break
        if not metadata.uom and _is_row_of_units(row):
            metadata.uom = _read_units(row)
            notes.append(f"Line {row.line} gives the units.")
        elif _is_row_of_interpolations(row):
            metadata.interpolation = _read_interpolations(row)
        elif _holds_no_data(row, table_has_dates):
            skipped_lines.append(row.line)
        else:
            break
        metadata.rows.append(row)
    if skipped_lines:
        notes.append(f"Under the header, {name_lines(skipped_lines)} held no data.")
    return metadata


def is_metadata_row(row: GridRow) -> bool:
    """Return whether the row describes the tags, and so is not itself a row of names."""
    if any(heading_key(cell) in VALUE_HEADINGS for cell in row.cells):  # as in the header "Unit, Tag, Value"
        return False
    return _is_row_of_units(row) or _is_row_of_interpolations(row) or heading_key(row.cells[0]) in METADATA_LABELS


def _is_data(row: GridRow, later_rows: list[GridRow], table_has_dates: bool) -> bool:
    """Return whether the row is data, whatever else it may look like."""
    if has_date(row.cells):
        return True
    if not any(has_value(later.cells) for later in later_rows[:_ROWS_SEARCHED_FOR_VALUES]):
        return True
    return not table_has_dates and has_value(row.cells)


def _holds_no_data(row: GridRow, table_has_dates: bool) -> bool:
    """Return whether the row is a count of values, a ruled line, or words about the tags."""
    if any(heading_key(cell) == _VALUE_COUNT_KEY for cell in row.cells):
        return True
    if all(len(cell) > 2 and set(cell) <= {"-", "="} for cell in row.filled_cells):
        return True
    if heading_key(row.cells[0]) in METADATA_LABELS:
        return True
    return table_has_dates and not has_value(row.cells)


def _is_row_of_units(row: GridRow) -> bool:
    """Return whether the row is labelled as units, or at least half of its cells look like units."""
    if heading_key(row.cells[0]) in UNIT_HEADINGS or set(row.cells) <= {"", NO_UNIT}:
        return True
    if has_value(row.cells):
        return False
    # The first cell is over the times, so it counts only if it is alone.
    cells = [cell for cell in row.cells[1:] if cell] or row.cells[:1]
    stated = [cell for cell in cells if cell != NO_UNIT]
    unit_count = sum(is_unit(cell) or _is_in_brackets(cell) for cell in stated)
    return unit_count > 0 and 2 * unit_count >= len(stated)


def _is_in_brackets(cell: str) -> bool:
    return cell[0] + cell[-1] in ("[]", "()")


def _read_units(row: GridRow) -> dict[int, str]:
    units = {}
    for column, cell in enumerate(row.cells):
        if cell and cell != NO_UNIT:
            units[column] = cell[1:-1] if _is_in_brackets(cell) else cell
    return units


def _is_row_of_interpolations(row: GridRow) -> bool:
    """Return whether at least half of the row's cells are words such as 'Linear' and 'Step', as Seeq writes them."""
    return 2 * len(_read_interpolations(row)) >= len(row.filled_cells) and not has_value(row.cells)


def _read_interpolations(row: GridRow) -> dict[int, str]:
    words = [cell.casefold() for cell in row.cells]
    return {column: _INTERPOLATIONS[word] for column, word in enumerate(words) if word in _INTERPOLATIONS}
