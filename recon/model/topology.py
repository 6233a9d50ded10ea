"""How units and streams join, and which streams cannot flow once others are closed."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..arrays import Flags, Indices
from ..errors import did_you_mean
from .document import Document
from .equipment import KINDS


@dataclass(frozen=True)
class Topology:
    """Stream i runs from unit `source[i]` to unit `target[i]`. Node `len(units)` is the surroundings."""

    units: list[str]
    streams: list[str]
    source: Indices
    target: Indices

    def idle(self, closed: Flags, reversible: Flags) -> Flags:
        """The streams that must stand still: material only moves along loops, the surroundings included."""
        both_ways = reversible & ~closed
        source = np.concatenate([self.source[~closed], self.target[both_ways]])
        target = np.concatenate([self.target[~closed], self.source[both_ways]])
        graph = sparse.csr_array((np.ones(len(source)), (source, target)), shape=(len(self.units) + 1,) * 2)
        _, loop = connected_components(graph, connection="strong")
        idle: Flags = closed | (loop[self.source] != loop[self.target])
        return idle


def connect(document: Document, problems: list[str], dropped: set[tuple[str, ...]]) -> Topology:
    units = list(document.units)
    ends: dict[str, dict[str, int]] = {}
    for index, (name, unit) in enumerate(document.units.items()):
        if unit.kind not in KINDS and ("units", name, "kind") not in dropped:
            hint = did_you_mean(unit.kind, KINDS) or f" Give `kind` as one of {', '.join(KINDS)}."
            problems.append(f"units.{name}: " + (f"unknown kind '{unit.kind}'." if unit.kind else "no kind.") + hint)
        if unit.kind == "splitter" and len(unit.inlets) > 1:
            problems.append(f"units.{name}: a splitter has one inlet. Join the streams in a mixer before it.")
        for side, verb, joiner in (("inlets", "enters", "splitter"), ("outlets", "leaves", "mixer")):
            if not getattr(unit, side) and not any(place[:2] == ("units", name) for place in dropped):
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
