"""Places units and stream labels in layers, so that material runs one way and recycles run back."""

from collections import defaultdict
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import isotonic_regression
from scipy.sparse.csgraph import connected_components, depth_first_order

from ..arrays import Floats

Point = tuple[float, float]
Ends = tuple[tuple[int, int], ...]  # each stream's source and target; the number of units means the surroundings
Link = tuple[int, int]

_GAP, _LAYER_GAP, _MARGIN, _SWEEPS = 12.0, 26.0, 16.0, 60
_ASPECT = 1.6  # of the screen that it should fit
_FITS = 1100  # pixels


class Layout(NamedTuple):
    centres: list[Point]  # of the units, then of the streams' labels
    routes: list[list[Point]]  # by stream, in the direction of flow: pairs of points between which it runs straight
    size: Point
    across: bool  # from left to right, and not downwards


class _Layers(NamedTuple):
    rows: list[list[int]]  # the nodes beyond the boxes are where a long stream passes a layer
    links: list[Link]
    paths: list[list[int]]


def arrange(units: int, ends: Ends, boxes: list[Point]) -> Layout:
    """`boxes` are the widths and heights of the units, then of the streams' labels."""
    layers = _layers(units, ends)
    across, down = (_place(layers, units, boxes, way) for way in (True, False))

    def extent(layout: Layout) -> float:
        return max(layout.size[0], _ASPECT * layout.size[1], _FITS)

    return across if extent(across) <= extent(down) else down


@lru_cache(maxsize=16)
def _layers(units: int, ends: Ends) -> _Layers:
    """People mostly list units in the process's order. Where they did not, following the streams does better."""
    inner = np.array([end for end in ends if units not in end], int).reshape(-1, 2)
    graph = sparse.csr_array((np.ones(len(inner)), (inner[:, 0], inner[:, 1])), shape=(units, units))
    loop = connected_components(graph, connection="strong")[1]
    followed: dict[int, int] = {}
    for start in [target for source, target in ends if source == units] + list(range(units)):
        if start not in followed:
            for unit in depth_first_order(graph, start, return_predecessors=False).tolist():
                followed.setdefault(unit, len(followed))
    recycles = dict.fromkeys(
        tuple(units not in (s, t) and loop[s] == loop[t] and order[s] > order[t] for s, t in ends)
        for order in (range(units), followed)
    )
    return min((_layered(units, ends, back) for back in recycles), key=lambda layers: len(layers.links))


def _layered(units: int, ends: Ends, back: tuple[bool, ...]) -> _Layers:
    from fast_sugiyama import from_edges

    chains = [[n for n in (source, -1, target) if n != units] for source, target in ends]
    chains = [[units + at if n < 0 else n for n in chain] for at, chain in enumerate(chains)]
    forward = [chain[::-1] if turned else chain for chain, turned in zip(chains, back, strict=True)]
    edges = [(chain[at], chain[at + 1]) for chain in forward for at in range(len(chain) - 1)]
    boxes = fresh = units + len(ends)
    rows: dict[int, list[int]] = defaultdict(list)
    links: list[Link] = []
    graph = sparse.csr_array((np.ones(len(edges)), tuple(np.array(edges).T)), shape=(boxes, boxes))
    count, island = connected_components(graph, directed=False)
    for own in range(count):  # one at a time, or the numbers of its added nodes clash with ours
        members = np.flatnonzero(island == own).tolist()
        within = [(members.index(upper), members.index(lower)) for upper, lower in edges if island[upper] == own]
        positions, _, _, joined = from_edges(within, dummy_vertices=True, crossing_minimization="median")[0]
        number = {}
        levels = {y: at for at, y in enumerate(sorted({y for _, (_, y) in positions}, reverse=True))}
        for node, (_, y) in sorted(positions, key=lambda position: position[1][0]):
            number[node] = members[int(node)] if int(node) < len(members) else (fresh := fresh + 1) - 1
            rows[levels[y]].append(number[node])
        links += [(number[upper], number[lower]) for upper, lower in joined or ()]

    onward = {upper: lower for upper, lower in links if upper >= boxes}
    between = {}
    for upper, lower in links:
        if upper < boxes:
            passed = [lower]
            while passed[-1] >= boxes:
                passed.append(onward[passed[-1]])
            between[upper, passed[-1]] = passed
    paths = [
        [chain[0], *(node for at in range(len(chain) - 1) for node in between[chain[at], chain[at + 1]])]
        for chain in forward
    ]
    return _Layers(
        [rows[at] for at in sorted(rows)],
        links,
        [p[::-1] if turned else p for p, turned in zip(paths, back, strict=True)],
    )


