"""A cost model that is checked against a flowsheet: which amounts it needs, and which centre each is charged to.

An *account* is anything that the cost model names: a bought item, a utility, an overhead or a product.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from ..errors import MAX_PROBLEMS, MAX_QUOTED_NAME, InputError, did_you_mean, listing
from ..flowsheet import Flowsheet, plant_of
from ..model.expressions import ExpressionError, parse_value
from ..span_table import names_with_uom
from .options import DIRECT_COST, CarriedAmount, ConsumedAmount, CostModel, Product, Scenario
from .priced_units import convert_to_priced_units
from .terms import AmountTerm

_WHOLE_PLANT = "plant"  # the one work centre of a cost model that names none
_ENERGY_VARIABLES = ("power", "duty")  # a unit's energy is the first of these that it has


@dataclass(frozen=True)
class CostAccounts:
    """A checked cost model, as the terms to evaluate and the prices to apply."""

    model: CostModel  # as the user gave it; `prices` may differ from its prices
    centres: list[str]
    terms: list[AmountTerm]
    priced_units: dict[str, str | None]  # by item, utility and product: what a price is per; None if not known
    prices: dict[str, float | None]  # by item, product and overhead; an overhead's is its cost per hour
    advice: list[str]  # on expressions that may not be per hour

    @classmethod
    def of(cls, model: CostModel, flowsheet: Flowsheet) -> Self:
        """Check a cost model against a flowsheet, and list its terms.

        Parameters
        ----------
        model : CostModel
            The centres, accounts and scenarios.
        flowsheet : Flowsheet
            The plant whose units, streams and variables they name.

        Returns
        -------
        CostAccounts
            At the model's own prices.

        Raises
        ------
        InputError
            With all the mistakes that were found, not only the first.
        """
        builder = _AccountBuilder(model, flowsheet)
        builder.build()
        accounts = cls(
            model=model,
            centres=list(builder.centres),
            terms=builder.terms,
            priced_units=builder.priced_units,
            prices=_prices_in(model),
            advice=builder.advice,
        )
        problems = builder.problems
        for name, scenario in model.what_if.items():
            problems += accounts.scenario_problems(f"costs.what_if.{name}", scenario, flowsheet)
        if problems:
            distinct = list(dict.fromkeys(problems))
            raise InputError(*distinct[:MAX_PROBLEMS])
        return accounts

    @property
    def external(self) -> list[str]:
        """The accounts for which money leaves the plant: the bought items, then the overheads."""
        return [*self.model.items, *self.model.overheads]

    @property
    def chargeable(self) -> list[str]:
        """The accounts that a centre can be charged with: the external ones, then the utilities."""
        return [*self.external, *self.model.utilities]

    @property
    def maker_positions(self) -> list[int]:
        """For each utility, the position in `centres` of the centre that makes it."""
        return [self.centres.index(utility.made_by) for utility in self.model.utilities.values()]

    @property
    def main_product(self) -> str:
        """The product per unit of which the costs are stated."""
        return next(iter(self.model.products))

    def scenario_problems(self, place: str, scenario: Scenario, flowsheet: Flowsheet) -> list[str]:
        """Find the names in a scenario that do not exist.

        Parameters
        ----------
        place : str
            Starts each message.
        scenario : Scenario
            The prices and variables to check.
        flowsheet : Flowsheet
            The plant that must have the variables.

        Returns
        -------
        list of str
            A message for each unknown name.
        """
        variables = names_with_uom(flowsheet)
        problems = []
        for name in scenario.prices:
            if name not in self.prices:
                kind = "bought item, product or overhead"
                problems.append(_describe_unknown(f"{place}.prices", kind, name, self.prices))
        for name in (*scenario.hold, *scenario.change):
            if name not in variables:
                problems.append(_describe_unknown(place, "variable", name, variables))
        return problems

    def with_prices(self, prices: Mapping[str, float]) -> Self:
        """Return a copy in which some prices are replaced. Their names are not checked."""
        return replace(self, prices=self.prices | dict(prices))


class _WrittenAmount(NamedTuple):
    """A term before its text is parsed."""

    centre: str | None  # None for a product, or if the centre could not be found
    text: str  # a variable, an expression or a number


class _AccountBuilder:
    """Turns each account into terms. It collects the problems and goes on, so that a user sees all of them at once."""

    def __init__(self, model: CostModel, flowsheet: Flowsheet) -> None:
        self._model = model
        self._flowsheet = flowsheet
        self._units = plant_of(flowsheet).document.units
        self._variables = names_with_uom(flowsheet)
        self._centre_of_unit: dict[str, str] = {}

        self.centres = model.centres or {_WHOLE_PLANT: list(self._units)}
        self.terms: list[AmountTerm] = []
        self.priced_units: dict[str, str | None] = {}
        self.problems: list[str] = []
        self.advice: list[str] = []

    def build(self) -> None:
        """Fill `terms`, `priced_units`, `problems` and `advice`."""
        model = self._model
        self._assign_units_to_centres()
        self._check_account_names()
        for name, item in model.items.items():
            self._add_consumption(f"costs.items.{name}", name, item)
        for name, utility in model.utilities.items():
            self._add_consumption(f"costs.utilities.{name}", name, utility)
        for name, product in model.products.items():
            self._add_product(f"costs.products.{name}", name, product)
        self._add_overhead_drivers()
        utility_of_maker = self._find_makers()

        # The remaining steps need every term to be right.
        if not self.problems:
            self._check_utilities_are_passed_on(utility_of_maker)
        if not self.problems:
            converted = convert_to_priced_units(self.terms, model, self._flowsheet)
            self.terms = converted.terms
            self.priced_units = converted.priced_units
            self.problems = converted.problems
            self.advice = converted.advice

    def _assign_units_to_centres(self) -> None:
        for centre, units in self.centres.items():
            place = f"costs.centres.{centre}"
            for unit in units:
                if unit not in self._units:
                    self.problems.append(_describe_unknown(place, "unit", unit, self._units))
                    continue
                first_centre = self._centre_of_unit.setdefault(unit, centre)
                if first_centre != centre:
                    self.problems.append(f"{place}: '{unit}' is in '{first_centre}'. Keep one.")

    def _check_account_names(self) -> None:
        """Check that no two accounts share a name, and that at least one of them is a cost."""
        model = self._model
        names = [DIRECT_COST, *model.items, *model.utilities, *model.overheads, *model.products]
        repeated = sorted({name for name in names if names.count(name) > 1})
        if repeated:
            self.problems.append(f"costs: the name {listing(repeated)} stands for two things. Rename one.")
        if not (model.items or model.overheads):
            self.problems.append("costs: nothing costs anything. Add `items` or `overheads`.")

    def _add_consumption(self, place: str, name: str, account: ConsumedAmount) -> None:
        """Add the terms of an item or a utility."""
        amounts = self._stream_amounts(place, account, is_charged=True)
        amounts += [_WrittenAmount(centre, text) for centre, text in account.amounts.items()]
        amounts += self._energy_amounts(f"{place}.energy", account.energy)
        if not (account.streams or account.energy or account.amounts):
            self.problems.append(f"{place}: it has no amount. Give `streams`, `energy` or `amounts`.")
        for amount in amounts:
            self._add_term(place, name, amount)

    def _add_product(self, place: str, name: str, product: Product) -> None:
        amounts = self._stream_amounts(place, product, is_charged=False)
        if product.amount:
            amounts.append(_WrittenAmount(centre=None, text=product.amount))
        if not (product.streams or product.amount):
            self.problems.append(f"{place}: it has no amount. Give `streams` or an `amount`.")
        for amount in amounts:
            self._add_term(place, name, amount)

    def _add_overhead_drivers(self) -> None:
        """Add a term for each share that is written out. A driver that is a name needs none, and is only checked."""
        named_drivers = [DIRECT_COST, *self._model.items, *self._model.utilities]
        for name, overhead in self._model.overheads.items():
            place = f"costs.overheads.{name}.driver"
            if isinstance(overhead.driver, dict):
                for centre, share in overhead.driver.items():
                    self._add_term(place, name, _WrittenAmount(centre, share), is_share=True)
            elif overhead.driver not in named_drivers:
                self.problems.append(_describe_unknown(place, "item or utility", overhead.driver, named_drivers))

    def _stream_amounts(self, place: str, account: CarriedAmount, *, is_charged: bool) -> list[_WrittenAmount]:
        """Write an expression for each of an account's streams. It has a centre only if `is_charged`."""
        if account.component and (account.quantity != "flow" or not account.streams):
            self.problems.append(f"{place}: a `component` is a part of the flow of `streams`. Give no `quantity`.")
        amounts = []
        for stream in dict.fromkeys(account.streams):
            unit = self._unit_of_stream(stream)
            if unit is None:
                streams = plant_of(self._flowsheet).topology.streams
                self.problems.append(_describe_unknown(f"{place}.streams", "stream", stream, streams))
                continue
            text = f"`{stream}`.`{account.quantity}`"
            if account.component:
                text += f"*`{stream}`.fraction[{account.component}]"
            centre = self._find_centre(f"{place}.streams", unit) if is_charged else None
            amounts.append(_WrittenAmount(centre, text))
        return amounts

    def _unit_of_stream(self, stream: str) -> str | None:
        """Return the unit that a stream enters, or else the one that it leaves. It is None for an unknown stream."""
        entered = [name for name, unit in self._units.items() if stream in unit.inlets]
        left = [name for name, unit in self._units.items() if stream in unit.outlets]
        return next(iter(entered + left), None)

    def _energy_amounts(self, place: str, units: list[str]) -> list[_WrittenAmount]:
        """Write an expression for the power or the duty of each of some units."""
        amounts = []
        for unit in units:
            variable = self._energy_variable(unit)
            if variable:
                amounts.append(_WrittenAmount(self._find_centre(place, unit), f"`{unit}`.{variable}"))
            else:
                choices = [other for other in self._units if self._energy_variable(other)]
                self.problems.append(_describe_unknown(place, "unit with a power or a duty", unit, choices))
        return amounts

    def _energy_variable(self, unit: str) -> str | None:
        """Return "power" or "duty", whichever a unit has, or None."""
        for variable in _ENERGY_VARIABLES:
            if f"{unit}.{variable}" in self._variables:
                return variable
        return None

    def _find_centre(self, place: str, unit: str) -> str | None:
        """Return a unit's work centre. If it has none, note that as a problem."""
        if unit not in self._centre_of_unit:
            self.problems.append(f"{place}: unit '{unit}' is in no work centre. Add it to one under `centres`.")
        return self._centre_of_unit.get(unit)

    def _add_term(self, place: str, account: str, amount: _WrittenAmount, *, is_share: bool = False) -> None:
        """Parse an amount, and add it to `terms`. A share of an overhead must not be a negative number."""
        if amount.centre is not None and amount.centre not in self.centres:
            self.problems.append(_describe_unknown(place, "work centre", amount.centre, self.centres))
        try:
            node = amount.text if amount.text in self._variables else parse_value(amount.text)
        except ExpressionError as error:
            self.problems.append(f"{place}: {error}")
            return
        term = AmountTerm(account=account, centre=amount.centre, expression=amount.text, factor=1.0, place=place)
        if isinstance(node, float):
            term = term._replace(expression=None, factor=node)
            if is_share and node < 0:
                self.problems.append(f"{place}: a share of {node:g} is negative. Give 0 or more.")
        self.terms.append(term)

    def _find_makers(self) -> dict[str, str]:
        """Return the utility of each centre that makes one. A centre may make only one."""
        utility_of_maker: dict[str, str] = {}
        for name, utility in self._model.utilities.items():
            place = f"costs.utilities.{name}.made_by"
            if utility.made_by not in self.centres:
                self.problems.append(_describe_unknown(place, "work centre", utility.made_by, self.centres))
                continue
            first_utility = utility_of_maker.setdefault(utility.made_by, name)
            if first_utility != name:
                self.problems.append(f"{place}: that centre makes {first_utility}. Give each its own centre.")
        return utility_of_maker

    def _check_utilities_are_passed_on(self, utility_of_maker: dict[str, str]) -> None:
        """Check that costs can leave the circle of centres that make utilities, since no prices exist otherwise.

        All utilities start in the circle. One leaves it if it has a user that makes no utility of the circle.
        """
        circle = set(utility_of_maker.values())
        while True:
            makers = {centre for centre, utility in utility_of_maker.items() if utility in circle}
            used_outside = {term.account for term in self.terms if term.centre not in makers}
            if circle.isdisjoint(used_outside):
                break
            circle -= used_outside
        if circle:
            self.problems.append(
                f"costs.utilities: only their own makers use {listing(sorted(circle))}, so no price passes their "
                "costs on. Add a user among the other centres."
            )


def _prices_in(model: CostModel) -> dict[str, float | None]:
    """Return the price of each item and product, and the cost of each overhead."""
    prices: dict[str, float | None] = {name: item.price for name, item in model.items.items()}
    prices |= {name: product.price for name, product in model.products.items()}
    prices |= {name: overhead.cost for name, overhead in model.overheads.items()}
    return prices


def _describe_unknown(place: str, kind: str, name: str, known: Iterable[str]) -> str:
    """Say that there is no `kind` of this name, and suggest one of those that are `known`."""
    remedy = did_you_mean(name, known)
    if not remedy:
        choices = listing(known) or "those that you add"
        remedy = f" Choose from {choices}."
    return f"{place}: there is no {kind} '{name[:MAX_QUOTED_NAME]}'.{remedy}"
