"""`read`, the one way into the reader, and the order of its stages."""

import io
import os
from collections import Counter
from collections.abc import Sequence
from typing import IO, Any, BinaryIO, Unpack

import pandas as pd

from recon.errors import InputError, listing
from recon.schema import validate

from .body.cells import parse_table
from .formats import open_grid
from .formats.dataframe import dataframe_to_grid
from .grid import CellGrid
from .history import History
from .joining import NamedHistory, join_histories
from .layouts import recognise_layout
from .options import ReadOptions, ReadOptionsKeywords
from .structure.header import find_header
from .structure.preview import preview_table
from .structure.sideways import SIDEWAYS_NOTE, transpose_if_sideways
from .structure.split_times import join_split_times

REJECTED_NOTE_PREFIX = "Samples of "  # starts each note that only repeats `History.rejected`

HistorySource = str | os.PathLike[str] | bytes | IO[Any] | pd.DataFrame | History


def read(
    source: HistorySource | Sequence[HistorySource], *, name: str | None = None, **options: Unpack[ReadOptionsKeywords]
) -> History:
    r"""Read a historian's export or a plain table.

    Delimited text, workbooks (xlsx, xls, ods) and Parquet are recognised by their content. The table may be wide
    (a column per tag), long (columns of tag, time and value), in side-by-side blocks with their own times, or
    sideways (a row per tag). An option that is left out is worked out from the file, so try without any first:
    if one is needed, the error names it. The options are also the keys of a study's `read` section.

    Parameters
    ----------
    source : path, bytes, open file, DataFrame, History, or a list of these
        A string is always a path, and bytes are a file's content. A DataFrame is read as the same table in a file
        would be, and a History is taken as it is. The items of a list are joined by time, and the options apply
        to each.
    name : str, optional
        What error messages call a single source. By default it is the path, if there is one.
    timezone : str, optional
        The zone of the file's local times, such as "Europe/Oslo", "UTC" or "+01:00". Times that have a zone are
        converted to it. By default the zone is the one that the file states, and else times stay as written.
    repeated_hour : {"first", "second", "drop"}, optional
        Where a time in autumn's repeated hour belongs, if the order of the rows does not tell. By default such a
        time is an error.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year in dates such as 01/02/24.
    decimal : {".", ","}, optional
        The decimal mark. If it is given, numbers with the other mark count as missing instead of being an error.
    separator : str, optional
        What separates the cells of a text file: one character, "tab" or "space".
    encoding : str, optional
        The encoding of a text file, such as "cp1250". By default Unicode is detected, and a legacy code page is
        guessed with a note.
    sheet : str, optional
        The workbook sheet that holds the data. By default it is the one visible sheet with readings against time.
    header_line : int, optional
        The line that holds the tag names, counted from 1. With 0 the columns are named "1", "2" and so on.
    time_column : str or int, optional
        The heading of the time column, or its number from 1. With "none" the rows are read without times.
    tag_column : str or int, optional
        The heading or number of the column of tag names in a long table. With "none" the table is read as wide.
    value_column : str or int, optional
        The heading or number of the column of values in a long table.
    quality : {"opc-ua", "opc-da", "ip21", "wincc", "phd", "none"}, optional
        Which numeric quality codes are good: "opc-ua" (severity Good, as in 0), "opc-da" (192 to 255), "ip21" (0),
        "wincc" (1, or 128 to 255) or "phd" (100). With "none" no quality column is applied. Words such as "Good"
        need no option.
    missing : list of float, default []
        Further numbers that mean "no reading". The usual ones, such as -9999, always do.
    zero_is_missing : bool, default False
        Take exactly 0 as invalid, except in switches that hold only 0 and 1.

    Returns
    -------
    History
        Its `frame` has a float column per tag, and its `notes` say how the file was understood.

    Raises
    ------
    InputError
        If an option is unknown or wrong, or if a source cannot be read, could be read in two ways, or cannot be
        joined to the others. The message names the source, the line and the remedy.

    Examples
    --------
    A wide table with semicolons, decimal commas and a sentinel:

    >>> import recon
    >>> export = b"Time;FI1 (t/h);TI2\n13.03.2024 08:00;10,5;80\n13.03.2024 09:00;-9999;81\n"
    >>> history = recon.read(export, timezone="Europe/Oslo")
    >>> history.frame.to_dict("list")
    {'FI1': [10.5, nan], 'TI2': [80.0, 81.0]}
    >>> history.frame.index[0].isoformat()
    '2024-03-13T08:00:00+01:00'

    A long table gives a column per tag too:

    >>> export = b"Tag,Time,Value\nFI1,2024-03-13 08:00,10.5\nTI2,2024-03-13 08:30,80\n"
    >>> recon.read(export).frame.to_dict("list")
    {'FI1': [10.5, nan], 'TI2': [nan, 80.0]}

    A date that could be read in two ways needs an option:

    >>> recon.read(b"Date,FI1\n01/02/2024,10.5\n", date_order="dmy").frame.index[0].month_name()
    'February'
    """
    read_options = validate(ReadOptions, options)
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if not sources:
        raise InputError("The list of histories is empty. Give at least one.")
    if len(sources) == 1:
        return _read_source(sources[0], name, read_options)

    histories = []
    for number, item in enumerate(sources, 1):
        item_name = os.fspath(item) if isinstance(item, str | os.PathLike) else f"history {number}"
        histories.append(NamedHistory(item_name, _read_source(item, item_name, read_options)))
    return join_histories(histories)


