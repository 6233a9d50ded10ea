"""What the plant's operation costs: the tables that `find_costs` returns, each worked out when it is first used."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ..arrays import Flags, Floats, Objects
from ..errors import InputError
from ..flowsheet import Flowsheet
from ..loading import GivenFlowsheet, load
from ..records import MOSTLY_ASSUMED
from ..results.text import Block, Summarised, bullets
from ..schema import validate
from ..span_table import SpanTable, as_records
from . import ratios
from .accounts import CostAccounts
from .allocation import RealOrComplex
from .amounts import ReconciledAmounts
from .figures import CostFigures, figures_by_group, figures_by_span
from .options import Scenario
from .ratios import HEADLINE_FIGURES, FigureRatio
from .retrofit import simulate_amounts
from .what_if import CostComparison, compare_prices, compare_simulations
from .wording import CostSummaryInputs, summarise_costs

ALL = "all"  # the last row of a table by regime, which is for all spans together
UNLABELLED = "in no regime"

# A production within this many sigmas of zero may be none at all, and a cost per unit of it would be noise.
_IDLE_SIGMAS = 3.0
_RANGE_QUANTILES = (0.05, 0.95)  # 90% of a regime's spans lie between them


class _ScenarioOutcomes(NamedTuple):
    """What came of the cost model's scenarios."""

    tables: dict[str, pd.DataFrame]  # by name, for those that could be worked out
    refusals: list[str]  # a sentence for each of the others