def _place(layers: _Layers, units: int, boxes: list[Point], across: bool) -> Layout:
    count = sum(map(len, layers.rows))
    sizes = np.zeros((count, 2))
    sizes[: len(boxes)] = boxes
    depth, breadth = sizes.T if across else sizes.T[::-1]
    side = _spread(layers, breadth, len(boxes))
    side += _MARGIN - (side - breadth / 2).min()
    along, room, edge = np.zeros(count), np.zeros(count), _MARGIN
    for row in layers.rows:
        room[row] = depth[row].max()
        along[row] = edge + room[row] / 2
        edge += room[row[0]] + _LAYER_GAP

    # Streams meet a unit side by side, in the order in which they come.
    meeting: dict[tuple[int, bool], list[int]] = defaultdict(list)
    for upper, lower in layers.links:
        meeting[upper, True].append(lower)
        meeting[lower, False].append(upper)
    port = {}
    for (node, _), others in meeting.items():
        pitch = min(18.0, 0.8 * breadth[node] / len(others)) if node < units else 0.0
        for at, other in enumerate(sorted(others, key=side.__getitem__)):
            port[node, other] = side[node] + pitch * (at - (len(others) - 1) / 2)

    def point(forward: float, sideways: float) -> Point:
        return (float(forward), float(sideways)) if across else (float(sideways), float(forward))

    routes = []
    for path in layers.paths:
        way, route = np.sign(along[path[-1]] - along[path[0]]), []
        for at, node in enumerate(path):
            place = port[node, path[at - 1 if at else 1]]
            first = along[node] + way * (depth[node] if at == 0 else -room[node]) / 2
            last = along[node] + way * (-depth[node] if at == len(path) - 1 else room[node]) / 2
            route += [point(first, place), point(last, place)]
        routes.append(route)
    size = point(edge - _LAYER_GAP + _MARGIN, (side + breadth / 2).max() + _MARGIN)
    return Layout([point(along[node], side[node]) for node in range(len(boxes))], routes, size, across)


def _spread(layers: _Layers, breadth: Floats, boxes: int) -> Floats:
    """Draws each node towards its neighbours, keeping each layer's order and gaps."""
    upper, lower = np.array(layers.links).T
    own, other = np.append(upper, lower), np.append(lower, upper)
    pull = np.where((own >= boxes) & (other >= boxes), 4.0, 1.0)
    side, rows = np.zeros(len(breadth)), []
    for row in layers.rows:
        packed = np.cumsum(breadth[row] + _GAP) - (breadth[row] + _GAP) / 2
        side[row] = packed - packed.mean()
        place = np.full(len(breadth), -1)
        place[row] = np.arange(len(row))
        mine = place[own] >= 0
        rows.append((np.array(row), packed, place[own[mine]], other[mine], pull[mine]))
    # As `slack` shrinks, one sharp bend comes to cost less than many slight ones, and lines straighten.
    for sweep, slack in enumerate(np.geomspace(300, 0.3, _SWEEPS)):
        for nodes, packed, at, neighbours, strength in rows[:: -1 if sweep % 2 else 1]:
            weights = strength / (np.abs(side[neighbours] - side[nodes[at]]) + slack)
            total = np.bincount(at, weights)
            wanted = np.bincount(at, weights * side[neighbours]) / total
            side[nodes] = packed + isotonic_regression(wanted - packed, weights=total).x
    return side
