"""A cost model checked against a flowsheet: which amounts it needs, and where each is booked."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

from ..errors import InputError, did_you_mean, listing
from ..flowsheet import Flowsheet, compiled_of, plant_of
from ..model.expressions import ExpressionError, names_in, parse_value
from ..span_table import names_of
from ..uom import UomError, convert
from .options import DIRECT, Carried, Consumed, CostModel, Scenario

WHOLE = "plant"
_KPI = "cost amount {}"


class Entry(NamedTuple):
    """`factor` times the `expression`, or alone if there is none, is an amount per hour."""

    account: str  # the item, utility, product or overhead
    centre: str | None
    expression: str | None
    factor: float
    place: str


@dataclass(frozen=True)
class CostAccounts:
    model: CostModel
    centres: list[str]
    entries: list[Entry]
    per: dict[str, str | None]  # each account's unit
    prices: dict[str, float | None]  # an overhead's is its cost
    advice: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, model: CostModel, flowsheet: Flowsheet) -> Self:
        """An InputError has every mistake."""
        clerk = _Clerk(model, flowsheet)
        prices = {name: account.price for group in (model.items, model.products) for name, account in group.items()}
        prices |= {name: overhead.cost for name, overhead in model.overheads.items()}
        books = cls(model, list(clerk.centres), clerk.entries, clerk.per, prices, clerk.advice)
        for name, scenario in model.what_if.items():
            clerk.problems += books.faults_in(f"costs.what_if.{name}", scenario, flowsheet)
        if clerk.problems:
            raise InputError(*list(dict.fromkeys(clerk.problems))[:100])
        return books

    @property
    def accounts(self) -> list[str]:
        """Whatever a centre can be charged with."""
        return [*self.model.items, *self.model.overheads, *self.model.utilities]

    @property
    def product(self) -> str:
        return next(iter(self.model.products))

    def faults_in(self, place: str, scenario: Scenario, flowsheet: Flowsheet) -> list[str]:
        known = names_of(flowsheet)
        return [
            *(
                f"{place}.prices: " + _unknown("bought item, product or overhead", name, self.prices)
                for name in scenario.prices
                if name not in self.prices
            ),
            *(
                f"{place}: " + _unknown("variable", name, known)
                for name in (*scenario.hold, *scenario.change)
                if name not in known
            ),
        ]

    def repriced(self, prices: Mapping[str, float]) -> Self:
        return replace(self, prices=self.prices | dict(prices))

    def metering(self, flowsheet: Flowsheet) -> tuple[Flowsheet, list[str | None]]:
        """A copy of the flowsheet with the amounts as KPIs, and each entry's KPI."""
        copy, names = flowsheet.copy(), dict[str | None, str]()
        for entry in self.entries:
            if entry.expression and entry.expression not in names:
                names[entry.expression] = _KPI.format(len(names))
                compiled_of(copy).section("kpis")[names[entry.expression]] = entry.expression
        try:
            plant_of(copy)  # which checks it
        except InputError as error:
            places = {f"kpis.{names[e.expression]}:": f"{e.place}:" for e in self.entries if e.expression}
            split = (problem.partition(":") for problem in error.problems)
            raise InputError(*(places.get(at + colon, at + colon) + rest for at, colon, rest in split)) from None
        return copy, [names.get(entry.expression) for entry in self.entries]


