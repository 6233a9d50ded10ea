"""Labels steady windows with regimes that a study has saved."""

from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import pandas as pd
from pydantic import BaseModel, Field

from ..arrays import Floats
from ..errors import InputError, listing
from ..model.expressions import names_in, parse_condition
from ..results.many import Results

if TYPE_CHECKING:
    from ..regimes.known import KnownRegimes

_CLOCK_PREFIX = "span."  # of names such as span.hour, which come from a span's time and not from a tag
_NAMES_IN_MESSAGE = 5  # enough to recognise the flowsheet that they belong to


class RegimeLabel(BaseModel):
    """The known regime that a steady window is in."""

    name: str | None = Field(description='A known regime, or "unlike any known regime".')
    nearest: str | None
    distance: float | None = Field(description="From the nearest, whose edge is at 1.")
    reason: str | None = Field(description="Why it has no `name`.")


def extra_tags_for(regimes: "KnownRegimes", flowsheet_names: Collection[str]) -> list[str]:
    """Return the tags that some regimes need and a flowsheet does not read, such as a product's grade.

    Parameters
    ----------
    regimes : KnownRegimes
        The regimes.
    flowsheet_names : collection of str
        The flowsheet's tags, variables and KPIs.

    Returns
    -------
    list of str
        The other names in the regimes' rules, and then among their variables.

    Raises
    ------
    InputError
        If the flowsheet has none of the regimes' variables.
    """
    if not any(name in flowsheet_names for name in regimes.variables):
        raise InputError(
            f"regimes: the flowsheet has none of their variables, {listing(regimes.variables, _NAMES_IN_MESSAGE)}. "
            "Give regimes that a study of this flowsheet saved."
        )
    needed: list[str] = []
    for rule_by_label in regimes.declared:
        for rule in rule_by_label.values():
            needed.extend(names_in(parse_condition(rule)))
    needed.extend(regimes.variables)
    return [
        name for name in dict.fromkeys(needed) if name not in flowsheet_names and not name.startswith(_CLOCK_PREFIX)
    ]


def label_windows(regimes: "KnownRegimes", results: Results, tags: list[str], means: list[Floats]) -> list[RegimeLabel]:
    """Find the regime of each of some reconciled windows.

    Parameters
    ----------
    regimes : KnownRegimes
        The regimes.
    results : Results
        The windows' results.
    tags : list of str
        The monitor's tags.
    means : list of ndarray of shape (tags,)
        Each window's mean of each tag.

    Returns
    -------
    list of RegimeLabel
        One for each window.
    """
    table = regimes.label(results, tags=pd.DataFrame(means, columns=tags))
    return [
        RegimeLabel(
            name=_none_if_blank(row.regime),
            nearest=_none_if_blank(row.nearest),
            distance=_none_if_blank(row.distance),
            reason=_none_if_blank(row.reason),
        )
        for row in table.itertuples(index=False)
    ]


def _none_if_blank(cell: Any) -> Any:
    return None if pd.isna(cell) or cell == "" else cell
