"""Gives coordinates to the boxes of a drawing, and routes its streams. All lengths are in pixels.

`layers` has sorted the nodes into layers, and ordered each layer. Two directions are used here: *along* is the way
that material runs, from layer to layer, and *sideways* is within a layer. A node's size along is its depth, and its
size sideways is its breadth b. Dummy nodes have no size.

Along, the layers follow each other, each as deep as its deepest box. Sideways, the positions x should make the links
short and straight, and must keep each layer's order and gaps:

    minimise    Σ s_ij |x_i - x_j|                           over the links, with strengths s
    subject to  x_(k+1) - x_k ≥ (b_k + b_(k+1)) / 2 + gap    for neighbours in a layer

This is approximated by iteratively reweighted least squares, one layer at a time, with the other layers held still:

1. Weigh each link by w_ij = s_ij / (|x_i - x_j| + ε).
2. The best place for node i alone is the weighted mean of its neighbours: m_i = Σ_j w_ij x_j / Σ_j w_ij.
3. Write x = p + z, where p are the positions in the tightly packed layer. The constraints then say that z must not
   decrease, so z is the isotonic regression of m - p, with the weights Σ_j w_ij.

The sweeps go through the layers forwards and backwards in turn. As ε shrinks, one sharp bend comes to cost less than
many slight ones, and the lines straighten.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from ..arrays import Floats, Indices
from .layers import LayeredGraph, StreamEnds, assign_layers

_GAP = 12.0  # between neighbours in a layer, so that a passing line does not touch a box
_LAYER_GAP = 26.0  # between layers: room for a bend and an arrowhead
_MARGIN = 16.0  # around the whole drawing

_PORT_PITCH = 18.0  # between the streams on one side of a unit, if there is room: their arrowheads stay well apart
_PORT_SHARE = 0.8  # of a unit's side that its streams may take up, so that none meets it at a corner

_SWEEPS = 60  # ε shrinks by about a tenth in each; fewer leave more kinks, and more take longer
_FIRST_SMOOTHING = 300  # ε at first: longer than most links' offsets, so that the weights are nearly equal
_LAST_SMOOTHING = 0.3  # ε at last: under a pixel, so that no kink that can be seen is cheap
_DUMMY_LINK_STRENGTH = 4.0  # against 1 for other links, so that a long stream runs straight and bends at its ends

_SCREEN_ASPECT = 1.6  # width over height of the screen that the drawing should fit
_SCREEN_WIDTH = 1100  # a drawing that fits in this need not shrink, and so runs from left to right


class Position(NamedTuple):
    """A point in the drawing, from its top left corner."""

    x: float
    y: float


class BoxSize(NamedTuple):
    """The size of a box, or of the whole drawing."""

    width: float
    height: float


class DrawingLayout(NamedTuple):
    """Where the boxes and streams of a drawing are."""

    centres: list[Position]  # of the units' boxes, then of the streams'
    routes: list[list[Position]]  # by stream, in the direction of flow: pairs of points between which it runs straight
    size: BoxSize  # of the whole drawing
    left_to_right: bool  # otherwise material runs downwards


@dataclass
class _NodePlaces:
    """The nodes' coordinates along and sideways, whichever way the drawing runs."""

    along: Floats  # (nodes,) of each centre
    sideways: Floats  # (nodes,) of each centre
    depth: Floats  # (nodes,)
    breadth: Floats  # (nodes,)
    layer_depth: Floats  # (nodes,) the depth of the layer that each node is in
    length: float  # of the whole drawing, along


class _LayerLinks(NamedTuple):
    """One layer, with the links that draw its nodes sideways."""

    nodes: Indices  # (nodes in the layer,)
    packed: Floats  # (nodes in the layer,) p, the positions when it is tightly packed
    slots: Indices  # (links,) the position in `nodes` of each link's end in this layer
    neighbours: Indices  # (links,) the node at each link's other end
    strengths: Floats  # (links,) s


def arrange(unit_count: int, ends: StreamEnds, boxes: list[BoxSize]) -> DrawingLayout:
    """Place a plant's boxes and streams, from left to right or downwards, whichever fits a screen better.

    Parameters
    ----------
    unit_count : int
        The number of units.
    ends : tuple of (int, int)
        Each stream's source unit and target unit. `unit_count` stands for the surroundings.
    boxes : list of BoxSize
        The sizes of the units' boxes, then of the streams'.

    Returns
    -------
    DrawingLayout
        No two boxes overlap in it.
    """
    graph = assign_layers(unit_count, ends)
    rightwards = _lay_out(graph, unit_count, boxes, left_to_right=True)
    downwards = _lay_out(graph, unit_count, boxes, left_to_right=False)
    if _screen_width_needed(rightwards.size) <= _screen_width_needed(downwards.size):
        return rightwards
    return downwards


def _screen_width_needed(size: BoxSize) -> float:
    return max(size.width, _SCREEN_ASPECT * size.height, _SCREEN_WIDTH)


def _lay_out(graph: LayeredGraph, unit_count: int, boxes: list[BoxSize], *, left_to_right: bool) -> DrawingLayout:
    """Return the layout in which material runs one given way."""
    places = _place_nodes(graph, boxes, left_to_right)
    ports = _place_ports(graph, places, unit_count)
    routes = [_route(path, places, ports, left_to_right) for path in graph.paths]
    centres = [_position(places.along[box], places.sideways[box], left_to_right) for box in range(len(boxes))]
    total_breadth = (places.sideways + places.breadth / 2).max() + _MARGIN
    far_corner = _position(places.length, total_breadth, left_to_right)
    size = BoxSize(width=far_corner.x, height=far_corner.y)
    return DrawingLayout(centres=centres, routes=routes, size=size, left_to_right=left_to_right)


