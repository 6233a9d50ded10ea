"""Converts the terms of a cost model to the unit that is priced, per hour.

A flowsheet may have a flow in kg/s, while its price is per tonne. The unit of measure is known for a term that is one
variable, or one component of a stream, so such a term is converted. Any other expression is taken as per hour.
"""

from typing import NamedTuple

from ..flowsheet import Flowsheet
from ..model.expressions import names_in, parse_value
from ..span_table import names_with_uom
from ..uom import UomError, conversion_between
from .options import CarriedAmount, CostModel
from .terms import AmountTerm, add_terms_as_kpis

_FALLBACK_UNITS = ("t", "klb", "m3")  # for a rate whose spelling does not show its amount, such as gpm
_FACTOR_ROUNDING = 1e-9  # a conversion factor that is this close to 1 differs from it by rounding alone


class ConvertedTerms(NamedTuple):
    """The terms in their priced units per hour, and what was noticed on the way."""

    terms: list[AmountTerm]
    priced_units: dict[str, str | None]  # by item, utility and product; None if it is not known
    problems: list[str]  # for each rate that cannot be converted
    advice: list[str]  # for each expression that may not be per hour


def convert_to_priced_units(terms: list[AmountTerm], model: CostModel, flowsheet: Flowsheet) -> ConvertedTerms:
    """Set the factor of each term whose unit of measure is known.

    Parameters
    ----------
    terms : list of AmountTerm
        The terms as they are written. The list is not changed.
    model : CostModel
        Gives each account's `per`. An account without one is priced in the unit of its first rate.
    flowsheet : Flowsheet
        Gives the variables' units of measure.

    Returns
    -------
    ConvertedTerms
        With the terms in the same order.

    Raises
    ------
    InputError
        If the flowsheet cannot compute an expression.
    """
    uom_of = names_with_uom(add_terms_as_kpis(flowsheet, terms).flowsheet)
    accounts: dict[str, CarriedAmount] = {**model.items, **model.utilities, **model.products}
    priced_units = {name: account.per for name, account in accounts.items()}
    converted = list(terms)
    problems = []
    advice = []
    for position, term in enumerate(terms):
        if term.expression is None or term.account not in accounts:
            continue  # a constant, or a share of an overhead
        node = term.expression if term.expression in uom_of else parse_value(term.expression)
        uoms = [uom_of.get(name) for name in names_in(node)]
        known_uoms = [uom for uom in uoms if uom]
        is_one_rate = isinstance(node, str) or _is_component_flow(term.expression, accounts[term.account])
        if not (known_uoms and is_one_rate):
            advice += _advice_if_not_hourly(term.place, known_uoms)
            continue

        rate = known_uoms[0]
        unit = priced_units[term.account] or _amount_unit_of(rate)
        priced_units[term.account] = unit
        try:
            converted[position] = term._replace(factor=_factor_to_hourly(rate, unit))
        except UomError:
            wanted = f"{unit} per hour" if unit else "an amount per hour"
            problems.append(f"{term.place}: {rate} does not convert to {wanted}. Correct `per`.")
    return ConvertedTerms(terms=converted, priced_units=priced_units, problems=problems, advice=advice)


def _is_component_flow(expression: str, account: CarriedAmount) -> bool:
    """Say whether an expression is a stream's flow times its fraction of the account's component."""
    return bool(account.component) and expression.endswith(f"`.fraction[{account.component}]")


def _advice_if_not_hourly(place: str, uoms: list[str]) -> list[str]:
    """Return one sentence if any of an expression's units of measure is a rate that is not per hour."""
    for uom in uoms:
        unit = _amount_unit_of(uom)
        if unit is not None and abs(_factor_to_hourly(uom, unit) - 1) > _FACTOR_ROUNDING:
            return [f"{place} is taken as per hour, though it uses a rate in {uom}. Check it."]
    return []


def _amount_unit_of(rate: str) -> str | None:
    """Return the unit of what a rate adds up to: t for t/d, and MWh for MW. It is None for what is not a rate."""
    numerator, _, _ = rate.partition("/")
    for unit in (numerator, f"{rate}h", *_FALLBACK_UNITS):
        try:
            _factor_to_hourly(rate, unit)
        except UomError:
            continue
        return unit
    return None


def _factor_to_hourly(rate: str, unit: str | None) -> float:
    """Return the factor from `rate` to `unit` per hour. Raise a UomError if there is none."""
    return conversion_between(rate, f"({unit})/h").factor
