"""What a section is made of, and how it becomes HTML. The report and the served pages share both."""

import logging
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import orjson
import pandas as pd
from markupsafe import Markup, escape

from ..errors import InputError

STATIC, TEMPLATES = (Path(__file__).parent / name for name in ("static", "templates"))
MOST_ROWS = 200
_NUMBER = re.compile(r"[-+]?[\d.,]+(e[-+]?\d+)?%?( ± \S+| of [\d,]+)?|-|")
_log = logging.getLogger("recon")


class Heading(str):
    pass


class Aside(str):
    pass


class Verbatim(str):
    pass


@dataclass
class Figure:
    """Plotly's own JSON. `source` is where a served page gets the same figure for a shorter time."""

    title: str
    data: list[dict[str, Any]]
    layout: dict[str, Any]
    source: str = ""

    def spec(self) -> dict[str, Any]:
        return {"data": self.data, "layout": self.layout}


@dataclass
class Bullets:
    items: list[str]
    lead: str = ""
    """With it, they are set apart as what matters most."""


@dataclass
class Tiles:
    items: list[tuple[str, str]]  # a figure, and what it is


@dataclass
class Picker:
    """Shows one option's blocks at a time."""

    label: str
    options: dict[str, list[Any]]


@dataclass
class Folded:
    summary: str
    blocks: list[Any]


@dataclass
class Grid:
    blocks: list[Any]


@dataclass
class Sheet:
    """The drawing, with what selecting each part shows, and the part that each name leads to."""

    svg: str
    legend: str
    details: list[list[Any]]
    index: dict[str, int] = field(default_factory=dict)


@dataclass
class Section:
    name: str
    title: str
    blocks: list[Any]


def attempted(what: str, build: Callable[[], Iterable[Any]]) -> list[Any]:
    """The blocks up to any failure, then a sentence. A long study must not be lost for the sake of a picture."""
    blocks: list[Any] = []
    try:
        with np.errstate(all="ignore"):
            blocks.extend(build())
    except InputError as error:
        blocks.append(str(error))
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # the layout's Rust code does not raise an Exception
        _log.warning("%s could not be made", what, exc_info=True)
        blocks.append(Aside(f"{what} could not be made ({type(error).__name__}). The results are not affected."))
    return blocks


def summarised(blocks: Iterable[str | pd.DataFrame]) -> list[Any]:
    """The blocks of a printed summary, with its titles and lists recognised."""
    shown: list[Any] = []
    for block in filter(len, blocks):
        if isinstance(block, str) and "\n- " in block:
            title, *items = block.split("\n- ")
            shown += [Heading(title), Bullets(items)]
        else:
            shown.append(Heading(block) if isinstance(block, str) and not block.endswith((".", "?")) else block)
    return shown


def plotly_script() -> Path:
    """From plotly's wheel, without importing it."""
    package = find_spec("plotly")
    assert package and package.origin
    return Path(package.origin).parent / "package_data" / "plotly.min.js"


@cache
def environment(*more: Path) -> jinja2.Environment:
    pages = jinja2.Environment(
        loader=jinja2.FileSystemLoader([*more, TEMPLATES]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.filters.update(json=_json, prose=_prose, kind=lambda block: type(block).__name__, numeric=_numeric)
    pages.globals["most_rows"] = MOST_ROWS
    return pages


def render(blocks: Iterable[Any]) -> Markup:
    macros: Any = environment().get_template("blocks.html").module
    return Markup(macros.show(blocks))


def to_json(value: Any) -> bytes:
    return orjson.dumps(value, default=lambda array: array.tolist(), option=orjson.OPT_SERIALIZE_NUMPY)


def _json(value: Any) -> Markup:
    """Nothing in it can end the script element that holds it."""
    return Markup(to_json(value).decode().replace("<", "\\u003c"))


def _prose(text: str) -> Markup:
    # As a plain str, since Markup would escape the tags that are put in.
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def _numeric(frame: pd.DataFrame) -> list[bool]:
    return [all(_NUMBER.fullmatch(str(cell)) for cell in cells.head(MOST_ROWS)) for _, cells in frame.items()]
