"""What selecting a unit or a stream in the drawing shows: any suspects, its sensors, and its variables."""

import math

import pandas as pd

from ..drawing.labels import MARK_OF_CLASS, format_estimate
from ..drawing.parts import FlowsheetPart
from ..drawing.span import DrawnSpan
from ..errors import listing
from ..model.plant import Plant
from ..results.reply import VariableResult
from ..results.text import rounded
from .blocks import Aside, Bullets, Heading, PageBlock
from .variance_shares import VarianceShares
from .wording import fault_phrase, round_to_digits

_WORDS_FOR_STATUS = {"ok": "in use", "eliminated": "removed", "soft": "assumed"}
_READING_DIGITS = 5  # enough to show the adjustment of a precise meter
_BIAS_DIGITS = 2  # a detectable bias is only a guide


class PartDetails:
    """Describes the parts of one drawing.

    Parameters
    ----------
    plant : Plant
        The plant that is drawn.
    span : DrawnSpan or None
        The values and suspects to show, if any.
    variance_shares : dict of dict
        By variable, the readings on which it rests. Any variable may be missing.
    """

    def __init__(self, plant: Plant, span: DrawnSpan | None, variance_shares: VarianceShares) -> None:
        instruments = plant.instruments
        self._plant = plant
        self._variance_shares = variance_shares
        self._sensors = span.sensors if span else {}
        self._variables = span.variables if span else {}
        self._fault_groups = span.fault_groups() if span else []
        self._pooled_faults = span.pooled if span else []
        self._position_of_sensor = {tag: position for position, tag in enumerate(instruments.tags)}

    def describe(self, part: FlowsheetPart) -> list[PageBlock]:
        """Return the blocks that are shown when a part is selected."""
        blocks: list[PageBlock] = [Heading(part.name), Aside(self._subtitle(part))]
        sentences = self._suspect_sentences(part)
        if sentences:
            blocks.append(Bullets(sentences, lead="Suspect"))
        for tag in part.sensors:
            blocks.append(self._sensor_table(tag))
        for name in part.variables:
            if name in self._variables:
                blocks.append(self._variable_table(part, name))
        return blocks

    def _subtitle(self, part: FlowsheetPart) -> str:
        """Return a unit's kind, or say where a stream runs."""
        if not part.is_stream:
            return part.kind.replace("_", " ")
        topology = self._plant.topology
        stream = topology.streams.index(part.name)
        places = [*topology.units, "outside"]
        source = places[topology.source[stream]]
        target = places[topology.target[stream]]
        kind = "A temporary stream" if part.name in self._plant.temporary else "A stream"
        return f"{kind} from {source} to {target}."

    def _suspect_sentences(self, part: FlowsheetPart) -> list[str]:
        """Return a sentence for each fault that may be in the part's sensors, or be a leak from it."""
        possible_faults = set(part.sensors)
        if not part.is_stream:
            possible_faults.add(part.name)

        sentences = []
        for group in self._fault_groups:
            if possible_faults.intersection(group):
                sentences.append(self._describe_fault_group(group))
        for name in self._pooled_faults:
            if name in possible_faults:
                sentences.append(f"The spans together point to {fault_phrase(name, self._plant)}.")
        return sentences

    def _describe_fault_group(self, group: list[str]) -> str:
        phrases = [fault_phrase(name, self._plant) for name in group]
        if len(group) > 1:
            return f"The data cannot tell {listing(phrases)} apart."
        is_sensor = phrases == group
        if is_sensor:
            return f"{group[0]} disagrees with the balances."
        return f"The balances point to {phrases[0]}."

    def _is_soft_sensor(self, name: str) -> bool:
        position = self._position_of_sensor.get(name)
        return position is not None and bool(self._plant.instruments.soft[position])

    def _sensor_table(self, tag: str) -> pd.DataFrame:
        """Return a table of two columns, with what a sensor measures, its reading and its test."""
        position = self._position_of_sensor[tag]
        measures = self._plant.instruments.measures[position]
        uom = self._plant.instruments.uom[position] or ""
        is_soft = self._is_soft_sensor(tag)

        rows = []
        if measures != tag:
            rows.append(("measures", measures))
        sensor = self._sensors.get(tag)
        if sensor is not None:
            status = _WORDS_FOR_STATUS.get(sensor.status, sensor.status.replace("_", " "))
            test = "unchecked" if sensor.test is None else f"{sensor.test:.1f} sigma"
            rows.append(("assumed" if is_soft else "reading", _format_amount(sensor.measured, uom, _READING_DIGITS)))
            rows.append(("reconciled", _format_amount(sensor.reconciled, uom, _READING_DIGITS)))
            rows.append(("test", f"{status}, {test}"))
            if sensor.detectable_bias:
                rows.append(("a bias shows from", _format_amount(sensor.detectable_bias, uom, _BIAS_DIGITS)))
        return pd.DataFrame(rows, columns=["assumption" if is_soft else "sensor", tag])

    def _variable_table(self, part: FlowsheetPart, name: str) -> pd.DataFrame:
        """Return a table of two columns that is headed by a variable's value, and says how that is known."""
        variable = self._variables[name]
        value = f"{format_estimate(variable)} {variable.uom or ''}"
        rows = [("class", self._describe_class(name, variable))]
        if "±" in value:
            rows.append(("±", "95% interval"))

        sources = []
        for tag, share in self._variance_shares.get(name, {}).items():
            remark = " (assumed)" if self._is_soft_sensor(tag) else ""
            sources.append(f"{share:.0%} {tag}{remark}")
        if sources:
            rows.append(("rests on", "\n".join(sources)))
        return pd.DataFrame(rows, columns=[name.removeprefix(f"{part.name}."), value])

    def _describe_class(self, name: str, variable: VariableResult) -> str:
        if self._is_soft_sensor(name):
            return "assumed"
        meaning = MARK_OF_CLASS[variable.class_].meaning
        if variable.needs_soft:
            return f"{meaning}; needs assumptions"
        return meaning


def _format_amount(value: float | None, uom: str, digits: int) -> str:
    if value is None or not math.isfinite(value):
        return "none"
    return f"{rounded(round_to_digits(value, digits))} {uom}"
