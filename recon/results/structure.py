"""What a flowsheet's sensors can and cannot tell, before any data."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from ..errors import listing
from .text import Block, Summarised, bullets, counted

# These lists are what the user acts on, so they are cut short later than most.
_MAX_MEASUREMENTS_LISTED = 50
_MAX_STREAMS_LISTED = 20
_MAX_EQUIVALENTS_LISTED = 12


class BlindSpot(NamedTuple):
    """A group of unobservable variables that share equations.

    Attributes
    ----------
    variables : list of str
        The variables that cannot be known.
    measure : list of str
        A smallest set of them whose measurement would make them all observable.
    """

    variables: list[str]
    measure: list[str]


@dataclass(frozen=True, repr=False, eq=False)
class Check(Summarised):
    """What a flowsheet's sensors can tell. `Flowsheet.check` returns it, and printing it gives a summary.

    Attributes
    ----------
    name : str
        The flowsheet's name.
    redundancy : int
        The number of independent checks on the readings.
    variables : DataFrame
        By variable, its `class`: redundant, nonredundant, observable, unobservable or fixed.
    sensors : DataFrame
        By tag, what it `measures`, and its `class`: redundant if others check it, else nonredundant.
    kpis : DataFrame
        By KPI, its `class`.
    blind_spots : list of BlindSpot
        The unobservable variables, with what to measure.
    dependent_equations : list of str
        The user's equations that the others imply, and that so add no redundancy.
    warnings : list of str
        Likely slips in the flowsheet.
    needs_soft : list of str
        The variables that only the soft sensors make observable.
    equivalent_sensors : list of list of str
        Groups of sensors and leaks in which a fault would show, but not which member has it.
    feeds, products : list of str
        The streams that enter the plant, and those that leave it. A misspelt stream shows up in both.
    """

    name: str
    redundancy: int
    variables: pd.DataFrame
    sensors: pd.DataFrame
    kpis: pd.DataFrame
    blind_spots: list[BlindSpot]
    dependent_equations: list[str]
    warnings: list[str]
    needs_soft: list[str]
    equivalent_sensors: list[list[str]]
    feeds: list[str]
    products: list[str]

    def to_dict(self) -> dict[str, Any]:
        """Return the check as plain data.

        Returns
        -------
        dict
            A key for each attribute, as `recon check --json` prints it.
        """
        return vars(self) | {
            "variables": self.variables.to_dict("index"),
            "sensors": self.sensors.to_dict("index"),
            "kpis": self.kpis.to_dict("index"),
            "blind_spots": [spot._asdict() for spot in self.blind_spots],
        }

    def _blocks(self) -> list[Block]:
        blocks: list[Block] = [self._heading()]
        if self.feeds or self.products:
            feeds = listing(self.feeds, _MAX_STREAMS_LISTED) or "nothing"
            products = listing(self.products, _MAX_STREAMS_LISTED) or "nothing"
            blocks.append(f"In: {feeds}. Out: {products}.")
        blind_spots = [_describe_blind_spot(spot) for spot in self.blind_spots]
        blocks.append(bullets("Cannot be known from these sensors", blind_spots))
        if self.needs_soft:
            blocks.append(f"Known only through soft sensors: {listing(self.needs_soft)}.")
        unchecked = self.sensors.index[self.sensors["class"] == "nonredundant"]
        if len(unchecked):
            blocks.append(f"Nothing checks {listing(unchecked)}: a fault there would pass unseen.")
        groups = [f"{listing(group, _MAX_EQUIVALENTS_LISTED)}." for group in self.equivalent_sensors]
        blocks.append(bullets("A fault would show, but not which of these has it", groups))
        if self.dependent_equations:
            equations = listing(self.dependent_equations)
            blocks.append(f"Equations that the others imply, and that so add no redundancy: {equations}.")
        return [*blocks, bullets("Warnings", self.warnings), self.variables.reset_index(), self.kpis.reset_index()]

    def _heading(self) -> str:
        variables = counted(len(self.variables), "variable")
        class_counts = self.variables["class"].value_counts()
        classes = ", ".join(f"{count:,} {word}" for word, count in class_counts.items())
        sensors = counted(len(self.sensors), "sensor")
        return f"{self.name}: {variables} ({classes}), {sensors}, redundancy {self.redundancy}."


def _describe_blind_spot(spot: BlindSpot) -> str:
    pronoun = "it" if len(spot.variables) == 1 else "them"
    sensors = counted(len(spot.measure), "more sensor")
    places = listing(spot.measure, _MAX_MEASUREMENTS_LISTED)
    return f"{listing(spot.variables)}. {sensors} would make {pronoun} observable, for example on {places}."
