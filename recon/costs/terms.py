"""The amounts that a cost model needs, and a flowsheet that computes them.

Each account (an item, a utility, a product, or the driver of an overhead) is a sum of terms. The terms are added to a
copy of the flowsheet as KPIs. So a reconciliation or a simulation gives their values as it gives any other KPI's.
"""

from typing import NamedTuple

from ..errors import InputError
from ..flowsheet import Flowsheet, compiled_of, plant_of


class AmountTerm(NamedTuple):
    """One part of an account's amount per hour: `factor` times `expression`."""

    account: str  # the item, utility, product or overhead
    centre: str | None  # the work centre that is charged; None for a product
    expression: str | None  # None for a constant amount, which is then `factor` alone
    factor: float  # converts the expression to the priced unit per hour
    place: str  # where the cost model has it, such as "costs.items.wood"; for messages


class FlowsheetWithTerms(NamedTuple):
    """A copy of a flowsheet, with a KPI for each distinct expression among some terms."""

    flowsheet: Flowsheet
    kpis: list[str | None]  # for each term, the name of its KPI; None for a constant amount


def add_terms_as_kpis(flowsheet: Flowsheet, terms: list[AmountTerm]) -> FlowsheetWithTerms:
    """Copy a flowsheet, and add the terms' expressions to the copy as KPIs.

    Parameters
    ----------
    flowsheet : Flowsheet
        It is not changed.
    terms : list of AmountTerm
        The KPIs leave out their factors.

    Returns
    -------
    FlowsheetWithTerms
        The copy, and each term's KPI.

    Raises
    ------
    InputError
        If the flowsheet cannot compute an expression. The message names its place in the cost model.
    """
    copy = flowsheet.copy()
    kpi_of_expression: dict[str | None, str] = {}
    place_of_kpi: dict[str, str] = {}
    for term in terms:
        if not term.expression:
            continue
        kpi = kpi_of_expression.setdefault(term.expression, f"cost amount {len(kpi_of_expression)}")
        compiled_of(copy).edit_section("kpis")[kpi] = term.expression
        place_of_kpi[f"kpis.{kpi}"] = term.place

    try:
        plant_of(copy)  # which checks the expressions
    except InputError as error:
        raise InputError(*(_replace_place(problem, place_of_kpi) for problem in error.problems)) from None
    return FlowsheetWithTerms(flowsheet=copy, kpis=[kpi_of_expression.get(term.expression) for term in terms])


def _replace_place(problem: str, new_places: dict[str, str]) -> str:
    """Return a message of the form "place: text" with its new place, if it has one."""
    place, colon, text = problem.partition(":")
    if colon and place in new_places:
        return f"{new_places[place]}:{text}"
    return problem
