"""What the plant's operation costs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from ..arrays import Flags, Floats
from ..errors import InputError
from ..flowsheet import Flowsheet
from ..loading import GivenFlowsheet, load
from ..results.text import Block, Summarised, bullets
from ..schema import validate
from ..span_table import SpanTable, as_records
from .accounts import CostAccounts
from .allocation import Allocation, allocate
from .figures import Estimate, estimate
from .metering import Metered
from .options import Scenario
from .retrofit import simulated_amounts
from .wording import summarise

ALL, UNLABELLED = "all", "in no regime"
_FIGURES = ["production", "cost_per_hour", "margin_per_hour", "cost", "margin"]
_IDLE = 3.0  # sigmas of production

Allocated = Callable[[Allocation], tuple[Any, Any]]  # numerators and denominators, a row per span


@dataclass(eq=False, repr=False)
class Costs(Summarised):
    """`cost` and `margin` are per `uom` of the main product. Tables by regime end with "all" the spans."""

    _books: CostAccounts
    _metered: Metered
    _table: SpanTable
    _used: Flags
    _labels: Any  # of the spans that are used
    _regimes: list[str]
    _flowsheet: Flowsheet
    _caveats: list[str]

    @property
    def currency(self) -> str:
        return self._books.model.currency

    @property
    def uom(self) -> str:
        return self._books.per[self._books.product] or "unit"

    @cached_property
    def spans(self) -> pd.DataFrame:
        """Each costed span's `regime`, `production` per hour, cost and margin, each with its `_sigma`."""
        found = self._estimate(_headline, None)
        table = _with_sigmas(found, self._table.values.index[self._used].rename("span"))
        idle = (table["production"] <= _IDLE * table["production_sigma"]).to_numpy()
        table.loc[idle, ["cost", "cost_sigma", "margin", "margin_sigma"]] = np.nan
        table.insert(0, "regime", self._labels)
        table.insert(1, "hours", self._hours if self._table.timed else np.nan)
        return table

    @cached_property
    def regimes(self) -> pd.DataFrame:
        """The same by regime, with its `share` of time, and the `cost_low` and `cost_high` of 90% of its spans."""
        found = self._estimate(_headline, self._weights)
        table, hours, members = _with_sigmas(found, self._rows), self._weights.sum(axis=1), self._weights > 0
        ranges = [self.spans["cost"][member].quantile([0.05, 0.95]) for member in members]
        table[["cost_low", "cost_high"]] = np.array(ranges)
        table["soft_share"] = found.soft_share[:, _FIGURES.index("cost")]
        head = {"spans": members.sum(axis=1), "hours": hours if self._table.timed else np.nan}
        return pd.concat([pd.DataFrame(head | {"share": hours / hours[-1]}, self._rows), table], axis=1)

    @cached_property
    def centres(self) -> pd.DataFrame:
        """By regime and work centre, once the utilities are passed on. They add up to the regime's cost."""
        return self._by_regime(_by_centre, centre=self._books.centres)

    @cached_property
    def items(self) -> pd.DataFrame:
        """By regime and bought item or overhead. They add up to the regime's cost too."""
        return self._by_regime(self._by_item, item=self._bought)

    @cached_property
    def charges(self) -> pd.DataFrame:
        """By regime, centre and item. A utility is a charge to its users, and as much of a credit to its maker."""
        table = self._by_regime(
            lambda a: (a.charges, a.production), centre=self._books.centres, item=self._books.accounts
        )
        return table[table["cost"] != 0]

    @cached_property
    def utilities(self) -> pd.DataFrame:
        """By regime and utility, the `price` that passes its maker's costs on."""
        model = self._books.model
        names = list(model.utilities)
        makers = [self._books.centres.index(utility.made_by) for utility in model.utilities.values()]
        own = len(self._bought) + np.arange(len(names))

        def price(allocation: Allocation) -> tuple[Any, Any]:
            used = allocation.used
            return -allocation.charges[:, makers, own], used.sum(axis=1)[:, own] - used[:, makers, own]

        table = self._by_regime(price, utility=names).rename(columns={"cost": "price"})
        return table.assign(per=np.array([self._books.per[name] for name in names] * len(self._rows), object))

    @property
    def cheapest(self) -> str | None:
        """None unless there are two regimes to compare."""
        return self._ranked[0] if len(self._ranked) > 1 else None

    @property
    def dearest(self) -> str | None:
        return self._ranked[-1] if len(self._ranked) > 1 else None

    @cached_property
    def gap(self) -> pd.DataFrame:
        """The dearest regime's cost less the cheapest's: in `total`, `by` item and `by` centre."""
        labels = [
            ("total", "total"),
            *(("item", n) for n in self._bought),
            *(("centre", n) for n in self._books.centres),
        ]
        index = pd.MultiIndex.from_tuples(labels, names=["by", "name"])
        if not self.cheapest:
            return pd.DataFrame(columns=["gap", "sigma"], index=index[:0], dtype=float)

        def parts(allocation: Allocation) -> tuple[Any, Any]:
            items = self._by_item(allocation)[0]
            return np.column_stack([items.sum(axis=1), items, _by_centre(allocation)[0]]), allocation.production

        weights = self._weights[[self._regimes.index(name) for name in (self._ranked[0], self._ranked[-1])]]
        found = self._estimate(parts, weights, np.array([[-1.0, 1.0]]))
        return pd.DataFrame({"gap": found.value[0], "sigma": found.sigma[0]}, index)

    @cached_property
    def scenarios(self) -> pd.DataFrame:
        """`what_if`, for each of the cost model's scenarios that can be worked out. `advice` has the others."""
        done = {name: found for name, found in self._scenarios.items() if isinstance(found, pd.DataFrame)}
        return pd.concat(done, names=["scenario"]) if done else pd.DataFrame()

    @property
    def advice(self) -> list[str]:
        refused = [f"costs.what_if.{n}: {found}" for n, found in self._scenarios.items() if isinstance(found, str)]
        resting = self.regimes["soft_share"].iloc[-1]
        assumed = [f"{resting:.0%} of the cost's variance comes from soft sensors, which are assumptions."]
        return [*self._caveats, *assumed * bool(resting > 0.5), *refused]

    def with_prices(self, prices: Mapping[str, float]) -> Self:
        """Every table anew, at other prices of items and products, or other costs of overheads."""
        scenario = self._checked({"prices": prices}, self._flowsheet)
        return replace(self, _books=self._books.repriced(scenario.prices))

    def what_if(
        self,
        *,
        prices: Mapping[str, float] | None = None,
        change: Mapping[str, float] | None = None,
        hold: Sequence[str] = (),
        flowsheet: GivenFlowsheet | None = None,
    ) -> pd.DataFrame:
        """By regime, the cost and the margins `_before` and after, and their `_change`.

        With a `change` to some variables, or another `flowsheet`, each regime is simulated before and after. The
        variables in `hold` keep the regime's mean values; they and those that change must specify the plant. The
        sigmas are then NaN: such figures err by the plant's model, of which the readings say nothing.
        """
        plant = self._flowsheet if flowsheet is None else load(flowsheet)
        scenario = self._checked({"prices": prices or {}, "change": change or {}, "hold": hold}, plant)
        repriced = self._books.repriced(scenario.prices)
        if scenario.change or flowsheet is not None:
            old, new = self._simulated(scenario, repriced, plant)
            sigma = change_sigma = np.full(new.shape, np.nan)
        else:

            def compared(amounts: Any) -> tuple[Any, Any]:
                (before, per), (after, _) = (_headline(allocate(books, amounts)) for books in (self._books, repriced))
                return np.hstack([before, after, after - before]), np.tile(per, 3)

            found = estimate(self._metered, compared, self._weights)
            (old, new, _), (_, sigma, change_sigma) = np.hsplit(found.value, 3), np.hsplit(found.sigma, 3)
        parts = {"_before": old, "": new, "_sigma": sigma, "_change": new - old, "_change_sigma": change_sigma}
        columns = {
            name + ending: part[:, _FIGURES.index(name)]
            for name in ("cost", "margin", "margin_per_hour")
            for ending, part in parts.items()
        }
        return pd.DataFrame(columns, self._rows)

    def to_dict(self) -> dict[str, Any]:
        tables = ("regimes", "centres", "items", "charges", "utilities", "gap", "scenarios", "spans")
        head = {"currency": self.currency, "uom": self.uom, "product": self._books.product}
        return {
            **head,
            "prices": {
                name: {"price": p, "per": self._books.per.get(name, "h")} for name, p in self._books.prices.items()
            },
            **{name: as_records(getattr(self, name)) for name in tables},
            "cheapest": self.cheapest,
            "dearest": self.dearest,
            "advice": self.advice,
        }

    def _estimate(self, ratio: Allocated, weights: Floats | None, contrast: Any = None) -> Estimate:
        return estimate(self._metered, lambda amounts: ratio(allocate(self._books, amounts)), weights, contrast)

    @cached_property
    def _ranked(self) -> list[str]:
        costs = self.regimes["cost"].drop([ALL, UNLABELLED], errors="ignore").dropna()
        return list(costs.sort_values(kind="stable").index)

    @np.errstate(all="ignore")
    def _simulated(self, scenario: Scenario, repriced: CostAccounts, plant: Flowsheet) -> list[Floats]:
        """The headline figures by regime, before and after."""
        weights, values = self._weights[:-1] if self._regimes else self._weights, self._table.values[self._used]
        cases = simulated_amounts(self._books, (self._flowsheet, plant), scenario, values, weights, list(self._rows))
        weights = np.vstack([np.eye(len(weights)), weights.sum(axis=1)])[-len(self._rows) :]
        sums = map(_headline, map(allocate, (self._books, repriced), cases))
        return [weights @ above / np.where(weights @ below > 0, weights @ below, np.nan) for above, below in sums]

    def _checked(self, keys: Mapping[str, Any], flowsheet: Flowsheet) -> Scenario:
        scenario = validate(Scenario, keys, "what_if")
        if problems := self._books.faults_in("what_if", scenario, flowsheet):
            raise InputError(*problems)
        return scenario

    @cached_property
    def _scenarios(self) -> dict[str, pd.DataFrame | str]:
        found: dict[str, pd.DataFrame | str] = {}
        for name, scenario in self._books.model.what_if.items():
            try:
                found[name] = self.what_if(**scenario.model_dump())
            except InputError as error:
                found[name] = " ".join(error.problems)
        return found

    @property
    def _bought(self) -> list[str]:
        return [*self._books.model.items, *self._books.model.overheads]

    @property
    def _hours(self) -> Floats:
        return np.asarray(self._table.hours)[self._used]

    @property
    def _rows(self) -> "pd.Index[str]":
        return pd.Index([*self._regimes, ALL], name="regime")

    @cached_property
    def _weights(self) -> Floats:
        return np.vstack([*((self._labels == name) * self._hours for name in self._regimes), self._hours])

    def _by_item(self, allocation: Allocation) -> tuple[Any, Any]:
        return allocation.charges.sum(axis=1)[:, : len(self._bought)], allocation.production

    def _by_regime(self, ratio: Allocated, **levels: list[str]) -> pd.DataFrame:
        index = pd.MultiIndex.from_product([list(self._rows), *levels.values()], names=["regime", *levels])
        if not len(index):
            return pd.DataFrame(columns=["cost", "sigma"], index=index, dtype=float)
        found = self._estimate(ratio, self._weights)
        return pd.DataFrame({"cost": found.value.ravel(), "sigma": found.sigma.ravel()}, index)

    def _blocks(self) -> list[Block]:
        return [*self._findings(), bullets("Advice", self.advice)]

    def _findings(self) -> list[Block]:
        return summarise(self)


def _headline(allocation: Allocation) -> tuple[Any, Any]:
    cost, made = allocation.charges.sum(axis=(1, 2)), allocation.production
    margin, hour = allocation.revenue - cost, np.ones_like(cost)
    return np.column_stack([made, cost, margin, cost, margin]), np.column_stack([hour, hour, hour, made, made])


def _by_centre(allocation: Allocation) -> tuple[Any, Any]:
    left, gross = allocation.charges.sum(axis=2), np.abs(allocation.charges).sum(axis=2)
    return np.where(np.abs(left) > 1e-12 * gross, left, 0), allocation.production  # a maker keeps only rounding


def _with_sigmas(found: Estimate, index: "pd.Index[Any]") -> pd.DataFrame:
    columns: dict[str, Any] = {}
    for at, name in enumerate(_FIGURES):
        columns |= {name: found.value[:, at], f"{name}_sigma": found.sigma[:, at]}
    return pd.DataFrame(columns, index)
