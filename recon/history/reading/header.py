"""Finding the row of tag names among titles, and the rows of units and the like below it."""

from dataclasses import dataclass, field
from itertools import pairwise, starmap, zip_longest

from recon.errors import InputError

from .grid import Grid, Row, lines_named, quoted
from .options import ReadOptions
from .vocabulary import (
    INTERPOLATIONS,
    LABEL_HEADINGS,
    METADATA_LABELS,
    STATISTICS,
    SWITCH_STATES,
    TAG_HEADINGS,
    UNIT_HEADINGS,
    VALUE_HEADINGS,
    Kind,
    is_fault,
    is_tag_like,
    is_time_heading,
    is_unit,
    key,
    kind_of,
    split_unit,
    tidy,
)

_TIMES = {Kind.DATE, Kind.CLOCK}
_VALUES = {Kind.NUMBER, *_TIMES}


@dataclass
class Header:
    names: list[str]
    line: int
    last_line: int
    """The data starts after this line."""
    above: dict[int, str] = field(default_factory=dict)
    """The row above, which names the tags where the headings only say 'Time' and 'Value'."""
    uom: dict[int, str] = field(default_factory=dict)
    interpolation: dict[int, str] = field(default_factory=dict)


def find_header(grid: Grid, options: ReadOptions, notes: list[str]) -> Header:
    rows = [row for row in grid.sample if any(row.cells) and not row.cells[0].startswith("```")]
    if not rows:
        raise InputError("The table is empty.")
    line = grid.header_line or options.header_line
    if line == 0:
        width = max(len(row.cells) for row in rows)
        notes.append("There is no header, so the columns are named by their numbers.")
        return Header([str(number + 1) for number in range(width)], 0, 0)
    if line is None:
        line = _likeliest_header(rows).line
    place = next((i for i, row in enumerate(rows) if row.line == line), None)
    if place is None:
        raise InputError(f"--header-line: line {line} is empty, or beyond the end of the file.")
    names = [tidy(cell) for cell in rows[place].cells]
    if names[0].startswith("# ") or (names[0].startswith("#") and is_time_heading(names[0])):
        names[0] = names[0].lstrip("# ")
    header = Header(names, line, line)
    if place:
        header.above = dict(enumerate(rows[place - 1].cells))
        notes.append(f"The header is on line {line}; the lines above it are not data.")
    if grid.header_line is None:
        _read_metadata(header, rows[place + 1 :], notes)
        # Tags with a column for each statistic leave headings that are empty or repeat.
        if len(set(names)) < len(names) or not all(names[1:]):
            pairs = [(row.cells, names) for row in rows[:place][-1:]]
            pairs += [(names, row.cells) for row in rows[place + 1 : place + 3] if row.line <= header.last_line]
            header.names = next(filter(None, starmap(_with_statistics, pairs)), names)
    return header


def _kinds(row: Row) -> list[Kind]:
    return [kind_of(cell) for cell in row.cells if cell]


def _has_values(row: Row) -> bool:
    return not _VALUES.isdisjoint(_kinds(row))


def _is_headed(row: Row) -> bool:
    known = any(is_time_heading(cell) or key(cell) in TAG_HEADINGS for cell in row.cells)
    return len(_kinds(row)) > 1 and (known or any(cell.endswith(" ValueY") for cell in row.cells))


def _with_statistics(upper: list[str], lower: list[str]) -> list[str] | None:
    """'FI1 Min' and 'FI1 Max', where tags are written over several columns of statistics."""
    words = [key(cell) for cell in lower if cell and not is_time_heading(cell)]
    if len(set(words)) < 2 or not STATISTICS.issuperset(words):
        return None
    names, tag = [], ""
    for above, below in zip_longest(upper, lower, fillvalue=""):
        tag = split_unit(above)[0] or tag
        names.append(f"{tag} {below}".strip() if key(below) in STATISTICS else below or above)
    return names


