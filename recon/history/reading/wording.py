"""How the reader's messages name cells and lines."""

from collections.abc import Sequence

from recon.arrays import Indices

_LONGEST_QUOTATION = 60  # Characters. A cell may be a whole paragraph, which would bury the message.
_ELLIPSIS = "..."


def quote_cell(text: str) -> str:
    """Return a cell's text in quotation marks, and short enough for a message."""
    if len(text) > _LONGEST_QUOTATION:
        text = text[: _LONGEST_QUOTATION - len(_ELLIPSIS)] + _ELLIPSIS
    return repr(text)


def name_lines(lines: Sequence[int] | Indices) -> str:
    """Return 'line 7' for one line, and '3 lines (the first is line 7)' for several."""
    if len(lines) == 1:
        return f"line {lines[0]}"
    return f"{len(lines)} lines (the first is line {lines[0]})"