def _read_source(source: Any, name: str | None, options: ReadOptions) -> History:
    """Read one source of any type, and start each of its problems with its name."""
    if isinstance(source, History):
        return source
    # A DataFrame has the attribute `read` if one of its columns is called so.
    if not isinstance(source, pd.DataFrame) and hasattr(source, "read"):
        content = source.read()
        source = content.encode() if isinstance(content, str) else content
    if isinstance(source, str | os.PathLike):
        name = name or os.fspath(source)
    elif not isinstance(source, bytes | pd.DataFrame):
        raise InputError(f"Give a file's path, its bytes, an open file or a DataFrame, not a {type(source).__name__}.")

    try:
        if isinstance(source, pd.DataFrame):
            return _read_grid(dataframe_to_grid(source), options)
        with _open_seekable(source) as file:
            return _read_grid(open_grid(file, options), options)
    except OSError as error:
        problems = [f"The file cannot be read: {error.strerror or error}."]
    except InputError as error:
        problems = list(error.problems)
    if name:
        problems = [f"{name}: {problem}" for problem in problems]
    raise InputError(*problems)


def _open_seekable(source: str | os.PathLike[str] | bytes) -> BinaryIO:
    """Open a path or a content as a file that can be read more than once."""
    if isinstance(source, bytes):
        return io.BytesIO(source)
    if "\0" in os.fspath(source):
        raise InputError("This is not a file name.")
    file = open(os.path.expanduser(source), "rb")  # noqa: SIM115 (the caller closes it)
    if file.seekable():
        return file
    with file:  # a pipe can be read only once
        return io.BytesIO(file.read())


def _read_grid(grid: CellGrid, options: ReadOptions) -> History:
    """Read a grid, whichever way its times run."""
    transposed = transpose_if_sideways(grid, options)
    if transposed is None:
        return _read_upright_grid(grid, options)
    as_wide = options.model_copy(update={"tag_column": "none"})
    try:
        return _read_upright_grid(transposed, as_wide)
    except InputError as error:
        raise InputError(*(f"{problem} {SIDEWAYS_NOTE}" for problem in error.problems)) from None


def _read_upright_grid(grid: CellGrid, options: ReadOptions) -> History:
    """Read a grid whose times, if it has any, run down the rows."""
    header = find_header(grid, options)
    if not options.time_column:
        grid, header = join_split_times(grid, header)
    layout, roles = recognise_layout(preview_table(grid, header, options))
    history = layout.to_history(parse_table(grid, header, roles, options))
    _note_text_and_bad_samples(history)
    return history


def _note_text_and_bad_samples(history: History) -> None:
    """Add the notes that say what did not become readings."""
    if len(history.text.columns):
        # This is how a long table looks if it was not recognised as one.
        if len(history.frame.columns) == 1 and history.frame.index.has_duplicates:
            history.notes.append("If a text column holds the names of tags, give it as --tag-column.")
        history.notes.append(f"Kept as text, not as readings: {listing(history.text.columns)}.")
    for tag, reasons in history.rejected.items():
        counts = [f"{count} for '{reason}'" for reason, count in Counter(reasons).most_common()]
        history.notes.append(f"{REJECTED_NOTE_PREFIX}{tag} taken as missing: {listing(counts)}.")