def _likeliest_header(rows: list[Row]) -> Row:
    used = sorted(len(_kinds(row)) for row in rows)[len(rows) // 2]
    start = _first_data_row(rows, used)
    candidates: list[Row] = []
    for row in rows[:start]:
        below_names = bool(candidates) and _is_metadata(row)
        if _may_be_header(row) and not below_names and 3 * len(_kinds(row)) >= used:
            candidates.append(row)
    numeric = next((row for row in rows[: start + 1] if _has_numeric_tags(row, rows, used)), None)
    if numeric and all(
        2 * len(_kinds(row)) <= len(_kinds(numeric)) and not (row.line > numeric.line and _is_headed(row))
        for row in candidates
    ):
        return numeric
    if not candidates:
        row = rows[min(start, len(rows) - 1)]
        raise InputError(
            f"No header was found: line {row.line} starts with {quoted(next(filter(None, row.cells)))} and "
            f"looks like data. Give the line of the tag names, as in --header-line {rows[0].line}, or "
            "--header-line 0 to name the columns by their numbers."
        )
    first_value = next((row.line for row in rows if row.line > candidates[0].line and _has_values(row)), 0)
    gaps = [after.line for before, after in pairwise(rows) if after.line > before.line + 1]

    def merit(row: Row) -> tuple[bool, bool, int, int, int]:
        filled = len(_kinds(row))
        return (
            _is_headed(row),
            not row.cells[0].startswith("#") and not row.cells[0].endswith(":"),
            filled + (filled > 1 and not row.cells[0]),
            sum(gap <= row.line for gap in gaps) if row.line < first_value else -1,  # titles precede a gap
            sum(map(is_tag_like, row.cells)),
        )

    best = max(candidates, key=merit)
    rivals = [row for row in candidates if merit(row) == merit(best) and row.line < first_value]
    if len(rivals) > 1 and len(_kinds(best)) == 1:
        raise InputError(
            f"The tag's name could be on line {rivals[0].line} or line {rivals[1].line}. Give --header-line."
        )
    return best


def _first_data_row(rows: list[Row], used: int) -> int:
    """The place of the first row that is surely data, unlike 'Interval, 10' in a preamble."""
    for place, row in enumerate(rows):
        kinds = _kinds(row)
        if _may_be_header(row) or not all(map(_has_values, rows[place + 1 : place + 2])):
            continue
        values = sum(kind in _VALUES for kind in kinds)
        labelled = kinds[0] is Kind.TEXT and (values < 2 or 2 * len(kinds) <= used)
        if not labelled and len(kinds) >= min(2, used):
            return place
    return len(rows)


def _may_be_header(row: Row) -> bool:
    kinds = _kinds(row)
    if not _TIMES.isdisjoint(kinds):
        return False
    if Kind.NUMBER in kinds:
        return is_time_heading(row.cells[0]) or key(row.cells[0]) in LABEL_HEADINGS
    return not all(is_fault(cell) or cell.casefold() in SWITCH_STATES for cell in row.cells if cell)


def _has_numeric_tags(row: Row, rows: list[Row], used: int) -> bool:
    """Whether the row is names such as 101 and 102, which differ in kind from the cells below them."""
    cells = [cell for cell in row.cells if cell]
    numbers = [cell for cell in cells if kind_of(cell) is Kind.NUMBER]
    if not numbers or len(set(cells)) < max(len(cells), used - 1) or not all(map(str.isdigit, numbers)):
        return False
    earlier = [other for other in rows if other.line < row.line]
    if not _TIMES.isdisjoint(_kinds(row)) or any(2 * len(_kinds(other)) > len(cells) for other in earlier):
        return False
    below = rows[len(earlier) + 1 :][:20]
    for column, name in enumerate(row.cells):
        under = [cell for other in below for cell in other.cells[column : column + 1] if cell]
        if any(kind_of(cell) is Kind.DATE for cell in under):
            return not earlier or len(cells) > 2 or not row.cells[0]
        numeric = [cell for cell in under if kind_of(cell) is Kind.NUMBER]
        if numeric and kind_of(name) is Kind.TEXT and not is_fault(name):
            return True
    decimals = [cell for other in below for cell in other.cells if kind_of(cell) is Kind.NUMBER]
    return 2 * sum(not cell.isdigit() for cell in decimals) > len(decimals) and len(cells) >= used


def _is_units(row: Row) -> bool:
    cells = [cell for cell in row.cells[1:] or row.cells if cell] or row.cells[:1]
    if key(row.cells[0]) in UNIT_HEADINGS or set(row.cells) <= {"", "-"}:
        return True
    known = sum(is_unit(cell) or (cell[0], cell[-1]) in (("[", "]"), ("(", ")")) for cell in cells if cell != "-")
    return 2 * known >= max(1, len(cells) - cells.count("-")) and not _has_values(row)


def _is_interpolation(row: Row) -> bool:
    words = [cell.casefold() for cell in row.cells if cell]
    return 2 * sum(word in INTERPOLATIONS for word in words) >= len(words) and not _has_values(row)


def _is_metadata(row: Row) -> bool:
    if any(key(cell) in VALUE_HEADINGS for cell in row.cells):
        return False
    return _is_units(row) or _is_interpolation(row) or key(row.cells[0]) in METADATA_LABELS


def _read_metadata(header: Header, rows: list[Row], notes: list[str]) -> None:
    timed = any(Kind.DATE in _kinds(row) for row in rows[:12])
    skipped = []
    for row in rows[:10]:
        filled = {column: cell for column, cell in enumerate(row.cells) if cell}
        counts = any(key(cell) == "numberofvalues" for cell in row.cells)  # PI DataLink
        rule = all(set(cell) <= set("-=") and len(cell) > 2 for cell in filled.values())
        if Kind.DATE in _kinds(row) or not any(map(_has_values, rows[rows.index(row) + 1 :][:50])):
            break
        if not timed and _has_values(row):
            break
        if not header.uom and _is_units(row):
            header.uom = {
                column: cell[1:-1] if cell[0] + cell[-1] in ("[]", "()") else cell
                for column, cell in filled.items()
                if cell != "-"
            }
            notes.append(f"Line {row.line} gives the units.")
        elif _is_interpolation(row):
            header.interpolation = {
                column: INTERPOLATIONS[cell.casefold()]
                for column, cell in filled.items()
                if cell.casefold() in INTERPOLATIONS
            }
        elif counts or rule or key(row.cells[0]) in METADATA_LABELS or (timed and not _has_values(row)):
            skipped.append(row.line)
        else:
            break
        header.last_line = row.line
    if skipped:
        notes.append(f"Under the header, {lines_named(skipped)} held no data.")
