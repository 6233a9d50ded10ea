"""Summaries, written once as sentences and tables, and shown as plain text or HTML."""

import math
import sys
import textwrap
from abc import ABC, abstractmethod
from html import escape

import pandas as pd

Block = str | pd.DataFrame
MOST_ROWS = 40
_WIDTH = 100


class Summarised(ABC):
    """Prints as a readable summary, and shows as HTML in a notebook."""

    @abstractmethod
    def _blocks(self) -> list[Block]: ...

    def _findings(self) -> list[Block]:
        """The part that belongs in a larger summary."""
        return self._blocks()

    def __repr__(self) -> str:
        return self._text(MOST_ROWS)

    def in_full(self) -> str:
        """The summary, with no table cut short."""
        return self._text(sys.maxsize)

    def _text(self, rows: int) -> str:
        return "\n\n".join(_paragraph(b) if isinstance(b, str) else _table(b, rows) for b in self._blocks() if len(b))

    def _repr_html_(self) -> str:
        return "".join(
            "<p>" + escape(block).replace("\n", "<br>") + "</p>"
            if isinstance(block, str)
            else block.to_html(index=False, max_rows=MOST_ROWS, border=0)
            for block in self._blocks()
            if len(block)
        )


def blocks_of(summarised: Summarised, *, brief: bool = False) -> list[Block]:
    return summarised._findings() if brief else summarised._blocks()


def bullets(title: str, sentences: list[str]) -> str:
    shown = sentences[:12] + [f"... and {len(sentences) - 12} more."] * (len(sentences) > 12)
    return "\n".join([title, *(f"- {sentence}" for sentence in shown)]) if sentences else ""


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def rounded(value: float, sigma: float = math.nan, sign: str = "") -> str:
    """To the second digit of its sigma, so that no more precision shows than is known."""
    if math.isnan(value):
        return "-"
    decimals = 1 - math.floor(math.log10(sigma)) if 0 < sigma < math.inf else None
    if decimals is None or abs(value) > 1e15 or not -8 <= decimals <= 12:
        return f"{value:{sign}.6g}"
    return f"{round(value, decimals) + 0.0:{sign}.{max(decimals, 0)}f}"


def with_sigma(value: float, sigma: float, sign: str = "") -> str:
    return rounded(value, sigma, sign) + (f" ± {rounded(sigma, sigma)}" if sigma > 0 else "")


def resting(share: float, needed: bool) -> str:
    """How far a value rests on soft sensors."""
    return f"{share:.0%}, unknown without" if needed else f"{share:.0%}" if share >= 0.005 else ""


def _paragraph(text: str) -> str:
    return "\n".join(
        textwrap.fill(line, _WIDTH, subsequent_indent="  " * line.startswith("- "), break_on_hyphens=False)
        for line in text.split("\n")
    )


def _table(frame: pd.DataFrame, most: int) -> str:
    rows = [list(map(str, row)) for row in [frame.columns, *frame.head(most).to_numpy()]]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    lines = ["  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in rows]
    return "\n".join(lines + [f"... and {len(frame) - most:,} more"] * (len(frame) > most))
