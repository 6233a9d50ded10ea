"""The one way into the reader."""

import io
import os
from collections import Counter
from collections.abc import Sequence
from typing import IO, Any, BinaryIO

import pandas as pd

from recon.errors import InputError, listing
from recon.schema import validate

from . import sideways
from .assembly import on_file_rows, on_one_row, on_union_of_times
from .body import read_body
from .delimited import text_grid
from .frames import frame_grid
from .grid import Grid
from .header import find_header
from .history import History
from .joining import joined
from .layout import find_layout
from .options import ReadOptions
from .parquet import parquet_grid
from .rows import timed_rows, untimed_rows
from .series import column_series, long_series
from .split_times import with_whole_times
from .workbook import workbook_grid

ON_A_TAG = "Samples of "  # starts each note that repeats `rejected`
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_ARCHIVE_MARKS = (b"\x1f\x8b", b"BZh9", b"\xfd7zX", b"7z\xbc\xaf", b"\x28\xb5\x2f\xfd", b"Rar!")

Source = str | os.PathLike[str] | bytes | IO[Any] | pd.DataFrame | History


def read(source: Source | Sequence[Source], *, name: str | None = None, **options: Any) -> History:
    """Read a historian export or a plain table: a path, its content, an open file or a DataFrame.

    A list of them, which may also hold Histories, is joined by time. `options` are the keys of a study's `read`
    section, such as `timezone` and `date_order`. Whatever cannot be read, or could be read in two ways, raises
    `InputError`; its message starts with `name`, or else with the path.
    """
    chosen = validate(ReadOptions, options)
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if not sources:
        raise InputError("The list of histories is empty. Give at least one.")
    if len(sources) == 1:
        return _read_one(sources[0], name, chosen)
    names = [
        os.fspath(one) if isinstance(one, str | os.PathLike) else f"history {n}" for n, one in enumerate(sources, 1)
    ]
    return joined([(own, _read_one(one, own, chosen)) for own, one in zip(names, sources, strict=True)])


def _read_one(source: Any, name: str | None, options: ReadOptions) -> History:
    if isinstance(source, History):
        return source
    if not isinstance(source, pd.DataFrame) and hasattr(source, "read"):
        source = content.encode() if isinstance(content := source.read(), str) else content
    if isinstance(source, str | os.PathLike):
        name = name or os.fspath(source)
    elif not isinstance(source, bytes | pd.DataFrame):
        raise InputError(f"Give a file's path, its bytes, an open file or a DataFrame, not a {type(source).__name__}.")
    try:
        if isinstance(source, pd.DataFrame):
            return _read_any_way_up(frame_grid(source), options)
        with _open(source) as file:
            return _read_any_way_up(_grid(file, options), options)
    except OSError as error:
        problems: tuple[str, ...] = (f"The file cannot be read: {error.strerror or error}.",)
    except InputError as error:
        problems = error.problems
    raise InputError(*(f"{name}: {problem}" if name else problem for problem in problems))


def _open(source: str | os.PathLike[str] | bytes) -> BinaryIO:
    if isinstance(source, bytes):
        return io.BytesIO(source)
    if "\0" in os.fspath(source):
        raise InputError("This is not a file name.")
    file = open(os.path.expanduser(source), "rb")  # noqa: SIM115 (the caller closes it)
    if file.seekable():
        return file
    with file:  # a pipe can be read only once
        return io.BytesIO(file.read())


def _grid(file: BinaryIO, options: ReadOptions) -> Grid:
    mark = file.read(8)
    if mark.startswith(_WORKBOOK_MARKS):
        return workbook_grid(file, options)
    if mark.startswith(b"PAR1") and mark[4:5] < b" " and mark[4:5] not in b"\t\r\n":
        return parquet_grid(file)
    if mark.startswith(_ARCHIVE_MARKS):
        raise InputError("This is a compressed archive. Unpack it first.")
    return text_grid(file, options)


def _read_any_way_up(grid: Grid, options: ReadOptions) -> History:
    if not (upright := sideways.turned(grid, options)):
        return _read_grid(grid, options)
    try:
        return _read_grid(upright, options.model_copy(update={"tag_column": "none"}))
    except InputError as error:
        raise InputError(*(f"{problem} {sideways.NOTE}" for problem in error.problems)) from None


def _read_grid(grid: Grid, options: ReadOptions) -> History:
    notes = grid.notes
    header = find_header(grid, options, notes)
    if not options.time_column:
        grid, header = with_whole_times(grid, header)
    layout = find_layout(header, grid.sample, options, notes)
    body = read_body(grid, header, layout, options, notes)
    if layout.blocks[0].stamp:
        kept, times = timed_rows(body, grid, header, layout, options, notes)
    else:
        kept, times = [untimed_rows(body, layout, notes)], []

    if layout.tag is not None:
        series = list(long_series(body, kept[0], header, layout, options, notes))
        history = on_union_of_times(series, times, notes) if times else on_one_row(series, notes)
    elif len(layout.blocks) > 1 or layout.places:
        history = on_union_of_times(list(column_series(body, kept, header, layout, options)), times, notes)
    else:
        columns = column_series(body, kept, header, layout, options)
        history = on_file_rows(columns, len(header.names), kept[0], times[0] if times else None, notes)

    if len(history.frame.columns) == 1 and len(history.text.columns) and history.frame.index.has_duplicates:
        notes.append("If a text column holds the names of tags, give it as --tag-column.")
    if len(history.text.columns):
        notes.append(f"Kept as text, not as readings: {listing(history.text.columns)}.")
    for tag, reasons in history.rejected.items():
        counts = (f"{count} for '{reason}'" for reason, count in Counter(reasons).most_common())
        notes.append(f"{ON_A_TAG}{tag} taken as missing: {listing(counts)}.")
    return history
