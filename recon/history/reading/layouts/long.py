"""The long layout: a row per sample, as PHD, IP.21, SQL queries and WinCC panels write it.

    Tag   Time               Value   Quality
    FI1   2024-03-01 08:00   10.5    Good
    TI2   2024-03-01 08:07   80      Good

Without times it is a list of tags and values, which is one set of readings. `long_columns.py` recognises both.
"""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from recon.arrays import Indices
from recon.errors import InputError

from ..arrow_text import factorise, starts_with
from ..body.cells import ParsedTable, TableBody
from ..body.quality import find_bad_quality
from ..body.row_times import RowTimes, read_row_times
from ..body.rows import (
    find_filled_rows,
    leave_out_remarks_and_total,
    note_untimed_rows,
    require_some_times,
    require_times_for_readings,
)
from ..body.samples import interpret_cells
from ..history import History
from ..wording import name_lines
from .assembly import assemble_on_one_row, assemble_on_union_of_times
from .series import TagDescription, TagSeries, find_only_unit, group_by_name, place_prefixes

# WinCC writes rows about its own state, with a marker in place of the tag.
_MARKER_PREFIX = "$RT_"
_MARKER = re.compile(r"\$RT_\w+\$", re.IGNORECASE)  # "$RT_COUNT$"
_OUTAGE_MARKERS = ("$RT_OFF$", "$RT_DIS$", "$RT_ERR$")


def to_history(table: ParsedTable) -> History:
    """Return the history of a long table. It has a row for every time that any tag has, or one row without times."""
    tag_column = table.roles.tag
    assert tag_column is not None
    if not table.roles.time_columns:
        rows = leave_out_remarks_and_total(table, find_filled_rows(table.body, [tag_column]))
        return assemble_on_one_row(_read_series(table, tag_column, rows), table.notes)

    times = _read_times(table, tag_column)
    return assemble_on_union_of_times(_read_series(table, tag_column, times.timed_rows), [times], table.notes)


def _read_times(table: ParsedTable, tag_column: int) -> RowTimes:
    """Return the times of the rows, having made sure that those without one can be left out."""
    body = table.body
    tags = body.text[tag_column]
    (times,) = read_row_times(table, tag_of_row=factorise(tags).codes)
    has_reading = body.has_number & ~starts_with(tags, _MARKER_PREFIX)
    require_times_for_readings(body, times, has_reading)
    note_untimed_rows(table, times, has_content=has_reading | body.has_word)
    require_some_times(table, [times])
    return times


def _read_series(table: ParsedTable, tag_column: int, rows: Indices) -> list[TagSeries]:
    """Return a series for each tag that these rows of data have, in the order in which the tags first occur."""
    body = table.body
    (value_column,) = table.roles.value_columns
    parsed = body.pop_values(value_column)
    positions_by_name = group_by_name(_name_rows(table, tag_column, rows))
    has_bad_quality = find_bad_quality(table, value_column, rows)
    if "" in positions_by_name:
        _require_no_values(body, rows[positions_by_name.pop("")])

    outages = {}
    for marker in [name for name in positions_by_name if _MARKER.fullmatch(name)]:
        marker_rows = rows[positions_by_name.pop(marker)]
        if marker.upper() in _OUTAGE_MARKERS:
            outages[marker] = marker_rows
            table.notes.append(f"{marker} on {name_lines(body.lines[marker_rows])} marks an outage of every tag.")

    all_series = []
    for name, positions in positions_by_name.items():
        tag_rows = rows[positions]
        is_bad_here = None if has_bad_quality is None else has_bad_quality[positions]
        samples = interpret_cells(parsed.select(tag_rows), is_bad_here, table.options)
        samples.reject_empty()
        tag = TagDescription(name, heading=name, uom=find_only_unit(table, value_column, tag_rows, name))
        series = TagSeries(tag, samples, tag_rows)
        for marker, marker_rows in outages.items():
            series = _add_outage(series, marker_rows, reason=marker)
        all_series.append(series)
    return all_series


def _name_rows(table: ParsedTable, tag_column: int, rows: Indices) -> pa.Array:
    """Return each row's tag. A place goes before the names, as in 'Feed.Cu', only if it tells some of them apart."""
    names = table.body.text[tag_column].take(rows)
    for column in reversed(table.roles.places):
        prefixed = pc.binary_join_element_wise(place_prefixes(table.body, column, rows), names, "")
        prefixed = pc.if_else(pc.equal(names, ""), "", prefixed)
        if len(pc.unique(prefixed)) > len(pc.unique(names)):
            names = prefixed
            heading = table.header.names[column]
            table.notes.append(f"Names repeat under '{heading}', so that goes before each, with a point.")
    return names


def _require_no_values(body: TableBody, rows_without_tag: Indices) -> None:
    rows_with_values = rows_without_tag[body.has_number[rows_without_tag]]
    if len(rows_with_values):
        raise InputError(f"Line {body.lines[rows_with_values[0]]} has a value but no tag name.")


def _add_outage(series: TagSeries, rows: Indices, reason: str) -> TagSeries:
    """Return a numeric series with a bad sample in each of these rows. Its samples are changed in place."""
    samples = series.samples
    if samples.text is not None:
        return series
    positions = np.searchsorted(series.rows, rows)
    samples.values = np.insert(samples.values, positions, np.nan)
    samples.bad = np.insert(samples.bad, positions, True)
    samples.rejected[reason] += len(rows)
    return series._replace(rows=np.insert(series.rows, positions, rows))
