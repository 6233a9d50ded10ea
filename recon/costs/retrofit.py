"""Simulates each regime before and after a change to the plant.

The plant before the change is simulated too, though it was measured. A simulation at a regime's means differs a
little from the mean of its spans, and that difference must not be taken for the effect of the change.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import InputError, listing
from ..flowsheet import Flowsheet, plant_of
from ..results.simulation import Simulation
from .accounts import CostAccounts
from .options import Scenario
from .terms import AmountTerm, add_terms_as_kpis


class SimulatedAmounts(NamedTuple):
    """The terms' amounts per hour in each regime."""

    before: Floats  # (regimes, terms)
    after: Floats  # (regimes, terms)


def simulate_amounts(
    accounts: CostAccounts,
    scenario: Scenario,
    *,
    old_flowsheet: Flowsheet,
    new_flowsheet: Flowsheet,
    values: pd.DataFrame,
    hours_by_regime: Mapping[str, Floats],
) -> SimulatedAmounts:
    """Simulate the amounts of each regime, before and after a change.

    Parameters
    ----------
    accounts : CostAccounts
        The cost model, checked against `old_flowsheet`.
    scenario : Scenario
        The variables that change, and those that are held at each regime's means. Its prices are not used here.
    old_flowsheet, new_flowsheet : Flowsheet
        The plant before and after. They are the same object if only variables change.
    values : DataFrame
        The reconciled values, with a row for each span.
    hours_by_regime : mapping of str to ndarray of shape (spans,)
        Each span's weight in each regime.

    Returns
    -------
    SimulatedAmounts
        With the regimes in the order of `hours_by_regime`.

    Raises
    ------
    InputError
        If a held variable is unobservable, a simulation is refused, or it leaves an amount undetermined.
    """
    old_plant = _AmountSimulator(accounts.terms, old_flowsheet, stage="before")
    new_terms = accounts.terms
    if new_flowsheet is not old_flowsheet:
        # Its streams may enter other centres, and have other units of measure.
        new_terms = CostAccounts.of(accounts.model, new_flowsheet).terms
    new_plant = _AmountSimulator(new_terms, new_flowsheet, stage="after")

    # A variable that changes is held at its mean before the change, if the old plant has it.
    held_names = [*scenario.hold, *(name for name in scenario.change if name in values)]
    before = np.zeros((len(hours_by_regime), len(accounts.terms)))
    after = np.zeros_like(before)
    for row, (regime, hours) in enumerate(hours_by_regime.items()):
        means = _weighted_means(values, hours)
        held = _held_values(held_names, means, regime)
        before[row] = old_plant.simulate(regime, held, means)
        after[row] = new_plant.simulate(regime, held | scenario.change, means)

    is_undetermined = (np.isnan(before) | np.isnan(after)).any(axis=0)
    if is_undetermined.any():
        places = {accounts.terms[column].place for column in np.flatnonzero(is_undetermined)}
        raise InputError(f"The simulation leaves {listing(sorted(places))} open. Add to `hold` what settles it.")
    return SimulatedAmounts(before=before, after=after)


class _AmountSimulator:
    """Simulates the terms of one plant. Each simulation starts from the solution of the one before it."""

    def __init__(self, terms: list[AmountTerm], flowsheet: Flowsheet, stage: str) -> None:
        self._terms = terms
        self._with_terms = add_terms_as_kpis(flowsheet, terms)
        self._stage = stage  # "before" or "after", for messages
        self._latest: Simulation | None = None

    def simulate(self, regime: str, specified: dict[str, float], means: "pd.Series[float]") -> list[float]:
        """Return each term's amount. A temporary stream is closed if its flow among the regime's `means` is zero."""
        flowsheet = self._with_terms.flowsheet
        is_open = {stream: bool(means.get(f"{stream}.flow", 1.0) != 0) for stream in plant_of(flowsheet).temporary}
        try:
            self._latest = flowsheet.simulate(specified, open=is_open, start=self._latest)
        except InputError as error:
            context = f"Simulating '{regime}' {self._stage} the change, with `hold`:"
            raise InputError(*(f"{context} {problem}" for problem in error.problems)) from None

        kpi_values = self._latest.kpis["value"]
        amounts = []
        for term, kpi in zip(self._terms, self._with_terms.kpis, strict=True):
            amounts.append(term.factor * kpi_values[kpi] if kpi else term.factor)
        return amounts


def _weighted_means(values: pd.DataFrame, hours: Floats) -> "pd.Series[float]":
    """Return each column's mean over time, from the spans in which it is known."""
    known_hours = values.notna().mul(hours, axis=0).sum()
    return values.mul(hours, axis=0).sum() / known_hours


def _held_values(names: list[str], means: "pd.Series[float]", regime: str) -> dict[str, float]:
    """Return the means of some variables. Raise an InputError if one is not known."""
    unknown = [name for name in names if pd.isna(means.get(name))]
    if unknown:
        raise InputError(f"{listing(unknown)} is unobservable in '{regime}', so it cannot be held. Measure it.")
    return {name: float(means[name]) for name in names}
