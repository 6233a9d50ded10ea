"""How units and streams join, and which streams cannot flow once others are closed."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..arrays import Flags, Indices
from ..errors import did_you_mean
from .document import Document

Circuit = tuple[Sequence[str], Sequence[str]]  # inlets and outlets between which matter is conserved


@dataclass(frozen=True)
class Topology:
    """Stream i runs from unit `source[i]` to unit `target[i]`. Node `len(units)` is the surroundings."""

    units: list[str]
    streams: list[str]
    source: Indices
    target: Indices

    @property
    def feeds(self) -> list[str]:
        return [self.streams[at] for at in np.flatnonzero(self.source == len(self.units))]

    @property
    def products(self) -> list[str]:
        return [self.streams[at] for at in np.flatnonzero(self.target == len(self.units))]

    def cut_pipes(self) -> list[str]:
        """A slip in a stream's name makes it a product and a feed, and so quietly drops a balance's check."""
        feeds = {_loosely(name): name for name in self.feeds}
        return [
            f"'{product}' leaves the plant and '{feed}' enters it. If they are one stream, spell them alike."
            for product in self.products
            if (feed := feeds.get(_loosely(product)))
        ]


@dataclass(frozen=True)
class Routes:
    """The same between circuits. An exchanger is two of them, and a tank is part of the surroundings."""

    count: int
    source: Indices
    target: Indices

    @classmethod
    def of(cls, streams: list[str], circuits: list[Circuit]) -> "Routes":
        enters, leaves = ({s: at for at, circuit in enumerate(circuits) for s in circuit[side]} for side in (0, 1))
        source, target = (np.array([end.get(s, len(circuits)) for s in streams], np.int64) for end in (leaves, enters))
        return cls(len(circuits), source, target)

    def idle(self, closed: Flags, reversible: Flags) -> Flags:
        """The streams that must stand still: material only moves along loops, the surroundings included."""
        both_ways = reversible & ~closed
        source = np.concatenate([self.source[~closed], self.target[both_ways]])
        target = np.concatenate([self.target[~closed], self.source[both_ways]])
        graph = sparse.csr_array((np.ones(len(source)), (source, target)), shape=(self.count + 1,) * 2)
        _, loop = connected_components(graph, connection="strong")
        idle: Flags = closed | (loop[self.source] != loop[self.target])
        return idle


def connect(document: Document, problems: list[str], dropped: set[tuple[str, ...]]) -> Topology:
    units = list(document.units)
    ends: dict[str, dict[str, int]] = {}
    for index, (name, unit) in enumerate(document.units.items()):
        if unit.kind == "splitter" and len(unit.inlets) > 1:
            problems.append(f"units.{name}: a splitter has one inlet. Join the streams in a mixer before it.")
        for side, verb, joiner in (("inlets", "enters", "splitter"), ("outlets", "leaves", "mixer")):
            one_sided = unit.kind == "tank" and (unit.inlets or unit.outlets)
            if not (getattr(unit, side) or one_sided or any(place[:2] == ("units", name) for place in dropped)):
                problems.append(f"units.{name}: it has no {side}. Name at least one stream in `{side}`.")
            for stream in getattr(unit, side):
                earlier = ends.setdefault(stream, {}).get(side)
                if earlier == index:
                    problems.append(f"units.{name}: stream '{stream}' is in its {side} twice. List it once.")
                elif earlier is not None:
                    problems.append(
                        f"units.{name}: stream '{stream}' also {verb} unit '{units[earlier]}'. "
                        f"A stream {verb} one unit only: add a {joiner}, or rename one of the two."
                    )
                ends[stream][side] = index
        problems.extend(
            f"units.{name}: stream '{stream}' is both its inlet and its outlet. Remove it, or rename one."
            for stream in sorted(set(unit.inlets) & set(unit.outlets))
        )
    if not any(place[:1] == ("units",) for place in dropped):
        problems.extend(
            f"streams.{stream}: no unit has this stream."
            + (did_you_mean(stream, ends) or " Name it in a unit's inlets or outlets.")
            for stream in document.streams
            if stream not in ends
        )
    source, target = (
        np.array([end.get(side, len(units)) for end in ends.values()], np.int64) for side in ("outlets", "inlets")
    )
    return Topology(units, list(ends), source, target)


def _loosely(name: str) -> str:
    return re.sub(r"[\s_-]", "", name.casefold())