def _position(along: float, sideways: float, left_to_right: bool) -> Position:
    if left_to_right:
        return Position(x=float(along), y=float(sideways))
    return Position(x=float(sideways), y=float(along))


def _place_nodes(graph: LayeredGraph, boxes: list[BoxSize], left_to_right: bool) -> _NodePlaces:
    node_count = sum(len(layer) for layer in graph.layers)
    sizes = np.zeros((node_count, 2))
    sizes[: len(boxes)] = boxes
    widths, heights = sizes.T
    depth = widths if left_to_right else heights
    breadth = heights if left_to_right else widths

    sideways = _straighten_links(graph, breadth, len(boxes))
    sideways += _MARGIN - (sideways - breadth / 2).min()

    along = np.zeros(node_count)
    layer_depth = np.zeros(node_count)
    layer_start = _MARGIN
    for layer in graph.layers:
        deepest = depth[layer].max()
        layer_depth[layer] = deepest
        along[layer] = layer_start + deepest / 2
        layer_start += deepest + _LAYER_GAP
    length = layer_start - _LAYER_GAP + _MARGIN
    return _NodePlaces(
        along=along, sideways=sideways, depth=depth, breadth=breadth, layer_depth=layer_depth, length=length
    )


def _place_ports(graph: LayeredGraph, places: _NodePlaces, unit_count: int) -> dict[tuple[int, int], float]:
    """Return the sideways coordinate at which each link meets each node, by that node and the link's other end.

    Streams meet a unit side by side, in the order in which they come. They meet any other node in its middle.
    """
    earlier_neighbours: dict[int, list[int]] = defaultdict(list)
    later_neighbours: dict[int, list[int]] = defaultdict(list)
    for upper, lower in graph.links:
        later_neighbours[upper].append(lower)
        earlier_neighbours[lower].append(upper)

    ports = {}
    for node, neighbours in [*earlier_neighbours.items(), *later_neighbours.items()]:
        pitch = 0.0
        if node < unit_count:
            pitch = min(_PORT_PITCH, _PORT_SHARE * places.breadth[node] / len(neighbours))
        middle_slot = (len(neighbours) - 1) / 2
        for slot, neighbour in enumerate(sorted(neighbours, key=places.sideways.__getitem__)):
            ports[node, neighbour] = places.sideways[node] + pitch * (slot - middle_slot)
    return ports


def _route(
    path: list[int], places: _NodePlaces, ports: dict[tuple[int, int], float], left_to_right: bool
) -> list[Position]:
    """Return where a stream enters and leaves each layer. It starts and ends at the edge of a box."""
    direction = np.sign(places.along[path[-1]] - places.along[path[0]])  # -1 for a recycle
    route = []
    for step, node in enumerate(path):
        neighbour = path[step - 1]
        entry_offset = -places.layer_depth[node] / 2
        exit_offset = places.layer_depth[node] / 2
        if step == 0:
            neighbour = path[1]
            entry_offset = places.depth[node] / 2
        if step == len(path) - 1:
            exit_offset = -places.depth[node] / 2
        for offset in (entry_offset, exit_offset):
            along = places.along[node] + direction * offset
            route.append(_position(along, ports[node, neighbour], left_to_right))
    return route


def _straighten_links(graph: LayeredGraph, breadth: Floats, box_count: int) -> Floats:
    """Return x, of shape (nodes,), by the sweeps in the module's description."""
    layers = _links_by_layer(graph, breadth, box_count)
    sideways = np.zeros(len(breadth))
    for layer in layers:
        sideways[layer.nodes] = layer.packed - layer.packed.mean()

    for smoothing in np.geomspace(_FIRST_SMOOTHING, _LAST_SMOOTHING, _SWEEPS):
        for layer in layers:
            near_ends = sideways[layer.nodes[layer.slots]]
            far_ends = sideways[layer.neighbours]
            weights = layer.strengths / (np.abs(far_ends - near_ends) + smoothing)
            total_weights = np.bincount(layer.slots, weights)
            best_alone = np.bincount(layer.slots, weights * far_ends) / total_weights
            shifts = isotonic_regression(best_alone - layer.packed, weights=total_weights).x
            sideways[layer.nodes] = layer.packed + shifts
        layers.reverse()
    return sideways


def _links_by_layer(graph: LayeredGraph, breadth: Floats, box_count: int) -> list[_LayerLinks]:
    """Sort the links by layer. Each is listed twice, once from each end."""
    upper, lower = np.array(graph.links).T
    near_nodes = np.append(upper, lower)
    far_nodes = np.append(lower, upper)
    joins_dummies = (near_nodes >= box_count) & (far_nodes >= box_count)
    strengths = np.where(joins_dummies, _DUMMY_LINK_STRENGTH, 1.0)

    layers = []
    for nodes in graph.layers:
        room = breadth[nodes] + _GAP
        slot_of_node = np.full(len(breadth), -1)
        slot_of_node[nodes] = np.arange(len(nodes))
        in_layer = slot_of_node[near_nodes] >= 0
        layer = _LayerLinks(
            nodes=np.array(nodes),
            packed=np.cumsum(room) - room / 2,
            slots=slot_of_node[near_nodes[in_layer]],
            neighbours=far_nodes[in_layer],
            strengths=strengths[in_layer],
        )
        layers.append(layer)
    return layers
