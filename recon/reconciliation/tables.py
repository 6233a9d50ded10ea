"""A file's rows as spans, in the units of measure that the sensors expect."""

import math

import numpy as np
import pandas as pd

from ..errors import InputError, listing
from ..history import History
from ..model.dimensions import sensor_conversion
from ..model.instruments import Instruments
from ..model.plant import Plant
from ..records import objects
from ..uom import Conversion, UomError, convert
from .inputs import Inputs, SpanArrays


def from_history(history: History, inputs: Inputs, plant: Plant) -> SpanArrays:
    """Each row is a span. A column headed `id` or `span` names it."""
    frame, warnings = in_sensor_units(history, plant)
    labels = {
        name: cells
        for table in (history.frame, history.text)
        for name, cells in table.items()
        if str(name).lower() in ("id", "span") and name not in inputs.tags
    }
    if inputs.ends and (ends := [cells for name, cells in history.text.items() if str(name).lower() == "end"]):
        frame["end"] = ends[0].to_numpy()
    spans = inputs.from_frame(frame.drop(columns=list(labels), errors="ignore"))
    for cells in labels.values():
        given = cells.notna().to_numpy()
        spans.id[given] = [cell if isinstance(cell, str) else f"{cell:.15g}" for cell in cells[given]]
    warnings += [f"Column '{tag}' holds no numbers." for tag in history.text if tag in inputs.tags and tag not in frame]
    spans.warnings = objects([(*earlier, *warnings) for earlier in spans.warnings])
    return spans


def require_fractions(spans: SpanArrays, instruments: Instruments) -> None:
    """A percentage below 1 passes for a fraction, so once one sensor shows the mistake, none can be trusted."""
    readings = spans.values[:, : len(instruments.tags)]
    high = instruments.in_percent(readings).sum(axis=0)
    if len(sensors := np.flatnonzero((high >= 3) & (2 * high > np.isfinite(readings).sum(axis=0)))):
        tags = listing(dict.fromkeys(instruments.source[sensor] for sensor in sensors))
        raise InputError(
            f"sensors: {tags} read far above 1, but without a `uom` they are taken as fractions. "
            'Give `uom: "%"` to every sensor that reads in percent.'
        )


def in_sensor_units(history: History, plant: Plant) -> tuple[pd.DataFrame, list[str]]:
    """The table, and a warning for each tag whose unit in the file is not its sensor's."""
    frame, warnings, instruments = history.frame.copy(deep=False), [], plant.instruments
    for tag, sensor in {
        tag: at for names in (instruments.tags, instruments.source) for at, tag in enumerate(names)
    }.items():
        written, expected = history.uom.get(tag), instruments.uom[sensor]
        if not written or written == expected or tag not in frame:
            continue
        wanted = "its sensor's unit" if expected is None else f"its sensor's {expected or 'fraction'}"
        try:
            to_sensor = _to_sensor(written, sensor, plant)
        except UomError:
            warnings.append(
                f"The file gives {tag} in '{written}', which does not convert to {wanted}. It was taken as it is."
            )
            continue
        if not (math.isclose(to_sensor.factor, 1.0) and abs(to_sensor.offset) < 1e-9):
            frame[tag] = to_sensor(frame[tag])
            warnings.append(f"The file gives {tag} in {written}, so it was converted to {wanted}.")
    return frame, warnings


def _to_sensor(written: str, sensor: int, plant: Plant) -> Conversion:
    """By way of what it measures, which says whether that is a difference."""
    instruments = plant.instruments
    measured, expected = plant.measured[instruments.tags[sensor]], instruments.uom[sensor]
    if found := sensor_conversion(written, measured, plant.quantities, instruments.atmosphere):
        factor, offset = instruments.factor[sensor], instruments.offset[sensor]
        return Conversion(found.factor / factor, (found.offset - offset) / factor)
    direct = Conversion() if expected is None else convert(written, expected, instruments.atmosphere)
    if direct.offset and not isinstance(measured, str):
        raise UomError("it may or may not be a difference")
    return direct
