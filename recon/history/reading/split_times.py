"""Times that are spread over columns, such as year, month, day and hour, put together in one."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from recon.errors import listing

from .columns import Column, columns_of
from .grid import Cells, Chunk, Grid, Row, text_array
from .header import Header
from .times import join_date_and_clock
from .vocabulary import Kind, key, split_unit

_SIXTY = r"[0-5]?\d"
_CLOCK = r"\d\d?:\d\d.*"
# Each part's headings, and what its cells must be like. Of two columns headed 'mm', the first is the month.
_PARTS = {
    "year": ("year yr yyyy yy jahr année año år", r"(19|20)?\d\d"),
    "month": ("month mon mo mm monat mois mes måned", r"0?[1-9]|1[0-2]|[^\W\d]{3,10}"),
    "day": ("day dd dy dayofmonth tag jour día dia dag", r"0?[1-9]|[12]\d|3[01]"),
    "hour": ("hour hr hh he hourending hourbeginning hourofday stunde heure hora time", r"[01]?\d|2[0-4]"),
    "minute": ("minute minutes min mm mi mn minuto", _SIXTY),
    "second": ("second seconds sec ss sekunde", rf"{_SIXTY}([.,]\d+)?"),
    "clock": ("time hour hhmm hourminute zeit uhrzeit heure hora", rf"{_CLOCK}|\d\d?|([01]?\d|2[0-4])[0-5]\d"),
}


def with_whole_times(grid: Grid, header: Header) -> tuple[Grid, Header]:
    """The first of the columns gets the whole time. The others become empty, so that no column moves."""
    if not (parts := _find_parts(columns_of(header, grid.sample))):
        return grid, header
    first, *others = numbers = sorted(parts.values())
    headings = [header.names[number] for number in numbers]
    grid.notes.append(f"The time is put together from {listing(name or 'a column' for name in headings)}.")
    names = ["" if number in others else name for number, name in enumerate(header.names)]
    names[first] = f"time ({' '.join(headings)})"  # which may name a zone or a date order

    def joined(chunk: Chunk) -> Chunk:
        times = _join({part: chunk.column(number).as_text() for part, number in parts.items()})
        repeated_header = pc.equal(chunk.column(first).as_text(), headings[0] or names[first])
        columns = [chunk.column(number) for number in range(max(len(chunk.columns), len(names)))]
        columns[first] = Cells(pc.if_else(repeated_header, names[first], times))
        for number in others:
            columns[number] = Cells(pa.nulls(len(times), pa.string()))
        return Chunk(chunk.lines, columns)

    def chunks(after: int) -> Iterator[Chunk]:
        return map(joined, grid.chunks(after))

    rows = [row for row in grid.sample if row.line > header.last_line]
    cells = [
        Cells(text_array([row.cells[number] if number < len(row.cells) else "" for row in rows]))
        for number in range(len(names))
    ]
    texts = [column.as_text().to_pylist() for column in joined(Chunk(np.arange(len(rows)), cells)).columns]
    sample = [Row(row.line, list(own)) for row, own in zip(rows, zip(*texts, strict=True), strict=True)]
    above = {number: cell for number, cell in header.above.items() if number not in numbers}
    return replace(grid, sample=sample, chunks=chunks), replace(header, names=names, above=above)


def _find_parts(columns: list[Column]) -> dict[str, int]:
    """By part, its column. Empty if there is nothing to put together."""
    found: dict[str, Column] = {}
    for column in columns:
        if part := _part_in(column, columns, found):
            found[part] = column
    if dated := [column for column in columns if column.kind is Kind.DATE]:
        if len(dated) > 1:
            return {}
        found = {part: column for part, column in found.items() if part not in ("year", "month", "day")}
        if dated[0].has_clock:
            found = {part: column for part, column in found.items() if part == "half"}
        elif len(set(dated[0].cells)) == len(dated[0].cells) and "half" not in found:
            return {}  # beside one row a day, an hour is more likely a duration
        found["date"] = dated[0]
    elif not {"year", "month", "day"} <= found.keys():
        return {}
    for part, larger in (("minute", "hour"), ("second", "minute")):
        if larger not in found:
            found.pop(part, None)
    if "clock" in found:
        found = {part: column for part, column in found.items() if part not in ("hour", "minute", "second")}
        if found.keys() == {"date", "clock"} and found["clock"].kind is not Kind.NUMBER:
            return {}  # the usual pair, of which a file may have several
    return {part: column.number for part, column in found.items()} if len(found) > 1 else {}


def _part_in(column: Column, columns: list[Column], taken: dict[str, Column]) -> str | None:
    cells = [re.sub(r"^(\d+)\.0+$", r"\1", cell.lower()) for cell in column.cells]
    if cells and set(cells) <= {"am", "pm"} and column.key in ("", "ampm", "meridiem") and "half" not in taken:
        return "half"
    if not cells or key(split_unit(column.heading)[1]) in ("h", "hr", "hrs", "hours", "min", "s", "sec"):
        return None
    if column.key == "tag" and not any(other.key == "monat" for other in columns):  # only in German is it a day
        return None
    for part, (headings, pattern) in _PARTS.items():
        if part not in taken and column.key in headings.split():
            # Only a footer may have words where the others have numbers.
            wrong = [cell for cell in cells if not re.fullmatch(pattern, cell)]
            if 2 * len(wrong) < len(cells) and not any(cell in column.numbers for cell in wrong):
                return part
    return None


def _join(cells: dict[str, pa.Array]) -> pa.Array:
    cells = {part: pc.replace_substring_regex(text, r"^(\d+)\.0+$", r"\1") for part, text in cells.items()}

    def glued(parts: list[pa.Array], mark: str) -> pa.Array:
        return pc.utf8_trim(pc.binary_join_element_wise(*parts, mark), mark)

    def padded(text: pa.Array, width: int) -> pa.Array:
        return pc.if_else(pc.equal(text, ""), text, pc.utf8_lpad(text, width, "0"))

    whole = cells.get("date")
    if whole is None:
        year = pc.replace_substring_regex(cells["year"], r"^([7-9]\d)$", r"19\1")
        whole = glued([pc.replace_substring_regex(year, r"^(\d\d)$", r"20\1"), cells["month"], cells["day"]], "-")
    if "clock" in cells:
        whole = join_date_and_clock(whole, padded(cells["clock"], 4))
    elif "hour" in cells:
        clock = [
            pc.replace_substring_regex(cells[p], r"^(\d)\b", r"0\1") for p in ("hour", "minute", "second") if p in cells
        ]
        whole = join_date_and_clock(whole, pc.utf8_rtrim(pc.binary_join_element_wise(*clock, ":"), ":"))
    return glued([whole, cells["half"]], " ") if "half" in cells else whole
