"""The structure of a table, worked out from its first rows.

- `sideways.py` transposes a table whose times run along a row.
- `header.py` reads the header. `header_line.py` finds its line, and `metadata_rows.py` reads the rows under it.
- `columns.py` shows each column by its heading and its first cells.
- `split_times.py` joins a time that is spread over columns, and `time_columns.py` finds the columns of times.
- `preview.py` collects all this for the layouts, which answer with the `ColumnRoles` of `roles.py`.
"""
