"""How people and programs write single cells. Nothing here knows about tables.

- `numbers.py`, `dates.py`, `zones.py` and `units.py` hold the spellings of each.
- `words.py` holds the words that stand among readings, and `headings.py` those that stand over them.
- `kinds.py` tells what kind of thing a cell is.
- `respelling.py` rewrites rare spellings as usual ones.

A regular expression that is a plain string is also given to Arrow. Its engine, RE2, has neither look-around nor a
verbose mode, so the long ones are built from named parts.
"""
