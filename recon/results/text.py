"""Summaries, written once as sentences and tables, and shown as plain text or HTML."""

import math
import sys
import textwrap
from abc import ABC, abstractmethod
from html import escape

import pandas as pd

Block = str | pd.DataFrame
"""A paragraph or a table. An empty one is not shown."""

# A summary should fit a screen or two.
MAX_ROWS = 40
_MAX_BULLETS = 12
_LINE_WIDTH = 100
# Beyond these, fixed decimals would be a long row of zeros or of digits that a float does not hold.
_LARGEST_FIXED = 1e15
_MIN_DECIMALS = -8
_MAX_DECIMALS = 12
_MIN_SHOWN_SHARE = 0.005  # a smaller one would read as 0%


class Summarised(ABC):
    """Prints as a readable summary, and shows as HTML in a notebook. A subclass supplies `_blocks`."""

    @abstractmethod
    def _blocks(self) -> list[Block]:
        """Return the summary's paragraphs and tables, in their order."""

    def _findings(self) -> list[Block]:
        """Return the part of the summary that belongs in a larger one."""
        return self._blocks()

    def __repr__(self) -> str:
        return self._as_text(MAX_ROWS)

    def in_full(self) -> str:
        """Return the summary that printing gives, but with no table cut short.

        Returns
        -------
        str
            Plain text.
        """
        return self._as_text(sys.maxsize)

    def _as_text(self, most_rows: int) -> str:
        parts = []
        for block in self._blocks():
            if not len(block):
                continue
            if isinstance(block, str):
                parts.append(_wrap_paragraph(block))
            else:
                parts.append(_format_table(block, most_rows))
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        parts = []
        for block in self._blocks():
            if not len(block):
                continue
            if isinstance(block, str):
                parts.append("<p>" + escape(block).replace("\n", "<br>") + "</p>")
            else:
                parts.append(block.to_html(index=False, max_rows=MAX_ROWS, border=0))
        return "".join(parts)


def blocks_of(summarised: Summarised, *, brief: bool = False) -> list[Block]:
    """Return a summary's blocks or, if `brief`, those that belong in a larger summary."""
    return summarised._findings() if brief else summarised._blocks()


def bullets(title: str, sentences: list[str]) -> str:
    """Return a titled list, cut short if it is long. Without sentences it is empty."""
    if not sentences:
        return ""
    shown = sentences[:_MAX_BULLETS]
    if len(sentences) > _MAX_BULLETS:
        shown.append(f"... and {len(sentences) - _MAX_BULLETS} more.")
    return "\n".join([title, *(f"- {sentence}" for sentence in shown)])


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, like "1 span" or "1,200 spans"."""
    ending = "" if count == 1 else "s"
    return f"{count:,} {noun}{ending}"


def rounded(value: float, sigma: float = math.nan, sign: str = "") -> str:
    """Write a value to the second digit of its sigma, so that no more precision shows than is known.

    Parameters
    ----------
    value : float
        NaN is written as "-".
    sigma : float, optional
        Without one, the value gets six digits.
    sign : {"", "+"}, default ""
        With "+", a positive value shows its sign too.

    Returns
    -------
    str
        The number.
    """
    if math.isnan(value):
        return "-"
    if 0 < sigma < math.inf and abs(value) <= _LARGEST_FIXED:
        decimals = 1 - math.floor(math.log10(sigma))
        if _MIN_DECIMALS <= decimals <= _MAX_DECIMALS:
            value = round(value, decimals) + 0.0  # adding zero turns -0.0 into 0.0
            return f"{value:{sign}.{max(decimals, 0)}f}"
    return f"{value:{sign}.6g}"


def with_sigma(value: float, sigma: float, sign: str = "") -> str:
    """Write a value as `rounded` does, followed by its sigma if it has one: "101.2 ± 1.4"."""
    text = rounded(value, sigma, sign)
    if sigma > 0:
        text += f" ± {rounded(sigma, sigma)}"
    return text


def format_soft_share(share: float, needs_soft: bool) -> str:
    """Say how far a value rests on soft sensors: their share of its variance, and whether it needs them."""
    if needs_soft:
        return f"{share:.0%}, unknown without"
    if share >= _MIN_SHOWN_SHARE:
        return f"{share:.0%}"
    return ""


def _wrap_paragraph(text: str) -> str:
    lines = []
    for line in text.split("\n"):
        indent = "  " if line.startswith("- ") else ""
        lines.append(textwrap.fill(line, _LINE_WIDTH, subsequent_indent=indent, break_on_hyphens=False))
    return "\n".join(lines)


def _format_table(frame: pd.DataFrame, most_rows: int) -> str:
    heading = [str(name) for name in frame.columns]
    body = [[str(cell) for cell in row] for row in frame.head(most_rows).to_numpy()]
    widths = [max(map(len, column)) for column in zip(heading, *body, strict=True)]
    rule = ["-" * width for width in widths]
    lines = []
    for row in [heading, rule, *body]:
        cells = [cell.ljust(width) for cell, width in zip(row, widths, strict=True)]
        lines.append("  ".join(cells).rstrip())
    if len(frame) > most_rows:
        lines.append(f"... and {len(frame) - most_rows:,} more")
    return "\n".join(lines)
