"""Example plants, written with the public API."""

from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from recon import Flowsheet

from . import coal_boiler, cooling_water


class Example(NamedTuple):
    flowsheet: Callable[[], Flowsheet]
    summary: str
    simulated_history: Callable[[], pd.DataFrame] | None = None


BUILT_IN = {
    "coal_boiler": Example(coal_boiler.flowsheet, "A real power plant's water balance and twin sensors"),
    "cooling_water": Example(cooling_water.flowsheet, "Two exchangers in parallel", cooling_water.simulated_history),
}
