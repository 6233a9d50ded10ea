"""Values through time: readings, estimates with their bands, the global test and biases."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..flowsheet import plant_of
from ..history.timing import runs
from ..pipeline.result import Run
from ..reconciliation.tables import in_sensor_units
from ..records import Status
from ..results.contents import contents_of
from ..results.quality import COVERAGE_95
from .blocks import Figure
from .figures import (
    AMBER,
    BLUE,
    DOWN,
    GREEN,
    GREY,
    INK,
    RED,
    STEADY,
    Times,
    Trace,
    clock,
    dates,
    envelope,
    extremes,
    over_time,
    shading,
    short,
    titled,
)

_MOST_SPANS = 300  # buckets of them
_NOTHING = np.empty(0)


@dataclass
class Timeline:
    """The times that all of a study's trends share."""

    raw: Times
    grid: Times
    starts: Times
    ends: Times
    steady: Times  # a row for each stretch, from its start to its end
    down: Times
    trusted: Any  # by span: its balances close

    @classmethod
    def of(cls, run: Run) -> Self:
        grid, table = clock(run.prepared.frame.index), run.spans.table

        def stretches(flags: "pd.Series[bool]") -> Times:
            first, stop = runs(flags.to_numpy())
            return np.column_stack([grid[first], grid[np.minimum(stop, len(grid) - 1)]])

        raw, starts, ends = (clock(times) for times in (run.raw.frame.index, table["start"], table["end"]))
        trusted = contents_of(run.results).records.status != Status.inconsistent
        return cls(raw, grid, starts, ends, stretches(run.steady), stretches(run.shutdown), trusted)

    @property
    def middles(self) -> Times:
        return (self.starts + self.ends) // 2

    def stripes(self, since: int = -(2**62), until: int = 2**62) -> list[Trace]:
        steady, down = (own[(own[:, 1] >= since) & (own[:, 0] <= until)].T for own in (self.steady, self.down))
        return shading("steady", steady[0], steady[1], STEADY) + shading("shut down", down[0], down[1], DOWN)


@dataclass
class Trend:
    """Of a tag, a variable or a KPI. What it lacks is empty."""

    name: str
    uom: str
    raw: Floats = field(default_factory=_NOTHING.copy)
    cleaned: Floats = field(default_factory=_NOTHING.copy)
    value: Floats = field(default_factory=_NOTHING.copy)  # by span
    sigma: Floats = field(default_factory=_NOTHING.copy)


def arrays_of(holder: Timeline | Trend) -> dict[str, Any]:
    return {part.name: getattr(holder, part.name) for part in fields(holder) if part.type is not str}


def tag_trends(run: Run, tags: list[str]) -> Iterator[Trend]:
    """One at a time, since each is as long as the history."""
    names, records, instruments = (
        contents_of(run.results).names,
        contents_of(run.results).records,
        plant_of(run.flowsheet).instruments,
    )
    column, uom = (
        {tag: at for at, tag in enumerate(names.sensors)},
        dict(zip(instruments.source, instruments.uom, strict=True)),
    )
    for tag in tags:
        raw = in_sensor_units(replace(run.raw, frame=run.raw.frame[[tag]]), plant_of(run.flowsheet))[0][tag].to_numpy()
        estimate = [
            part[:, column[tag]].astype(float) if tag in column else _NOTHING
            for part in (records.reconciled, records.reconciled_sigma)
        ]
        yield Trend(tag, uom.get(tag) or run.raw.uom.get(tag, ""), raw, run.prepared.frame[tag].to_numpy(), *estimate)


def kpi_trends(run: Run) -> Iterator[Trend]:
    names, records = contents_of(run.results).names, contents_of(run.results).records
    for at, name in enumerate(names.kpis):
        yield Trend(name, kpi_uom(run, name), _NOTHING, _NOTHING, records.kpi[:, at], records.kpi_sigma[:, at])


def variable_trends(run: Run) -> Iterator[Trend]:
    names, records = contents_of(run.results).names, contents_of(run.results).records
    for at, (name, uom) in enumerate(zip(names.variables, names.variable_uom, strict=True)):
        yield Trend(name, uom or "", _NOTHING, _NOTHING, records.value[:, at], records.sigma[:, at])


def kpi_uom(run: Run, name: str) -> str:
    """A KPI that is just a variable has its unit of measure. That of an expression is not known."""
    plant = plant_of(run.flowsheet)
    same = plant.quantities.get(node) if isinstance(node := plant.kpis.get(name), str) else None
    return plant.kpi_uom.get(name) or (same.uom if same else "") or ""


def fault_uom(run: Run) -> dict[str, str | None]:
    """Of each sensor's bias and each unit's leak."""
    names = contents_of(run.results).names
    return dict.fromkeys(names.leaks, names.flow_uom) | dict(zip(names.sensors, names.sensor_uom, strict=True))


