"""The reader, which turns a historian's export or a plain table into a `History`.

Start at `reader.py`. It takes a file through these stages:

1. Find the file's format from its content, and open it as a grid of cells: `formats/`, which has the table of
   formats.
2. If the table has a row per tag and a column per time, transpose it: `structure/sideways.py`.
3. Find the header, and the rows of units below it: `structure/header.py`.
4. If the time is spread over columns, such as year, month and day, join them: `structure/split_times.py`.
5. Find the time columns: `structure/time_columns.py`.
6. Recognise the layout, which gives each column its role: `layouts/`, which has the table of layouts.
7. Parse all rows below the header: `body/cells.py`.
8. Let the layout make the history. It reads the times (`body/row_times.py`), leaves out the rows that are not data
   (`body/rows.py`), makes a series of samples for each tag (`layouts/series.py`, `body/samples.py`), and puts
   the series on one index (`layouts/assembly.py`).
9. If there are several files, join their histories by time: `joining.py`.

Stages 2 to 6 decide from the *preview*, which is the first rows of the file. Only stage 7 holds all rows.

The stages share these parts:

- `grid.py`: the grid of cells. `arrow_text.py`: small steps on columns of text. `wording.py`: parts of messages.
- `spelling/`: how numbers, dates, zones, units and headings are written. To teach the reader a word, add it there.
- `times/`: the conversion of a whole column of time cells to instants.
- `options.py`: what the user may declare. `history.py`: the result.

Three kinds of position occur. A *line* is counted from 1 in the file, and is what messages name. A *row* is counted
from 0 in the body of the table. A *column* is counted from 0, and from 1 only in messages and options.

The reader does not guess in silence. Where a file can be read in two ways, it raises an `InputError` that names the
line, the value and the option that decides. What it works out, and what it leaves out, it says in `notes`.
"""
