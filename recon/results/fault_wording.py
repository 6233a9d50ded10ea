"""Sizes a fault over many spans, and says what it does: "reads 3 t/h high (2.1%), a constant offset"."""

import re
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..gross_errors.over_time.suspects import Finding
from ..gross_errors.over_time.trends import BiasTrend
from ..records import RecordNames, Records

# All these are biases in percent of the true value.
_SHOWN_PERCENT = (0.05, 99.5)  # outside them, two digits would read as nothing or as 100%
_READS_ZERO_PERCENT = (-101, -99.95)  # a meter that reads a thousandth, as in t for kg, is just outside
_OTHER_UNIT_ABOVE = 150  # no calibration is off by a factor of 2.5, either way
_OTHER_UNIT_BELOW = -60

_ISO_TIME = re.compile(r"\d{4}.{6}T.{5}", re.DOTALL)  # the start of 2024-05-01T06:00:00


class FaultDescription(NamedTuple):
    """What a fault does. Its first fields are those of `Suspect`."""

    kind: str
    size: float
    percent: float
    since: str | None
    until: str | None
    behaviour: str  # it follows "it", as in "reads 3 t/h high since 2024-05-01 06:00"


def describe_fault(finding: Finding, names: RecordNames, records: Records) -> FaultDescription:
    """Size a fault by its trend or, without a regular one, by the spans that flag it.

    Parameters
    ----------
    finding : Finding
        The fault.
    names : RecordNames
        The names and units of measure of the sensors and leaks.
    records : Records
        The spans.

    Returns
    -------
    FaultDescription
        With median sizes.
    """
    trend = finding.trend
    regular_trend = trend if trend and trend.pattern.kind != "erratic" else None
    flagging = [flag.span for flag in finding.flags]
    if finding.name in names.leaks:
        kind = "leak"
        leaks = records.leak[flagging, names.leaks.index(finding.name)].astype(float)
        size = _median(regular_trend.bias if regular_trend else leaks)
        percent = np.nan
        verb = "loses" if size > 0 else "gains"
        behaviour = f"{verb} about {_amount(abs(size), names.flow_uom)} that no stream accounts for"
    else:
        kind = "assumption" if finding.name in names.soft else "bias"
        sensor = names.sensors.index(finding.name)
        if regular_trend:
            biases = regular_trend.bias
            true_values = regular_trend.true
        else:
            biases = records.bias[flagging, sensor].astype(float)
            true_values = records.measured[flagging, sensor] - biases
        size = _median(biases)
        percent = _median(100 * biases / np.where(true_values > 0, true_values, np.nan))
        behaviour = _sensor_behaviour(trend, size, percent, names.sensor_uom[sensor])

    since = None
    until = None
    if regular_trend and regular_trend.began:
        since = _start_or_id(records, regular_trend.spans[0])
    if regular_trend and regular_trend.ended:
        until = _start_or_id(records, regular_trend.spans[-1])
    if since:
        behaviour += f" since {_format_span(since)}"
    if until:
        behaviour += f" until {_format_span(until)}"
    return FaultDescription(kind=kind, size=size, percent=percent, since=since, until=until, behaviour=behaviour)


def _sensor_behaviour(trend: BiasTrend | None, size: float, percent: float, uom: str | None) -> str:
    kind = trend.pattern.kind if trend else None
    lowest, highest = _READS_ZERO_PERCENT
    if lowest < percent < highest and kind != "erratic":
        return f"reads zero instead of about {_amount(abs(size), uom)}"
    if _may_be_a_gain(trend) and (percent > _OTHER_UNIT_ABOVE or highest <= percent < _OTHER_UNIT_BELOW):
        return f"reads {_amount(1 + percent / 100, None)} times the true value, as if in another unit of measure"

    usual = f"reads {_high_or_low(size, uom)}"
    least_shown, most_shown = _SHOWN_PERCENT
    if least_shown < abs(percent) < most_shown:
        usual += f" ({abs(percent):.2g}%)"
    if trend is None:
        return usual

    known = np.flatnonzero(np.isfinite(trend.true))
    if kind == "offset":
        return usual + (", an offset or a gain error" if trend.pattern.gain_possible else ", a constant offset")
    if kind == "gain" and np.isfinite(percent):
        return f"reads {abs(percent):.3g}% {'high' if percent > 0 else 'low'} at any load, a gain error"
    if kind == "load":
        at_lowest_load = _bias_at_load(trend, known[trend.true[known].argmin()], uom)
        at_highest_load = _bias_at_load(trend, known[trend.true[known].argmax()], uom)
        return f"reads {at_lowest_load} but {at_highest_load}"
    if kind == "drift":
        at_first = _high_or_low(trend.bias[known[0]], uom)
        at_last = _high_or_low(trend.bias[known[-1]], uom)
        return f"has drifted from {at_first} to {at_last}"
    return f"is erratic, and when wrong it typically {usual}"


def _may_be_a_gain(trend: BiasTrend | None) -> bool:
    if trend is None:
        return True
    return trend.pattern.kind == "gain" or (trend.pattern.kind == "offset" and trend.pattern.gain_possible)


def _bias_at_load(trend: BiasTrend, position: int, uom: str | None) -> str:
    return f"{_high_or_low(trend.bias[position], uom)} at {_amount(trend.true[position], uom)}"


def _high_or_low(bias: float, uom: str | None) -> str:
    if uom == "%":
        uom = "percentage points"
    return f"{_amount(abs(bias), uom)} {'high' if bias > 0 else 'low'}"


def _amount(value: float, uom: str | None) -> str:
    """Write a value to three digits, with its thousands apart and its unit."""
    three_digits = float(f"{value:.3g}")
    number = f"{three_digits:,.12g}"
    if not uom:
        return number
    return f"{number}%" if uom == "%" else f"{number} {uom}"


def _start_or_id(records: Records, span: int) -> str:
    label: str = records.start[span] or records.id[span]
    return label


def _format_span(label: str) -> str:
    """Write a span's start to the minute, or else its id."""
    time = _ISO_TIME.match(label)
    if time:
        return time[0].replace("T", " ")
    return f"span {label}"


def _median(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else np.nan
