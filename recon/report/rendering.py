"""Turns blocks into HTML, for the report and for the served pages alike.

The markup of each kind of block is in templates/blocks.html. Names come from users, so all text is escaped.
"""

import re
from collections.abc import Iterable
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import jinja2
import orjson
import pandas as pd
from markupsafe import Markup, escape

STATIC = Path(__file__).parent / "static"
_TEMPLATES = Path(__file__).parent / "templates"

# Nobody reads a longer table on a page, and it would swell the report. The workbook has every row.
_MAX_ROWS = 200
# A cell that is set to the right: "1,234.5", "2e-3", "12%", "96.2 ± 1.1", "3 of 40", a dash, or nothing.
_NUMERIC_CELL = re.compile(r"[-+]?[\d.,]+(e[-+]?\d+)?%?( ± \S+| of [\d,]+)?|-|")
_IN_BACKTICKS = re.compile(r"`([^`]+)`")


def render(blocks: Iterable[object]) -> Markup:
    """Return the HTML of some blocks. The template knows each kind of block by the name of its class."""
    macros: Any = template_environment().get_template("blocks.html").module
    return Markup(macros.show(blocks))


@cache
def template_environment(*more_folders: Path) -> jinja2.Environment:
    """Return the report's templates, with the filters that they use.

    Parameters
    ----------
    *more_folders : Path
        Folders of further templates, which may import the report's.

    Returns
    -------
    jinja2.Environment
        It escapes all values, and fails on a name that is not defined.
    """
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader([*more_folders, _TEMPLATES]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        json=_json_in_script,
        prose=_backticks_as_code,
        class_name=_class_name,
        numeric_columns=_numeric_columns,
    )
    environment.globals["most_rows"] = _MAX_ROWS
    return environment


def plotly_script() -> Path:
    """Return the path of plotly.js in plotly's wheel, without importing that package."""
    package = find_spec("plotly")
    assert package and package.origin
    return Path(package.origin).parent / "package_data" / "plotly.min.js"


def to_json(value: object) -> bytes:
    """Return the JSON of plain data that may hold NumPy arrays. NaN becomes null."""
    # `default` takes the arrays that orjson cannot write by itself, such as those that are not contiguous.
    return orjson.dumps(value, default=lambda array: array.tolist(), option=orjson.OPT_SERIALIZE_NUMPY)


def _json_in_script(value: object) -> Markup:
    """Return JSON in which nothing can end the script element that holds it."""
    return Markup(to_json(value).decode().replace("<", "\\u003c"))


def _backticks_as_code(text: str) -> Markup:
    escaped = str(escape(text))  # as a plain str, since Markup would escape the tags that are put in
    return Markup(_IN_BACKTICKS.sub(r"<code>\1</code>", escaped))


def _class_name(block: object) -> str:
    return type(block).__name__


def _numeric_columns(table: pd.DataFrame) -> list[bool]:
    """Return for each column whether all its cells that are shown read as numbers."""
    is_numeric = []
    for _, column in table.items():
        is_numeric.append(all(_NUMERIC_CELL.fullmatch(str(cell)) for cell in column.head(_MAX_ROWS)))
    return is_numeric
