"""The body of a table: all rows below its header. These are steps that the layouts share.

- `cells.py` parses all cells in one pass, with the mark that `decimal_mark.py` finds.
- `row_times.py` gives each row its time.
- `rows.py` tells rows of data from footers, remarks and totals.
- `samples.py` turns one tag's cells into readings and bad samples, and `quality.py` reads their quality.
"""
