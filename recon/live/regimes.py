"""Labels steady windows with regimes that a study has saved."""

from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..arrays import Floats
from ..errors import InputError, listing
from ..model.expressions import names_in, parse_condition
from ..results.many import Results

if TYPE_CHECKING:
    from ..regimes.known import KnownRegimes


def further_tags(regimes: "KnownRegimes", known: Collection[str]) -> list[str]:
    """The tags that they need beyond the flowsheet's `known` names, such as a grade."""
    if not any(name in known for name in regimes.variables):
        raise InputError(
            f"regimes: the flowsheet has none of their variables, {listing(regimes.variables, 5)}. "
            "Give regimes that a study of this flowsheet saved."
        )
    rules = (parse_condition(rule) for choices in regimes.declared for rule in choices.values())
    names = dict.fromkeys([*(name for rule in rules for name in names_in(rule)), *regimes.variables])
    return [name for name in names if name not in known and not name.startswith("span.")]  # those are the clock


def labels(regimes: "KnownRegimes", results: Results, tags: list[str], means: list[Floats]) -> list[dict[str, Any]]:
    """`means` has each window's mean of each tag."""
    table = regimes.label(results, tags=pd.DataFrame(means, columns=tags))[["regime", "nearest", "distance", "reason"]]
    rows = ([None if pd.isna(cell) or cell == "" else cell for cell in row] for row in table.itertuples(index=False))
    return [dict(zip(("name", "nearest", "distance", "reason"), row, strict=True)) for row in rows]
