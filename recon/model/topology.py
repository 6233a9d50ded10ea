"""How units and streams join, and which streams cannot flow once others are closed.

A flowsheet is a directed graph whose edges are the streams. One more node stands for the surroundings, from which the
feeds come and to which the products go. `Topology` has the units as its nodes, and `CircuitGraph` the circuits.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..arrays import Flags, Indices
from ..errors import did_you_mean
from .document import Document, Unit
from .validation import DroppedPlaces


@dataclass(frozen=True)
class Topology:
    """The graph of units and streams. A node is an index into `units`, and `len(units)` is the surroundings."""

    units: list[str]  # in the document's order
    streams: list[str]  # in the order in which the units first name them
    source: Indices  # (streams,): the node that each stream leaves
    target: Indices  # (streams,): the node that it enters

    @property
    def feeds(self) -> list[str]:
        """The streams that come from the surroundings."""
        return [self.streams[index] for index in np.flatnonzero(self.source == len(self.units))]

    @property
    def products(self) -> list[str]:
        """The streams that go to the surroundings."""
        return [self.streams[index] for index in np.flatnonzero(self.target == len(self.units))]

    def spelling_warnings(self) -> list[str]:
        """Return a warning for each product whose name is nearly that of a feed.

        A slip in a stream's name makes it a product and a feed, and so quietly drops a balance's check.
        """
        feeds = {_normalise_name(feed): feed for feed in self.feeds}
        warnings = []
        for product in self.products:
            feed = feeds.get(_normalise_name(product))
            if feed:
                warnings.append(
                    f"'{product}' leaves the plant and '{feed}' enters it. If they are one stream, spell them alike."
                )
        return warnings


class Circuit(NamedTuple):
    """Streams between which matter is conserved, so that nothing leaves unless something enters, and the reverse.

    Most units are one circuit. An exchanger is two. A tank is none, since it can fill or drain by itself.
    """

    inlets: Sequence[str]
    outlets: Sequence[str]


@dataclass(frozen=True)
class CircuitGraph:
    """The graph of circuits and streams. Node `count` is the surroundings, of which the tanks are a part."""

    count: int  # of circuits
    source: Indices  # (streams,): the node that each stream leaves
    target: Indices  # (streams,): the node that it enters

    @classmethod
    def of(cls, streams: list[str], circuits: list[Circuit]) -> Self:
        """Make the graph of some circuits, with its edges in the order of `streams`."""
        source: dict[str, int] = {}
        target: dict[str, int] = {}
        for node, circuit in enumerate(circuits):
            source.update(dict.fromkeys(circuit.outlets, node))
            target.update(dict.fromkeys(circuit.inlets, node))
        surroundings = len(circuits)
        return cls(
            count=len(circuits),
            source=_nodes_by_stream(streams, source, surroundings),
            target=_nodes_by_stream(streams, target, surroundings),
        )

    def find_idle_streams(self, closed: Flags, reversible: Flags) -> Flags:
        """Find the streams that must stand still.

        With the surroundings as a node, matter moves only along loops. An open stream lies on a loop if its two ends
        are in the same strongly connected component of the graph of open streams.

        Parameters
        ----------
        closed : ndarray of bool, shape (streams,)
            The streams that are closed.
        reversible : ndarray of bool, shape (streams,)
            The streams that may flow backwards.

        Returns
        -------
        ndarray of bool, shape (streams,)
            The closed streams, and those that they leave without a route in or out.
        """
        both_ways = reversible & ~closed
        source = np.concatenate([self.source[~closed], self.target[both_ways]])
        target = np.concatenate([self.target[~closed], self.source[both_ways]])
        nodes = self.count + 1
        graph = sparse.csr_array((np.ones(len(source)), (source, target)), shape=(nodes, nodes))
        _, component = connected_components(graph, connection="strong")
        idle: Flags = closed | (component[self.source] != component[self.target])
        return idle


def build_topology(document: Document, problems: list[str], dropped: DroppedPlaces) -> Topology:
    """Join the units by the names of their streams.

    Parameters
    ----------
    document : Document
        The flowsheet.
    problems : list of str
        Gains a sentence for each mistake in the connections.
    dropped : DroppedPlaces
        What validation left out. Its absence is not reported.

    Returns
    -------
    Topology
        The graph. Where two units claim the same end of a stream, the later one has it.
    """
    units = list(document.units)
    streams: dict[str, None] = {}  # as an ordered set
    inlets = _StreamEnds(key="inlets", verb="enters", remedy="splitter", units=units)
    outlets = _StreamEnds(key="outlets", verb="leaves", remedy="mixer", units=units)
    for node, (name, unit) in enumerate(document.units.items()):
        if unit.kind == "splitter" and len(unit.inlets) > 1:
            problems.append(f"units.{name}: a splitter has one inlet. Join the streams in a mixer before it.")
        for ends, names in ((inlets, unit.inlets), (outlets, unit.outlets)):
            if not names and not has_enough_streams(unit) and not dropped.any_within("units", name):
                problems.append(f"units.{name}: it has no {ends.key}. Name at least one stream in `{ends.key}`.")
            ends.connect(node, names, problems)
            streams.update(dict.fromkeys(names))
        for stream in sorted(set(unit.inlets) & set(unit.outlets)):
            problems.append(
                f"units.{name}: stream '{stream}' is both its inlet and its outlet. Remove it, or rename one."
            )

    if not dropped.any_within("units"):
        for stream in document.streams:
            if stream not in streams:
                remedy = did_you_mean(stream, streams) or " Name it in a unit's inlets or outlets."
                problems.append(f"streams.{stream}: no unit has this stream.{remedy}")

    ordered = list(streams)
    surroundings = len(units)
    return Topology(
        units=units,
        streams=ordered,
        source=_nodes_by_stream(ordered, outlets.nodes, surroundings),
        target=_nodes_by_stream(ordered, inlets.nodes, surroundings),
    )


def has_enough_streams(unit: Unit) -> bool:
    """Return whether a unit has an inlet and an outlet. For a tank, one of the two is enough."""
    if unit.kind == "tank":
        return bool(unit.inlets or unit.outlets)
    return bool(unit.inlets and unit.outlets)


@dataclass
class _StreamEnds:
    """The unit that each stream enters, or the unit that each leaves, with the words for messages about that."""

    key: str  # of a unit, under which it lists these streams
    verb: str
    remedy: str  # the kind of unit that lets two units share this end of a stream
    units: list[str]
    nodes: dict[str, int] = field(default_factory=dict)  # by stream

    def connect(self, node: int, streams: list[str], problems: list[str]) -> None:
        """Give this end of some streams to a unit, and report those that are taken."""
        name = self.units[node]
        for stream in streams:
            earlier = self.nodes.get(stream)
            if earlier == node:
                problems.append(f"units.{name}: stream '{stream}' is in its {self.key} twice. List it once.")
            elif earlier is not None:
                problems.append(
                    f"units.{name}: stream '{stream}' also {self.verb} unit '{self.units[earlier]}'. "
                    f"A stream {self.verb} one unit only: add a {self.remedy}, or rename one of the two."
                )
            self.nodes[stream] = node


def _nodes_by_stream(streams: list[str], nodes: dict[str, int], surroundings: int) -> Indices:
    """List the node at one end of each stream. An end that has none lies in the surroundings."""
    return np.array([nodes.get(stream, surroundings) for stream in streams], np.int64)


def _normalise_name(name: str) -> str:
    """Remove the differences that a slip makes: letter case, spaces, underscores and hyphens."""
    return re.sub(r"[\s_-]", "", name.casefold())
