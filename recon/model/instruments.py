"""A flowsheet's sensors as arrays: accuracy, range, conversion and correlation."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..arrays import Flags, Floats, Indices
from ..errors import did_you_mean, listing
from ..uom import Conversion, UomError, conversion, measure
from .dimensions import sensor_conversion
from .document import Accuracy, Document, Sensor
from .expressions import Node
from .variables import Quantity

MOST_FRACTION = 1.5  # no sensor of a fraction reads higher


class Entry(NamedTuple):
    name: str
    tag: str  # differs from the name if it is read at one of the span's ends
    place: str
    sensor: Sensor
    node: Node | None  # what it measures; None if that is at fault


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
    assumed: Floats  # a soft sensor's reading, else NaN
    source: list[str]  # the historian's tag: a tank's gauge is two entries, `TAG.opening` and `TAG.closing`
    atmosphere: float
    known_gain: Floats  # a reading is the truth times this, plus the known offset
    known_offset: Floats
    reliability: Floats  # NaN where not given
    unitless_share: Flags  # it measures a fraction or a level, and has no `uom` of its own

    @property
    def soft(self) -> Flags:
        soft: Flags = ~np.isnan(self.assumed)
        return soft

    def in_percent(self, readings: Floats) -> Flags:
        """The readings that cannot be the fractions that they would be taken for."""
        return self.unitless_share & (readings > MOST_FRACTION) & (readings < 150)


def correlated_groups(correlation: sparse.coo_array) -> list[Indices]:
    """The sets of two or more sensors whose errors are linked."""
    _, label = connected_components(correlation, directed=False)
    return [np.flatnonzero(label == group) for group in np.flatnonzero(np.bincount(label) > 1)]


def list_instruments(
    document: Document,
    entries: list[Entry],
    quantities: dict[str, Quantity],
    atmosphere: float,
    problems: list[str],
    dropped: set[tuple[str, ...]],
) -> Instruments:
    numbers, uoms = [], []
    unconverted: dict[str, set[str]] = defaultdict(set)
    damaged = {place[1] for place in dropped if len(place) > 1 and place[0] == "sensors"}
    index: dict[str, int] = {}
    for at, (name, tag, place, sensor, node) in enumerate(entries):
        if index.setdefault(name, at) != at:
            problems.append(f"{place}: another sensor is named '{name}' already. Rename that one.")
        if (sensor.sigma is None) == (sensor.tolerance is None) and tag not in damaged:
            problems.append(f'{place}: give either `sigma` or `tolerance`, such as `tolerance: "2%"`.')
        low, high = _range(sensor)
        if low >= high:
            problems.append(f"{place}: range {low:g}..{high:g} is empty. Write it as [lowest, highest].")
        to_flowsheet = None
        try:
            to_flowsheet = None if node is None else sensor_conversion(sensor.uom, node, quantities, atmosphere)
        except UomError as error:
            problems.append(f"{place}.uom: {error}{_other_flow(sensor, node, quantities)}")
        else:
            if sensor.uom and to_flowsheet is None and isinstance(node, str):
                unconverted["flow" if quantities[node].kind == "flow" else node].add(sensor.uom)
                if quantities[node].family == "power":
                    problems.append(f"{place}.uom: {node} has no unit of measure until flows do. Add `uom.flow`.")
        accuracy = sensor.sigma or sensor.tolerance or Accuracy(absolute=1.0)
        if sensor.value == 0 and not accuracy.absolute:
            problems.append(f"{place}: a percentage of a `value` of 0 is no tolerance. Give an absolute one.")
        sigmas = 1.0 if sensor.sigma else document.coverage
        factor, offset = to_flowsheet or Conversion()
        sigma = accuracy.percent / 100 / sigmas, accuracy.absolute / sigmas
        numbers.append((*sigma, low, high, factor, offset, np.nan if sensor.value is None else sensor.value))
        uoms.append(sensor.uom or (quantities[node].uom if isinstance(node, str) else None))
    warnings = [
        f"Sensors of {what} read in {listing(sorted(given))}, but {what} has no unit of measure, so their "
        "numbers are compared as given. Give it a `uom` to have them converted."
        for what, given in unconverted.items()
        if len({(round(np.log(m.to_si.factor), 9), m.to_si.offset) for m in map(measure, given)}) > 1
    ]
    share, absolute, lows, highs, factors, offsets, assumed = np.array(numbers).reshape(-1, 7).T
    gain, known_offset, reliability = np.array([_known_faults(entry.sensor) for entry in entries]).reshape(-1, 3).T
    measures = [entry.node if isinstance(entry.node, str) else entry.sensor.measures for entry in entries]
    return Instruments(
        [entry.name for entry in entries], measures, uoms, share, absolute, lows, highs, factors, offsets,
        _correlation(document, entries, problems, damaged), warnings, assumed, [entry.tag for entry in entries],
        atmosphere, gain, known_offset, reliability, np.array([_unitless_share(e, quantities) for e in entries], bool),
    )  # fmt: skip


def _other_flow(sensor: Sensor, node: Node | None, quantities: dict[str, Quantity]) -> str:
    """The variable that a flow meter in these units does measure."""
    if isinstance(node, str) and quantities[node].kind == "flow":
        for part, like in (("volume_flow", "m3/h"), ("mole_flow", "kmol/h"), ("mass_flow", "kg/h")):
            with suppress(UomError):
                if conversion(measure(sensor.uom or ""), measure(like)):
                    return f" A meter in {sensor.uom} measures {quantities[node].stream}.{part}."
    return ""


def _unitless_share(entry: Entry, quantities: dict[str, Quantity]) -> bool:
    if entry.sensor.uom or not isinstance(entry.node, str) or quantities[entry.node].uom != "":
        return False
    return quantities[entry.node].upper == 1 or entry.node.endswith("_level")


def _known_faults(sensor: Sensor) -> tuple[float, float, float]:
    bias = sensor.bias
    return 1 + bias.percent / 100 if bias else 1.0, bias.absolute if bias else 0.0, sensor.reliability or np.nan


def _range(sensor: Sensor) -> tuple[float, float]:
    low, high = sensor.range or (None, None)
    return -np.inf if low is None else low, np.inf if high is None else high


def _correlation(document: Document, sensors: list[Entry], problems: list[str], damaged: set[str]) -> sparse.coo_array:
    index = {tag: i for i, tag in enumerate(dict.fromkeys(sensor.name for sensor in sensors))}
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
        elif any(sensors[index[tag]].sensor.value is not None for tag in (first, second)):
            problems.append(f"{place}: a soft sensor's error cannot be linked to another's. Remove it.")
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