class _Clerk:
    """Turns each account into entries."""

    def __init__(self, model: CostModel, flowsheet: Flowsheet) -> None:
        self.units, self.flowsheet, self.known = plant_of(flowsheet).document.units, flowsheet, names_of(flowsheet)
        self.centres = model.centres or {WHOLE: list(self.units)}
        self.entries, self.problems, self.advice = list[Entry](), list[str](), list[str]()
        self.per, self.centre_of = dict[str, str | None](), dict[str, str]()
        for centre, units in self.centres.items():
            for unit in units:
                if unit not in self.units:
                    self.problems.append(f"costs.centres.{centre}: " + _unknown("unit", unit, self.units))
                elif self.centre_of.setdefault(unit, centre) != centre:
                    self.problems.append(f"costs.centres.{centre}: '{unit}' is in '{self.centre_of[unit]}'. Keep one.")
        names = [DIRECT, *model.items, *model.utilities, *model.overheads, *model.products]
        if twice := sorted({name for name in names if names.count(name) > 1}):
            self.problems.append(f"costs: the name {listing(twice)} stands for two things. Rename one.")
        if not (model.items or model.overheads):
            self.problems.append("costs: nothing costs anything. Add `items` or `overheads`.")
        for name, item in model.items.items():
            self._consumed(f"costs.items.{name}", name, item)
        for name, utility in model.utilities.items():
            self._consumed(f"costs.utilities.{name}", name, utility)
        for name, product in model.products.items():
            place, written = f"costs.products.{name}", [(None, product.amount)] if product.amount else []
            self._book(place, name, product, [*self._carried(product, place, False), *written])
        self._check_drivers(model)
        self._check_makers(model)
        if not self.problems:
            self._convert(model)

    def _consumed(self, place: str, name: str, account: Consumed) -> None:
        parts: list[tuple[str | None, str]] = [*self._carried(account, place, True), *account.amounts.items()]
        for unit in account.energy:
            if part := next((part for part in ("power", "duty") if f"{unit}.{part}" in self.known), None):
                parts.append((self._centre(f"{place}.energy", unit), f"`{unit}`.{part}"))
            else:
                driven = [other for other in self.units if {f"{other}.power", f"{other}.duty"} & self.known.keys()]
                self.problems.append(f"{place}.energy: " + _unknown("unit with a power or a duty", unit, driven))
        self._book(place, name, account, parts)

    def _carried(self, account: Carried, place: str, charged: bool) -> list[tuple[str | None, str]]:
        parts = []
        if account.component and (account.quantity != "flow" or not account.streams):
            self.problems.append(f"{place}: a `component` is a part of the flow of `streams`. Give no `quantity`.")
        for stream in dict.fromkeys(account.streams):
            ends = [
                name for side in ("inlets", "outlets") for name, u in self.units.items() if stream in getattr(u, side)
            ]
            if not ends:
                streams = plant_of(self.flowsheet).topology.streams
                self.problems.append(f"{place}.streams: " + _unknown("stream", stream, streams))
                continue
            share = f"*`{stream}`.fraction[{account.component}]" if account.component else ""
            centre = self._centre(f"{place}.streams", ends[0]) if charged else None
            parts.append((centre, f"`{stream}`.`{account.quantity}`{share}"))
        return parts

    def _centre(self, place: str, unit: str) -> str | None:
        if unit not in self.centre_of:
            self.problems.append(f"{place}: unit '{unit}' is in no work centre. Add it to one under `centres`.")
        return self.centre_of.get(unit)

    def _book(self, place: str, name: str, account: Carried | None, parts: Iterable[tuple[str | None, str]]) -> None:
        if account and not any(getattr(account, key, None) for key in ("streams", "energy", "amounts", "amount")):
            keys = "`streams`, `energy` or `amounts`" if isinstance(account, Consumed) else "`streams` or an `amount`"
            self.problems.append(f"{place}: it has no amount. Give {keys}.")
        for centre, text in parts:
            if centre is not None and centre not in self.centres:
                self.problems.append(f"{place}: " + _unknown("work centre", centre, self.centres))
            try:
                node = text if text in self.known else parse_value(text)
            except ExpressionError as error:
                self.problems.append(f"{place}: {error}")
                continue
            if isinstance(node, float) and node < 0 and account is None:
                self.problems.append(f"{place}: a share of {node:g} is negative. Give 0 or more.")
            expression, factor = (None, node) if isinstance(node, float) else (text, 1.0)
            self.entries.append(Entry(name, centre, expression, factor, place))

    def _check_drivers(self, model: CostModel) -> None:
        drivers = [DIRECT, *model.items, *model.utilities]
        for name, overhead in model.overheads.items():
            place = f"costs.overheads.{name}.driver"
            if isinstance(overhead.driver, dict):
                self._book(place, name, None, overhead.driver.items())
            elif overhead.driver not in drivers:
                self.problems.append(f"{place}: " + _unknown("item or utility", overhead.driver, drivers))

    def _check_makers(self, model: CostModel) -> None:
        made: dict[str, str] = {}
        for name, utility in model.utilities.items():
            place = f"costs.utilities.{name}.made_by"
            if utility.made_by not in self.centres:
                self.problems.append(f"{place}: " + _unknown("work centre", utility.made_by, self.centres))
            elif made.setdefault(utility.made_by, name) != name:
                self.problems.append(f"{place}: that centre makes {made[utility.made_by]}. Give each its own centre.")
        # Costs must be able to leave the circle of service centres.
        closed = set(made.values())
        while leaving := {
            e.account for e in self.entries if e.account in closed and made.get(e.centre or "") not in closed
        }:
            closed -= leaving
        if closed and not self.problems:
            self.problems.append(
                f"costs.utilities: only their own makers use {listing(sorted(closed))}, so no price passes their "
                "costs on. Add a user among the other centres."
            )

    def _convert(self, model: CostModel) -> None:
        """Brings each rate whose unit is known to the priced unit per hour."""
        metered, _ = CostAccounts(model, [], self.entries, {}, {}).metering(self.flowsheet)
        uoms, accounts = names_of(metered), {**model.items, **model.utilities, **model.products}
        self.per = {name: account.per for name, account in accounts.items()}
        for at, entry in enumerate(self.entries):
            if entry.expression is None or (account := accounts.get(entry.account)) is None:
                continue
            node = entry.expression if entry.expression in uoms else parse_value(entry.expression)
            rates = [uom for name in names_in(node) if (uom := uoms.get(name))]
            is_part = bool(account.component) and entry.expression.endswith(f"`.fraction[{account.component}]")
            if rates and (isinstance(node, str) or is_part):
                per = self.per[entry.account] = self.per[entry.account] or _amount_in(rates[0])
                try:
                    self.entries[at] = entry._replace(factor=convert(rates[0], f"({per})/h").factor)
                except UomError:
                    wanted = f"{per} per hour" if per else "an amount per hour"
                    self.problems.append(f"{entry.place}: {rates[0]} does not convert to {wanted}. Correct `per`.")
            elif odd := [uom for uom in rates if _is_other_than_hourly(uom)]:
                self.advice.append(f"{entry.place} is taken as per hour, though it uses a rate in {odd[0]}. Check it.")


def _amount_in(rate: str) -> str | None:
    """t for t/d, and MWh for MW."""
    for amount in (rate.partition("/")[0], f"{rate}h", "t", "klb", "m3"):
        try:
            convert(rate, f"({amount})/h")
        except UomError:
            continue
        return amount
    return None


def _is_other_than_hourly(uom: str) -> bool:
    return (amount := _amount_in(uom)) is not None and abs(convert(uom, f"({amount})/h").factor - 1) > 1e-9


def _unknown(kind: str, name: str, known: Iterable[str]) -> str:
    remedy = did_you_mean(name, known) or f" Choose from {listing(known) or 'those that you add'}."
    return f"there is no {kind} '{name[:80]}'.{remedy}"
