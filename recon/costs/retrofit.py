"""Simulates each regime before and after a change to the plant."""

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import InputError, listing
from ..flowsheet import Flowsheet, plant_of
from ..results.simulation import Simulation
from .accounts import CostAccounts
from .options import Scenario


def simulated_amounts(
    books: CostAccounts,
    plants: tuple[Flowsheet, Flowsheet],
    scenario: Scenario,
    values: pd.DataFrame,
    weights: Floats,
    regimes: list[str],
) -> tuple[Floats, Floats]:
    """The amounts before and after, with a row for each row of `weights`.

    Both are simulated, so that what a regime's mean leaves out is not taken for the effect of the change.
    """
    old, new = plants
    unchanged = (books, *books.metering(old))
    rebooked = CostAccounts.of(books.model, new) if new is not old else books
    cases = unchanged, (rebooked, *rebooked.metering(new)) if new is not old else unchanged
    amounts, last = np.zeros((2, len(weights), len(books.entries))), list[Simulation | None]([None, None])
    for row, (regime, hours) in enumerate(zip(regimes, weights, strict=False)):
        means = values.mul(hours, axis=0).sum() / values.notna().mul(hours, axis=0).sum()
        held = [*scenario.hold, *(name for name in scenario.change if name in values)]
        if unknown := [name for name in held if pd.isna(means.get(name))]:
            raise InputError(f"{listing(unknown)} is unobservable in '{regime}', so it cannot be held. Measure it.")
        base = {name: float(means[name]) for name in held}
        for at, (case, plant, kpis) in enumerate(cases):
            is_open = {stream: bool(means.get(f"{stream}.flow", 1.0) != 0) for stream in plant_of(plant).temporary}
            try:
                last[at] = done = plant.simulate(base | scenario.change if at else base, open=is_open, start=last[at])
            except InputError as error:
                stage = f"Simulating '{regime}' {'after' if at else 'before'} the change, with `hold`:"
                raise InputError(*(f"{stage} {problem}" for problem in error.problems)) from None
            rates = done.kpis["value"]
            amounts[at, row] = [
                e.factor * (rates[kpi] if kpi else 1.0) for e, kpi in zip(case.entries, kpis, strict=True)
            ]
    if np.isnan(amounts).any():
        places = {
            entry.place for entry, lost in zip(books.entries, np.isnan(amounts.sum(axis=(0, 1))), strict=True) if lost
        }
        raise InputError(f"The simulation leaves {listing(sorted(places))} open. Add to `hold` what settles it.")
    return amounts[0], amounts[1]
