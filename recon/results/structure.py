"""What a flowsheet's sensors can and cannot tell, before any data."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from ..errors import listing
from .text import Block, Summarised, bullets, counted


class BlindSpot(NamedTuple):
    """Unobservable variables, and a smallest set of them whose measurement would reveal them all."""

    variables: list[str]
    measure: list[str]


@dataclass(frozen=True, repr=False, eq=False)
class Check(Summarised):
    name: str
    redundancy: int
    variables: pd.DataFrame  # class
    sensors: pd.DataFrame  # measures, class
    kpis: pd.DataFrame  # class
    blind_spots: list[BlindSpot]
    dependent_equations: list[str]
    warnings: list[str]
    needs_soft: list[str]  # variables that only the soft sensors make observable
    equivalent_sensors: list[list[str]]  # groups, with any leaks, that no test can tell apart
    feeds: list[str]
    products: list[str]

    def to_dict(self) -> dict[str, Any]:
        """As `recon check --json` prints it."""
        tables = {key: value.to_dict("index") for key, value in vars(self).items() if isinstance(value, pd.DataFrame)}
        return vars(self) | tables | {"blind_spots": [spot._asdict() for spot in self.blind_spots]}

    def _blocks(self) -> list[Block]:
        classes = ", ".join(f"{count:,} {word}" for word, count in self.variables["class"].value_counts().items())
        unchecked = self.sensors.index[self.sensors["class"] == "nonredundant"]
        spots = [
            f"{listing(spot.variables)}. {counted(len(spot.measure), 'more sensor')} would make "
            f"{'it' if len(spot.variables) == 1 else 'them'} observable, for example on {listing(spot.measure, 50)}."
            for spot in self.blind_spots
        ]
        return [
            f"{self.name}: {counted(len(self.variables), 'variable')} ({classes}), "
            f"{counted(len(self.sensors), 'sensor')}, redundancy {self.redundancy}.",
            f"In: {listing(self.feeds, 20) or 'nothing'}. Out: {listing(self.products, 20) or 'nothing'}."
            * bool(self.feeds or self.products),
            bullets("Cannot be known from these sensors", spots),
            f"Known only through soft sensors: {listing(self.needs_soft)}." * bool(self.needs_soft),
            f"Nothing checks {listing(unchecked)}: a fault there would pass unseen." * bool(len(unchecked)),
            bullets(
                "A fault would show, but not which of these has it",
                [f"{listing(g, 12)}." for g in self.equivalent_sensors],
            ),
            f"Equations that the others imply, and that so add no redundancy: {listing(self.dependent_equations)}."
            * bool(self.dependent_equations),
            bullets("Warnings", self.warnings),
            self.variables.reset_index(),
            self.kpis.reset_index(),
        ]
