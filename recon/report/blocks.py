"""The blocks of which a page is made: paragraphs, tables, figures and the like.

The code of a section only says which blocks it has, and `rendering` turns them into HTML. A plain `str` is a paragraph
and a `DataFrame` is a table. To add a kind of block, add its class here and its markup to templates/blocks.html.
"""

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError

_log = logging.getLogger("recon")


class Heading(str):
    """A heading within a section."""


class Aside(str):
    """A remark in smaller, paler text."""


class Verbatim(str):
    """Text that keeps its lines and spaces, such as a file or a formula."""


@dataclass
class Figure:
    """A chart, in Plotly's own JSON."""

    title: str
    data: list[dict[str, Any]]  # the traces
    layout: dict[str, Any]
    source: str = ""  # the address at which a served page gets the same figure for a shorter time

    def spec(self) -> dict[str, Any]:
        """Return what plotly.js needs to draw it."""
        return {"data": self.data, "layout": self.layout}


@dataclass
class Bullets:
    """A list of sentences."""

    items: list[str]
    lead: str = ""  # a heading; with one, the list is set apart as what matters most


@dataclass
class Tiles:
    """A row of key figures in large type."""

    items: list[tuple[str, str]]  # pairs of a figure and what it is, such as ("82%", "of the time was steady")


@dataclass
class Picker:
    """A drop-down list that shows one option's blocks at a time."""

    label: str
    options: dict[str, list["PageBlock"]]  # by the option's name


@dataclass
class Folded:
    """Blocks that are hidden until the reader opens them."""

    summary: str  # the line that is always shown
    blocks: Sequence["PageBlock"]


@dataclass
class SideBySide:
    """Blocks in as many columns as the screen has room for."""

    blocks: Sequence["PageBlock"]


@dataclass
class InteractiveDrawing:
    """The drawing of a flowsheet, in which the reader can search for a part and select it."""

    svg: str
    legend: str
    details: list[list["PageBlock"]]  # by part number, what selecting that part shows
    part_of_name: dict[str, int]  # the part number to which a search for each name leads


PageBlock = str | pd.DataFrame | Figure | Bullets | Tiles | Picker | Folded | SideBySide | InteractiveDrawing


@dataclass
class Section:
    """A section of the report, which the service shows as a page of its own."""

    name: str  # for addresses, such as "health"
    title: str  # for readers, such as "Sensor health"
    blocks: list[PageBlock]


def build_or_explain(subject: str, build: Callable[[], Iterable[PageBlock]]) -> list[PageBlock]:
    """Build some blocks, and turn a failure into a sentence. A long study must not be lost for the sake of a picture.

    Parameters
    ----------
    subject : str
        What is built, as the start of a sentence, such as "The drawing".
    build : callable
        Returns or yields the blocks.

    Returns
    -------
    list of PageBlock
        The blocks that were yielded before any failure, and then a sentence about that failure.
    """
    blocks: list[PageBlock] = []
    try:
        with np.errstate(all="ignore"):
            blocks.extend(build())
    except InputError as error:
        blocks.append(str(error))
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the layout's Rust code is not an Exception
        _log.warning("%s could not be made", subject, exc_info=True)
        blocks.append(Aside(f"{subject} could not be made ({type(error).__name__}). The results are not affected."))
    return blocks


def blocks_from_summary(summary: Iterable[str | pd.DataFrame]) -> list[PageBlock]:
    """Recognise the headings and lists in a printed summary.

    Parameters
    ----------
    summary : iterable of str or DataFrame
        The paragraphs and tables that a result prints, as `results.text.blocks_of` gives them.

    Returns
    -------
    list of PageBlock
        The same content, without what is empty. A text that does not end like a sentence has become a heading.
    """
    blocks: list[PageBlock] = []
    for block in summary:
        if not len(block):
            continue
        if not isinstance(block, str):
            blocks.append(block)
        elif "\n- " in block:
            title, *items = block.split("\n- ")
            blocks += [Heading(title), Bullets(items)]
        elif block.endswith((".", "?")):
            blocks.append(block)
        else:
            blocks.append(Heading(block))
    return blocks


def without_blank_columns(table: pd.DataFrame, blank: str = "") -> pd.DataFrame:
    """Return a table of text without the columns in which every cell is `blank`."""
    return table.loc[:, (table != blank).any()]
