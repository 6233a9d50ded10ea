"""Everything that the search knows of a plant: its sensors as choices, and what any choice of them achieves."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Indices
from .tableau import Analysis, Tableau

FINITE = 1e300  # the limit on a variance that only has to exist


@dataclass(frozen=True)
class Choices:
    """One entry for each sensor row of the tableaus. A design is a flag for each."""

    cost: Floats
    fixed: Flags  # on in every design
    optional: Flags
    losable: Flags  # a real instrument, which can fail
    groups: list[Indices]  # an installed sensor, then its upgrades: at most one of them is on
    needed: Flags  # by group: one of them must be on
    beats: dict[int, list[int]]  # the rivals that each sensor is at least as good as, at every point

    @cached_property
    def rivals(self) -> dict[int, Indices]:
        return {sensor: group for group in self.groups for sensor in group.tolist()}

    def plus(self, design: Flags, sensor: int) -> Flags:
        design = design.copy()
        if sensor in self.rivals:
            design[self.rivals[sensor]] = False
        design[sensor] = True
        return design

    def minus(self, design: Flags, sensor: int) -> Flags:
        """Without an upgrade, the sensor that it replaced is back."""
        design = design.copy()
        design[sensor] = False
        return self.legal(design)

    def legal(self, design: Flags) -> Flags:
        """With one sensor of a group where there are several, or where there is none but must be."""
        design = design | self.fixed
        for group, needed in zip(self.groups, self.needed, strict=True):
            on = group[design[group]]
            design[group] = False
            if len(on):
                design[max(on[::-1].tolist(), key=lambda sensor: len(self.beats[sensor]))] = True
            else:
                design[group[0]] = needed
        return design

    def at_best(self, available: Flags) -> Flags:
        """A design that no legal one among `available` betters. It keeps rivals of which neither beats the other."""
        design = available | self.fixed
        for sensor, beaten in self.beats.items():
            if design[sensor]:
                design[beaten] = False
        return design


class Demand(NamedTuple):
    """One requirement at one operating point."""

    point: int
    row: int  # of the output; -1 where a bias is to be detected
    losses: int  # of any sensors, that it must survive
    watched: tuple[int, ...] = ()  # one of these sensors must be on, and its bias must show


class Outcome(NamedTuple):
    """By demand. For a bias, the variance is that of its estimate."""

    variance: Floats
    lost: list[tuple[int, ...]]  # the worst losses; for a bias they follow the sensor that is watched
    without: Floats  # demands by sensors: at least this variance once that sensor is dropped


@dataclass(frozen=True)
class Network:
    choices: Choices
    tableaus: list[Tableau]
    noise: Floats  # points by sensors: the variance of each one's own error; infinite if it reads nothing
    demands: list[Demand]

    @cached_property
    def _by_point(self) -> list[tuple[Indices, Indices, list[int]]]:
        """The demands on outputs, their rows, and the demands that take more than the plain analysis."""
        parts = []
        for point in range(len(self.tableaus)):
            here = [(at, demand) for at, demand in enumerate(self.demands) if demand.point == point]
            outputs = np.array([(at, d.row) for at, d in here if not d.watched], np.int64).reshape(-1, 2)
            parts.append((outputs[:, 0], outputs[:, 1], [at for at, d in here if d.losses or d.watched]))
        return parts

    def evaluate(self, design: Flags) -> Outcome:
        count, on = len(self.demands), np.flatnonzero(design)
        outcome = Outcome(np.empty(count), [()] * count, np.zeros((count, len(design))))
        for tableau, (outputs, rows, further) in zip(self.tableaus, self._by_point, strict=True):
            analysis = tableau.analyse(on, rows)
            outcome.variance[outputs], outcome.without[outputs[:, None], on] = analysis.variance, analysis.after_loss
            for at in further:
                demand = self.demands[at]
                if demand.watched:
                    outcome.variance[at], outcome.lost[at] = self._bias(demand, on, analysis)
                else:
                    own = int(np.searchsorted(outputs, at))
                    outcome.variance[at], outcome.lost[at] = self._worst(demand, on, analysis, own)
        return outcome

    def _worst(self, demand: Demand, on: Indices, analysis: Analysis, own: int) -> tuple[float, tuple[int, ...]]:
        """An output's largest variance after the demand's losses, and those losses."""
        losable = self.choices.losable[on]
        if analysis.variance[own] == np.inf or not losable.any():
            return analysis.variance[own], ()
        after = np.where(losable, analysis.after_loss[own], 0.0)
        worst: tuple[float, tuple[int, ...]] = after.max(), (int(on[after.argmax()]),)
        # Two losses are asked only of observability, and can only end it if it rests on one of the two.
        for first in on[analysis.rests_on[own] & losable].tolist() if demand.losses > 1 else ():
            if worst[0] < np.inf:
                variance, lost = self._one_more(demand, on, first)
                worst = max(worst, (variance, (first, *lost)))
        return worst

    def _one_more(self, demand: Demand, on: Indices, gone: int) -> tuple[float, tuple[int, ...]]:
        rest = on[on != gone]
        analysis = self.tableaus[demand.point].analyse(rest, np.array([demand.row]))
        return self._worst(demand._replace(losses=1), rest, analysis, 0)

    def _bias(self, demand: Demand, on: Indices, analysis: Analysis) -> tuple[float, tuple[int, ...]]:
        """A bias is estimated as the reading less what all the other sensors make of it."""
        best: tuple[float, tuple[int, ...]] = np.inf, ()
        for at in np.flatnonzero(np.isin(on, demand.watched)).tolist():
            sensor, adjustment = int(on[at]), analysis.adjustment[at]
            if (noise := self.noise[demand.point, sensor]) == np.inf:
                continue
            variance, lost = (noise / adjustment if adjustment > 0 else np.inf), tuple[int, ...]()
            if demand.losses and variance < np.inf:
                others, lost = self._one_more(demand._replace(row=sensor), on, sensor)
                variance = noise * (1 + others)
            if variance < best[0] or not best[1]:
                best = variance, (sensor, *lost)
        return best
