"""A flowsheet's sensors as arrays: accuracy, range, conversion and correlation."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..arrays import Floats, Indices
from ..errors import did_you_mean, listing
from ..uom import Conversion, UomError, measure
from .dimensions import sensor_conversion
from .document import Accuracy, Document, Sensor
from .expressions import Node
from .variables import Quantity


@dataclass(frozen=True)
class Instruments:
    """One entry per sensor. Sigma is `share` of the reading and `absolute` in quadrature, in its own units."""

    tags: list[str]
    measures: list[str]
    uom: list[str | None]
    share: Floats
    absolute: Floats
    low: Floats
    high: Floats
    factor: Floats  # reading * factor + offset is in the flowsheet's units
    offset: Floats
    correlation: sparse.coo_array
    warnings: list[str]


def correlated_groups(correlation: sparse.coo_array) -> list[Indices]:
    """The sets of two or more sensors whose errors are linked."""
    _, label = connected_components(correlation, directed=False)
    return [np.flatnonzero(label == group) for group in np.flatnonzero(np.bincount(label) > 1)]


def list_instruments(
    document: Document,
    measured: dict[str, Node],
    quantities: dict[str, Quantity],
    problems: list[str],
    dropped: set[tuple[str, ...]],
) -> Instruments:
    numbers, uoms = [], []
    unconverted: dict[str, set[str]] = defaultdict(set)
    damaged = {place[1] for place in dropped if len(place) > 1 and place[0] == "sensors"}
    for tag, sensor in document.sensors.items():
        if (sensor.sigma is None) == (sensor.tolerance is None) and tag not in damaged:
            problems.append(f'sensors.{tag}: give either `sigma` or `tolerance`, such as `tolerance: "2%"`.')
        low, high = _range(sensor)
        if low >= high:
            problems.append(f"sensors.{tag}: range {low:g}..{high:g} is empty. Write it as [lowest, highest].")
        node, to_flowsheet = measured.get(tag), None
        try:
            to_flowsheet = None if node is None else sensor_conversion(sensor.uom, node, quantities)
        except UomError as error:
            problems.append(f"sensors.{tag}.uom: {error}")
        else:
            if sensor.uom and to_flowsheet is None and isinstance(node, str):
                unconverted["flow" if quantities[node].kind == "flow" else node].add(sensor.uom)
        accuracy = sensor.sigma or sensor.tolerance or Accuracy(absolute=1.0)
        sigmas = 1.0 if sensor.sigma else document.coverage
        factor, offset = to_flowsheet or Conversion()
        numbers.append((accuracy.percent / 100 / sigmas, accuracy.absolute / sigmas, low, high, factor, offset))
        uoms.append(sensor.uom or (quantities[node].uom if isinstance(node, str) else None))
    warnings = [
        f"Sensors of {what} read in {listing(sorted(given))}, but {what} has no unit of measure, so their "
        "numbers are compared as given. Give it a `uom` to have them converted."
        for what, given in unconverted.items()
        if len({(round(np.log(m.to_si.factor), 9), m.to_si.offset) for m in map(measure, given)}) > 1
    ]
    share, absolute, lows, highs, factors, offsets = np.array(numbers).reshape(-1, 6).T
    return Instruments(
        list(document.sensors), [sensor.measures for sensor in document.sensors.values()], uoms, share, absolute,
        lows, highs, factors, offsets, _correlation(document, problems, damaged), warnings,
    )  # fmt: skip


def _range(sensor: Sensor) -> tuple[float, float]:
    low, high = sensor.range or (None, None)
    return -np.inf if low is None else low, np.inf if high is None else high


def _correlation(document: Document, problems: list[str], damaged: set[str]) -> sparse.coo_array:
    index = {tag: i for i, tag in enumerate(document.sensors)}
    entries = {(i, i): 1.0 for i in index.values()}
    for at, (first, second, coefficient) in enumerate(document.correlations):
        place = f"correlations[{at}]"
        if unknown := [tag for tag in (first, second) if tag not in index]:
            problems.extend(
                f"{place}: there is no sensor '{tag}'.{did_you_mean(tag, index) or ' Use a tag from `sensors`.'}"
                for tag in unknown
                if tag not in damaged
            )
        elif (index[first], index[second]) in entries:
            problems.append(f"{place}: {first} and {second} are one sensor, or are paired twice. Remove it.")
        elif not -1.0 < coefficient < 1.0:
            problems.append(
                f"{place}: the correlation of {first} and {second} is {coefficient:g}, which is not positive "
                "definite. Give a value strictly between -1 and 1."
            )
        else:
            entries[index[first], index[second]] = entries[index[second], index[first]] = coefficient
    rows, columns = np.array(list(entries), np.int64).reshape(-1, 2).T
    matrix = sparse.coo_array((np.array(list(entries.values())), (rows, columns)), shape=(len(index),) * 2)
    tags, by_row = list(index), matrix.tocsr()
    for group in correlated_groups(matrix):
        if np.linalg.eigvalsh(by_row[group][:, group].toarray())[0] < 1e-9:
            problems.append(
                f"correlations: those among {listing(tags[i] for i in group)} are not positive definite, so "
                "they cannot all hold. Weaken one, or add the pairs that are missing."
            )
    return matrix