@dataclass(eq=False, repr=False)
class Costs(Summarised):
    """The costs and margins of a plant, by span, regime, work centre and item.

    `find_costs` makes it, and a `Run` has it as `costs`. Print it for a summary.

    A `cost` or a `margin` is in the `currency` per `uom` of the main product, which is the first of the cost model.
    A regime's figure is its money over its product, weighted by time. Each table by regime ends with the regime
    "all", for all spans together. A sigma is one standard deviation from the sensors' errors; prices count as exact.

    Attributes
    ----------
    spans, regimes : DataFrame
        Production, cost and margin.
    centres, items, charges : DataFrame
        Each regime's cost by work centre, by item, and by both.
    utilities : DataFrame
        The internal prices.
    cheapest, dearest : str or None
        The regimes with the lowest and the highest cost.
    gap : DataFrame
        Why those two differ.
    scenarios : DataFrame
        The cost model's `what_if` section, worked out.
    currency, uom : str
        The units of money and of the main product.
    advice : list of str
        What the costs leave out or rest on.
    """

    _accounts: CostAccounts
    _amounts: ReconciledAmounts  # of the costed spans
    _table: SpanTable  # of all spans
    _is_costed: Flags  # (all spans,)
    _labels: Objects  # (costed spans,): each one's regime
    _regime_names: list[str]  # in the order of the tables, without ALL; empty if no regimes were given
    _flowsheet: Flowsheet
    _caveats: list[str]  # the advice that does not depend on the prices

    @property
    def currency(self) -> str:
        """The unit of money.

        Returns
        -------
        str
            As the cost model names it.
        """
        return self._accounts.model.currency

    @property
    def uom(self) -> str:
        """The unit of the main product that costs and margins are per.

        Returns
        -------
        str
            Such as "t". It is "unit" if neither the cost model nor the flowsheet gives one.
        """
        return self._accounts.priced_units[self._accounts.main_product] or "unit"

    @cached_property
    def spans(self) -> pd.DataFrame:
        """The figures of each span that could be costed.

        Returns
        -------
        DataFrame
            Indexed by `span`. It has the `regime` and the `hours` (NaN unless all spans have times), then
            `production` per hour, `cost_per_hour`, `margin_per_hour`, `cost` and `margin`, each with its `_sigma`.
            The last two are NaN if the production cannot be told from zero. Margins are NaN if a product has no price.
        """
        figures = figures_by_span(self._amounts, partial(ratios.headline_figures, self._accounts))
        table = _headline_table(figures, self._table.values.index[self._is_costed].rename("span"))
        is_idle = (table["production"] <= _IDLE_SIGMAS * table["production_sigma"]).to_numpy()
        table.loc[is_idle, ["cost", "cost_sigma", "margin", "margin_sigma"]] = np.nan
        table.insert(0, "regime", self._labels)
        table.insert(1, "hours", self._hours if self._table.timed else np.nan)
        return table

    @cached_property
    def regimes(self) -> pd.DataFrame:
        """The figures of each regime, and of all spans together.

        Returns
        -------
        DataFrame
            Indexed by `regime`. It has the number of `spans`, their `hours` and their `share` of the time, then the
            same figures and sigmas as the table `spans`. 90% of the spans have a cost between `cost_low` and
            `cost_high`. `soft_share` is the share of the cost's variance that comes from soft sensors.
        """
        is_member = self._weights > 0
        hours = self._weights.sum(axis=1)
        extent = {
            "spans": is_member.sum(axis=1),
            "hours": hours if self._table.timed else np.nan,
            "share": hours / hours[-1],
        }
        figures = figures_by_group(self._amounts, partial(ratios.headline_figures, self._accounts), self._weights)
        table = _headline_table(figures, self._regime_index)
        ranges = [self.spans["cost"][members].quantile(list(_RANGE_QUANTILES)) for members in is_member]
        table[["cost_low", "cost_high"]] = np.array(ranges)
        table["soft_share"] = figures.soft_share[:, HEADLINE_FIGURES.index("cost")]
        return pd.concat([pd.DataFrame(extent, self._regime_index), table], axis=1)

    @cached_property
    def centres(self) -> pd.DataFrame:
        """The cost of each work centre, once the utilities are passed on.

        Returns
        -------
        DataFrame
            Indexed by `regime` and `centre`, with the `cost` and its `sigma`. The costs add up to the regime's.
        """
        return self._table_by_regime(ratios.cost_by_centre, centre=self._accounts.centres)

    @cached_property
    def items(self) -> pd.DataFrame:
        """The cost of each bought item and each overhead.

        Returns
        -------
        DataFrame
            Indexed by `regime` and `item`, with the `cost` and its `sigma`. The costs add up to the regime's.
        """
        return self._table_by_regime(ratios.cost_by_item, item=self._accounts.external)

    @cached_property
    def charges(self) -> pd.DataFrame:
        """What each work centre is charged for each item, overhead and utility.

        Returns
        -------
        DataFrame
            Indexed by `regime`, `centre` and `item`, with the `cost` and its `sigma`. Charges of zero are left out.
            A utility is a charge to its users, and as much of a credit to its maker.
        """
        accounts = self._accounts
        table = self._table_by_regime(ratios.cost_by_centre_and_item, centre=accounts.centres, item=accounts.chargeable)
        return table[table["cost"] != 0]

    @cached_property
    def utilities(self) -> pd.DataFrame:
        """The price of each utility that passes all its maker's costs on.

        Returns
        -------
        DataFrame
            Indexed by `regime` and `utility`, with the `price`, its `sigma`, and the unit that it is `per`.
        """
        names = list(self._accounts.model.utilities)
        table = self._table_by_regime(ratios.utility_prices, utility=names).rename(columns={"cost": "price"})
        units = np.array([self._accounts.priced_units[name] for name in names], object)
        return table.assign(per=np.tile(units, len(self._regime_index)))

    @property
    def cheapest(self) -> str | None:
        """The regime with the lowest cost.

        Returns
        -------
        str or None
            None unless there are two regimes to compare.
        """
        return self._regimes_by_cost[0] if len(self._regimes_by_cost) > 1 else None

    @property
    def dearest(self) -> str | None:
        """The regime with the highest cost.

        Returns
        -------
        str or None
            None unless there are two regimes to compare.
        """
        return self._regimes_by_cost[-1] if len(self._regimes_by_cost) > 1 else None

    @cached_property
    def gap(self) -> pd.DataFrame:
        """The cost of the dearest regime less that of the cheapest.

        Returns
        -------
        DataFrame
            Indexed by `by` ("total", "item" or "centre") and `name`, with the `gap` and its `sigma`. The items add up
            to the total, and so do the centres. It is empty unless there are two regimes to compare.
        """
        labels = [("total", "total")]
        labels += [("item", name) for name in self._accounts.external]
        labels += [("centre", name) for name in self._accounts.centres]
        index = pd.MultiIndex.from_tuples(labels, names=["by", "name"])
        if not self.cheapest:
            return pd.DataFrame(columns=["gap", "sigma"], index=index[:0], dtype=float)

        cheapest_row = self._regime_names.index(self._regimes_by_cost[0])
        dearest_row = self._regime_names.index(self._regimes_by_cost[-1])
        figures = figures_by_group(
            self._amounts,
            partial(ratios.cost_breakdown, self._accounts),
            weights=self._weights[[cheapest_row, dearest_row]],
            contrast=np.array([[-1.0, 1.0]]),
        )
        return pd.DataFrame({"gap": figures.value[0], "sigma": figures.sigma[0]}, index)

    @cached_property
    def scenarios(self) -> pd.DataFrame:
        """Each scenario of the cost model that can be worked out. `advice` says why any other cannot.

        Returns
        -------
        DataFrame
            Indexed by `scenario` and `regime`, with the columns of `what_if`. It is empty if there are none.
        """
        tables = self._scenario_outcomes.tables
        return pd.concat(tables, names=["scenario"]) if tables else pd.DataFrame()

    @property
    def advice(self) -> list[str]:
        """What the costs leave out or rest on, and why any scenario was refused.

        Returns
        -------
        list of str
            Whole sentences.
        """
        advice = list(self._caveats)
        soft_share = self.regimes["soft_share"].iloc[-1]
        if soft_share > MOSTLY_ASSUMED:
            advice.append(f"{soft_share:.0%} of the cost's variance comes from soft sensors, which are assumptions.")
        return advice + self._scenario_outcomes.refusals

    def with_prices(self, prices: Mapping[str, float]) -> Self:
        """Return the costs of the same spans at other prices.

        Parameters
        ----------
        prices : dict of str to float
            New prices of items and products, or new costs per hour of overheads. The others stay as they are.

        Returns
        -------
        Costs
            A new object, with every table at those prices.

        Raises
        ------
        InputError
            If a name is not that of an item, a product or an overhead.
        """
        scenario = self._check_scenario({"prices": prices}, self._flowsheet)
        return replace(self, _accounts=self._accounts.with_prices(scenario.prices))

    def what_if(
        self,
        *,
        prices: Mapping[str, float] | None = None,
        change: Mapping[str, float] | None = None,
        hold: Sequence[str] = (),
        flowsheet: GivenFlowsheet | None = None,
    ) -> pd.DataFrame:
        """Compare each regime before and after a change of prices, of the plant, or of both.

        With a `change` or another `flowsheet`, each regime is simulated before and after. The sigmas are then NaN:
        such figures err by the plant's model, of which the readings say nothing.

        Parameters
        ----------
        prices : dict of str to float, optional
            New prices of items and products, or new costs per hour of overheads.
        change : dict of str to float, optional
            Variables that take a new value, in the flowsheet's units of measure.
        hold : list of str, default ()
            Variables that keep each regime's mean value in the simulations. They and those in `change` must specify
            the plant.
        flowsheet : Flowsheet, str or path, optional
            The plant after the change. By default it is the same plant.

        Returns
        -------
        DataFrame
            Indexed by `regime`. It has `cost_before`, then the new `cost` and its `cost_sigma`, then `cost_change` and
            `cost_change_sigma`. The same five columns follow for `margin`, and for `margin_per_hour`.

        Raises
        ------
        InputError
            If a name is unknown, or the plant cannot be simulated with those variables.
        """
        new_flowsheet = self._flowsheet if flowsheet is None else load(flowsheet)
        keys = {"prices": prices or {}, "change": change or {}, "hold": hold}
        scenario = self._check_scenario(keys, new_flowsheet)
        new_accounts = self._accounts.with_prices(scenario.prices)
        if scenario.change or flowsheet is not None:
            comparison = self._compare_by_simulation(scenario, new_accounts, new_flowsheet)
        else:
            comparison = compare_prices(self._accounts, new_accounts, self._amounts, self._weights)
        return comparison.to_table(self._regime_index)

    def to_dict(self) -> dict[str, Any]:
        """Return the costs as plain data, which can be written as JSON.

        Returns
        -------
        dict
            It has `currency`, `uom`, the main `product`, the `prices`, each table as a list of rows, `cheapest`,
            `dearest` and `advice`. What is unknown is None.
        """
        prices = {}
        for name, price in self._accounts.prices.items():
            # Only an overhead has no priced unit, and its cost is per hour.
            prices[name] = {"price": price, "per": self._accounts.priced_units.get(name, "h")}
        return {
            "currency": self.currency,
            "uom": self.uom,
            "product": self._accounts.main_product,
            "prices": prices,
            "regimes": as_records(self.regimes),
            "centres": as_records(self.centres),
            "items": as_records(self.items),
            "charges": as_records(self.charges),
            "utilities": as_records(self.utilities),
            "gap": as_records(self.gap),
            "scenarios": as_records(self.scenarios),
            "spans": as_records(self.spans),
            "cheapest": self.cheapest,
            "dearest": self.dearest,
            "advice": self.advice,
        }

    @property
    def _hours(self) -> Floats:
        """Each costed span's length, of shape (costed spans,). It is 1 for all, unless all have times."""
        return np.asarray(self._table.hours)[self._is_costed]

    @property
    def _regime_index(self) -> "pd.Index[str]":
        return pd.Index([*self._regime_names, ALL], name="regime")

    @cached_property
    def _weights(self) -> Floats:
        """Each span's hours in each row of `_regime_index`, of shape (regimes + 1, costed spans)."""
        hours = self._hours
        by_regime = [np.where(self._labels == name, hours, 0.0) for name in self._regime_names]
        return np.vstack([*by_regime, hours])

    @cached_property
    def _regimes_by_cost(self) -> list[str]:
        """The regimes that have a cost, the cheapest first."""
        costs = self.regimes["cost"].drop([ALL, UNLABELLED], errors="ignore").dropna()
        return list(costs.sort_values(kind="stable").index)

    def _table_by_regime(
        self, ratio: Callable[[CostAccounts, RealOrComplex], FigureRatio], **levels: list[str]
    ) -> pd.DataFrame:
        """Tabulate a function of `ratios` by regime. `levels` name its figures, as further levels of the index."""
        index = pd.MultiIndex.from_product([list(self._regime_index), *levels.values()], names=["regime", *levels])
        if not len(index):
            return pd.DataFrame(columns=["cost", "sigma"], index=index, dtype=float)
        figures = figures_by_group(self._amounts, partial(ratio, self._accounts), self._weights)
        return pd.DataFrame({"cost": figures.value.ravel(), "sigma": figures.sigma.ravel()}, index)

    def _check_scenario(self, keys: Mapping[str, Any], flowsheet: Flowsheet) -> Scenario:
        """Return a caller's arguments as a scenario, or raise an InputError."""
        scenario = validate(Scenario, keys, "what_if")
        problems = self._accounts.scenario_problems("what_if", scenario, flowsheet)
        if problems:
            raise InputError(*problems)
        return scenario

    def _compare_by_simulation(
        self, scenario: Scenario, new_accounts: CostAccounts, new_flowsheet: Flowsheet
    ) -> CostComparison:
        """Simulate each regime before and after. The row for all spans combines the regimes by their hours."""
        if self._regime_names:
            span_hours = self._weights[:-1]
            hours_by_regime = dict(zip(self._regime_names, span_hours, strict=True))
            regime_weights = np.vstack([np.eye(len(span_hours)), span_hours.sum(axis=1)])
        else:
            # All spans together are simulated as one regime.
            hours_by_regime = {ALL: self._hours}
            regime_weights = self._weights.sum(axis=1, keepdims=True)
        amounts = simulate_amounts(
            self._accounts,
            scenario,
            old_flowsheet=self._flowsheet,
            new_flowsheet=new_flowsheet,
            values=self._table.values[self._is_costed],
            hours_by_regime=hours_by_regime,
        )
        return compare_simulations(self._accounts, new_accounts, amounts, regime_weights)

    @cached_property
    def _scenario_outcomes(self) -> _ScenarioOutcomes:
        outcomes = _ScenarioOutcomes(tables={}, refusals=[])
        for name, scenario in self._accounts.model.what_if.items():
            try:
                outcomes.tables[name] = self.what_if(**scenario.model_dump())
            except InputError as error:
                outcomes.refusals.append(f"costs.what_if.{name}: {' '.join(error.problems)}")
        return outcomes

    def _blocks(self) -> list[Block]:
        return [*self._findings(), bullets("Advice", self.advice)]

    def _findings(self) -> list[Block]:
        inputs = CostSummaryInputs(
            product=self._accounts.main_product,
            span_count=len(self.spans),
            overheads=self._accounts.model.overheads,
            currency=self.currency,
            uom=self.uom,
            cheapest=self.cheapest,
            dearest=self.dearest,
            regimes=self.regimes,
            items=self.items,
            centres=self.centres,
            gap=self.gap,
            scenarios=self.scenarios,
        )
        return summarise_costs(inputs)


def _headline_table(figures: CostFigures, index: "pd.Index[Any]") -> pd.DataFrame:
    """Return a column for each of the `HEADLINE_FIGURES`, each followed by its sigma."""
    columns = {}
    for position, name in enumerate(HEADLINE_FIGURES):
        columns[name] = figures.value[:, position]
        columns[f"{name}_sigma"] = figures.sigma[:, position]
    return pd.DataFrame(columns, index)