def trend_figure(line: Timeline, trend: Trend, since: int = -(2**62), until: int = 2**62, height: int = 340) -> Figure:
    data: list[Trace] = []
    for name, times, values, colour in (
        ("raw", line.raw, trend.raw, GREY),
        ("cleaned", line.grid, trend.cleaned, BLUE),
    ):
        if len(values):
            shown = (times >= since) & (times <= until) & (np.isfinite(values) if name == "raw" else True)
            look = {"name": name, "mode": "lines", "line": {"color": colour, "width": 1}}
            if name == "raw" and shown.sum() < 200:
                look |= {"mode": "lines+markers", "marker": {"size": 4}}
            data.append(look | envelope(times[shown], values[shown]))
    if len(trend.value):
        within = (line.ends >= since) & (line.starts <= until)
        data += estimates(line.starts, line.ends, np.where(within & line.trusted, trend.value, np.nan), trend.sigma)
        if len(doubtful := extremes(np.where(within & ~line.trusted, trend.value, np.nan), _MOST_SPANS)):
            marks = {"name": "balances do not close", "mode": "markers", "marker": {"symbol": "x", "color": RED}}
            data.append(marks | {"x": dates(line.middles[doubtful]), "y": short(trend.value[doubtful])})
    return over_time(trend.name, line.stripes(since, until), data, titled(trend.uom), height)


def estimates(starts: Times, ends: Times, value: Floats, sigma: Floats) -> list[Trace]:
    """A level line in a band for each span."""
    if not len(shown := extremes(value, _MOST_SPANS)):
        return []
    starts, ends, value, half = starts[shown], ends[shown], value[shown], COVERAGE_95 * sigma[shown]
    start, end, gap = np.array(dates(starts), object), np.array(dates(ends), object), np.full(len(shown), np.nan)
    low, high = value - np.nan_to_num(half), value + np.nan_to_num(half)
    band = {"name": "95% interval", "mode": "none", "fill": "toself", "fillcolor": "rgba(224,138,0,.3)"}
    band |= {"x": np.column_stack([start, end, end, start, start]).ravel().tolist(), "hoverinfo": "skip"}
    level = {"name": "reconciled", "mode": "lines", "line": {"color": AMBER, "width": 2}}
    return [
        band | {"y": short(np.column_stack([low, low, high, high, gap]).ravel())},
        level
        | {
            "x": np.column_stack([start, end, end]).ravel().tolist(),
            "y": short(np.column_stack([value, value, gap]).ravel()),
        },
    ]


def global_test(times: Times, objective: Floats, limit: Floats, statuses: Any, stripes: list[Trace]) -> Figure:
    """`statuses` are words."""
    looks = {"consistent": ("circle", GREEN), "corrected": ("diamond-open", AMBER), "inconsistent": ("x", RED)}
    checked = np.isin(statuses, list(looks))
    shown = extremes(np.where(checked, limit, np.nan))
    edge = {"name": "limit", "mode": "lines", "line": {"color": INK, "width": 1, "dash": "dash", "shape": "hvh"}}
    data: list[Trace] = [edge | {"x": dates(times[shown]), "y": short(limit[shown])}]
    for status, (symbol, colour) in looks.items():
        if len(own := extremes(np.where(statuses == status, objective, np.nan))):
            marks = {"name": status, "mode": "markers", "marker": {"symbol": symbol, "color": colour, "size": 7}}
            data.append(marks | {"x": dates(times[own]), "y": short(objective[own])})
    wide = checked.any() and np.nanmax(objective[checked]) > 8 * np.nanmax(limit[checked])
    scale = {"type": "log", "dtick": 1} if wide else {"rangemode": "tozero"}
    return over_time(
        "The global test, after any faults are allowed for", stripes, data, titled("objective", **scale), 260
    )


def bias_figure(run: Run, line: Timeline, name: str) -> Figure:
    names, records = contents_of(run.results).names, contents_of(run.results).records
    if name in names.sensors:
        at = names.sensors.index(name)
        size, sigma, uom = records.bias[:, at], records.bias_sigma[:, at], names.sensor_uom[at]
        title, labels = f"{name}: its bias, if it is the one at fault", ("in use", "removed")
    else:
        at = names.leaks.index(name)
        size, sigma, uom = records.leak[:, at], records.leak_sigma[:, at], names.flow_uom
        title, labels = f"{name}: its leak, if that is the fault", ("no leak assumed", "leak allowed for")
    blamed = np.array([any(error.name == name for error in errors) for errors in records.gross_errors], bool)
    data: list[Trace] = []
    for label, chosen, symbol, colour in (
        (labels[0], ~blamed, "circle-open", BLUE),
        (labels[1], blamed, "triangle-up", RED),
    ):
        if len(own := extremes(np.where(chosen, size, np.nan), _MOST_SPANS)):
            bars = {"array": short(COVERAGE_95 * sigma[own]), "thickness": 1, "width": 0, "color": GREY}
            marks = {"name": label, "mode": "markers", "marker": {"symbol": symbol, "color": colour, "size": 7}}
            data.append(marks | {"x": dates(line.middles[own]), "y": short(size[own]), "error_y": bars})
    drawn = over_time(f"{title} (bars: 95%)", [], data, titled(uom, rangemode="tozero"), 240)
    drawn.layout["showlegend"] = True
    return drawn
