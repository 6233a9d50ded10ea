"""Rules that rewrite a rare spelling as the usual one, in one cell or in a whole column."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc


class Respelling(NamedTuple):
    """A substitution that must suit both Python's and Arrow's regular expressions."""

    pattern: str
    replacement: str


def respell_cell(cell: str, rules: Iterable[Respelling]) -> str:
    """Return the cell after each rule in turn."""
    for rule in rules:
        cell = re.sub(rule.pattern, rule.replacement, cell)
    return cell


def respell_column(text: pa.Array, rules: Iterable[Respelling]) -> pa.Array:
    """Return the column after each rule in turn."""
    for rule in rules:
        text = pc.replace_substring_regex(text, rule.pattern, rule.replacement)
    return text
