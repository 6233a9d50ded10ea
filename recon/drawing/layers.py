"""Sorts the boxes of a drawing into layers, so that material runs one way and only recycles run back.

This is the first half of Sugiyama's method for drawing a directed graph. `layout` is the second half.

With U units and S streams, the nodes of the graph are numbered thus:

    0 .. U-1        the units' boxes
    U .. U+S-1      the streams' boxes, which hold their labels
    U+S and above   dummy nodes, where a long stream passes through a layer

A stream is the chain: source unit, its own box, target unit. An end in the surroundings is left out. The steps are:

1. Choose the recycles, and turn their chains round, so that the graph has no cycle.
2. Let `fast_sugiyama` give each node a layer, add the dummy nodes, and order each layer so that few links cross.
3. Follow each stream through its dummy nodes, and turn the recycles back.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, depth_first_order

# Each stream's source unit and target unit. The number of units stands for the surroundings.
StreamEnds = tuple[tuple[int, int], ...]
# Two joined nodes: the one in the earlier layer, and the one in the later.
NodePair = tuple[int, int]

# The pages draw a plant again for each span, with the same layers. This many plants are remembered.
_CACHED_PLANTS = 16


class LayeredGraph(NamedTuple):
    """The nodes of a drawing in layers. They have an order, but no coordinates."""

    layers: list[list[int]]  # the nodes of each layer, from one side to the other
    links: list[NodePair]  # each joins neighbouring layers
    paths: list[list[int]]  # by stream, the nodes that it passes, in the direction of flow


class _OrderedNodes(NamedTuple):
    """What `fast_sugiyama` finds: a `LayeredGraph` without its paths."""

    layers: list[list[int]]
    links: list[NodePair]


@lru_cache(maxsize=_CACHED_PLANTS)
def assign_layers(unit_count: int, ends: StreamEnds) -> LayeredGraph:
    """Sort a plant's units and streams into layers.

    Parameters
    ----------
    unit_count : int
        The number of units.
    ends : tuple of (int, int)
        Each stream's source unit and target unit. `unit_count` stands for the surroundings.

    Returns
    -------
    LayeredGraph
        It is cached, so it must not be changed.
    """
    inner_ends = np.array([pair for pair in ends if unit_count not in pair], int).reshape(-1, 2)
    unit_graph = _adjacency_matrix(inner_ends, unit_count)
    _, loop_of_unit = connected_components(unit_graph, connection="strong")

    # People mostly list units in the process's order. Where they did not, following the streams does better.
    as_listed = {unit: unit for unit in range(unit_count)}
    along_streams = _rank_along_streams(unit_graph, ends)
    choices = []
    for rank in (as_listed, along_streams):
        is_recycle = _find_recycles(ends, loop_of_unit.tolist(), rank)
        if is_recycle not in choices:
            choices.append(is_recycle)

    graphs = [_layered_graph(unit_count, ends, is_recycle) for is_recycle in choices]
    return min(graphs, key=lambda graph: len(graph.links))  # the one with the shortest streams


def _adjacency_matrix(pairs: Sequence[NodePair] | np.ndarray, node_count: int) -> sparse.csr_array:
    """Return the matrix, of shape (nodes, nodes), that has an entry for each pair of nodes."""
    rows, columns = np.array(pairs).T
    return sparse.csr_array((np.ones(len(pairs)), (rows, columns)), shape=(node_count, node_count))


def _rank_along_streams(unit_graph: sparse.csr_array, ends: StreamEnds) -> dict[int, int]:
    """Rank the units in the order in which a depth-first search from the feeds meets them."""
    unit_count = unit_graph.shape[0]
    fed_units = [target for source, target in ends if source == unit_count]
    rank: dict[int, int] = {}
    for start in [*fed_units, *range(unit_count)]:
        if start in rank:
            continue
        for unit in depth_first_order(unit_graph, start, return_predecessors=False).tolist():
            rank.setdefault(unit, len(rank))
    return rank


def _find_recycles(ends: StreamEnds, loop_of_unit: list[int], rank: Mapping[int, int]) -> list[bool]:
    """Return for each stream whether it runs back to an earlier unit of its own loop."""
    surroundings = len(loop_of_unit)
    is_recycle = []
    for source, target in ends:
        if surroundings in (source, target):
            is_recycle.append(False)
        else:
            in_one_loop = loop_of_unit[source] == loop_of_unit[target]
            is_recycle.append(in_one_loop and rank[source] > rank[target])
    return is_recycle


def _layered_graph(unit_count: int, ends: StreamEnds, is_recycle: list[bool]) -> LayeredGraph:
    """Return the layers for one choice of recycles."""
    chains = []
    edges: list[NodePair] = []
    for stream, (source, target) in enumerate(ends):
        chain = [unit_count + stream]
        if source != unit_count:
            chain.insert(0, source)
        if target != unit_count:
            chain.append(target)
        if is_recycle[stream]:
            chain.reverse()
        chains.append(chain)
        edges.extend(pairwise(chain))

    box_count = unit_count + len(ends)
    ordered = _order_nodes(edges, box_count)
    nodes_along = _trace_edges(ordered.links, box_count)

    paths = []
    for stream, chain in enumerate(chains):
        path = [chain[0]]
        for edge in pairwise(chain):
            path += nodes_along[edge]
        if is_recycle[stream]:
            path.reverse()
        paths.append(path)
    return LayeredGraph(layers=ordered.layers, links=ordered.links, paths=paths)


def _order_nodes(edges: list[NodePair], box_count: int) -> _OrderedNodes:
    """Give the nodes of a graph without cycles their layers and their order, and add the dummy nodes."""
    from fast_sugiyama import from_edges

    component_count, component_of = connected_components(_adjacency_matrix(edges, box_count), directed=False)
    layers: dict[int, list[int]] = defaultdict(list)
    links: list[NodePair] = []
    next_dummy = box_count

    # Unconnected pieces go one at a time, or the library's numbers for its dummy nodes would clash with ours.
    for component in range(component_count):
        boxes = np.flatnonzero(component_of == component).tolist()
        local_number = {box: position for position, box in enumerate(boxes)}
        local_edges = []
        for upper, lower in edges:
            if upper in local_number:
                local_edges.append((local_number[upper], local_number[lower]))
        layouts = from_edges(local_edges, dummy_vertices=True, crossing_minimization="median")
        positions, _width, _height, local_links = layouts[0]

        x_of = {local: x for local, (x, _) in positions}
        y_of = {local: y for local, (_, y) in positions}
        levels = sorted(set(y_of.values()), reverse=True)  # the first layer is the highest
        layer_at = {y: layer for layer, y in enumerate(levels)}
        node_of = {}
        for local in sorted(x_of, key=x_of.__getitem__):
            if int(local) < len(boxes):
                node_of[local] = boxes[int(local)]
            else:
                node_of[local] = next_dummy
                next_dummy += 1
            layer = layer_at[y_of[local]]
            layers[layer].append(node_of[local])
        for local_upper, local_lower in local_links or ():
            links.append((node_of[local_upper], node_of[local_lower]))
    return _OrderedNodes(layers=[layers[layer] for layer in sorted(layers)], links=links)


def _trace_edges(links: list[NodePair], box_count: int) -> dict[NodePair, list[int]]:
    """Return, for each edge between two boxes, the dummy nodes that it passes and then the box at which it ends."""
    after_dummy = {upper: lower for upper, lower in links if upper >= box_count}
    nodes_along = {}
    for upper, lower in links:
        if upper >= box_count:
            continue
        nodes = [lower]
        while nodes[-1] >= box_count:
            nodes.append(after_dummy[nodes[-1]])
        nodes_along[upper, nodes[-1]] = nodes
    return nodes_along
