"""A monitor's recent steps."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..drawing.labels import interval
from ..errors import listing
from ..flowsheet import Flowsheet, plant_of
from ..live.bias import TrackedBias
from ..results.text import resting
from .blocks import Aside, Bullets, Figure, Heading, Tiles, attempted
from .figures import AMBER, BLUE, STEADY, Times, Trace, clock, dates, envelope, over_time, shading, titled
from .sheet import sheet, verdict
from .trends import global_test

Step = dict[str, Any]  # a `step` event
STATES = {"warming": "Warming up", "steady": "Steady", "unsteady": "Not steady", "no_data": "No data"}


def standing(steps: list[Step], biases: list[TrackedBias], running: bool) -> Iterator[Any]:
    """`steps` are in time order, and there is at least one."""
    last, suspects = steps[-1], [bias for bias in biases if bias.suspect]
    steady = sum(step["state"] == "steady" for step in steps)
    yield Tiles(
        [
            (STATES[last["state"]] if running else "Stopped", f"last step: {_moment(last['time'])}"),
            (f"{steady / len(steps):.0%}", f"steady, of the last {len(steps):,} steps"),
            (last["result"]["status"] if last["result"] else "-", "the last step's balances"),
            (f"{len(suspects):,}", "lasting suspect" if len(suspects) == 1 else "lasting suspects"),
        ]
    )
    notes = [_suspect(bias) for bias in suspects]
    notes += [f"Moving: {listing(last['moving'])}."] * bool(last["moving"])
    notes += [f"Opening or closing: {listing(last['switching'])}."] * bool(last["switching"])
    if last["set_aside"]:
        notes.append(f"Set aside: {listing(f'{tag} ({why})' for tag, why in last['set_aside'].items())}.")
    if last["state"] == "warming":
        notes.append("Results begin once a whole window of readings has arrived.")
    if notes:
        yield Bullets(notes, "Now")


def recent(flowsheet: Flowsheet, steps: list[Step], tag: str, step: int) -> Iterator[Any]:
    """`step` is in milliseconds."""
    times = clock(pd.to_datetime([own["time"] for own in steps], format="ISO8601"))
    steady = times[[own["state"] == "steady" for own in steps]]
    joined = np.diff(steady) <= step
    starts, ends = (
        (steady[np.append(True, ~joined)], steady[np.append(~joined, True)]) if len(steady) else (steady, steady)
    )
    stripes = shading("steady", starts - step, ends, STEADY)
    period = {"range": dates([times[0] - step, times[-1] + step])}
    chart = _trend(flowsheet, steps, times, tag, stripes)
    chart.layout["xaxis"] |= period
    yield chart
    results = [own["result"] or {} for own in steps]
    if not any(results):
        yield Aside("Nothing is reconciled until the plant has been steady for a whole window.")
        yield from attempted("The drawing", lambda: sheet(flowsheet))
        return
    objective, limit = (np.array([own.get(key) for own in results], float) for key in ("objective", "chi2_limit"))
    chart = global_test(times, objective, limit, np.array([own.get("status", "") for own in results]), stripes)
    chart.layout["xaxis"] |= period
    yield chart
    shown = next(own for own in reversed(steps) if own["result"])
    yield Heading(f"The last steady window, ending {_moment(shown['time'])}")
    yield verdict(shown["result"])
    kpis = shown["result"].get("kpis") or {}
    rows = [(n, interval(k), resting(k.get("soft_share") or 0, bool(k.get("needs_soft")))) for n, k in kpis.items()]
    table = pd.DataFrame(rows, columns=["KPI", "value ± 95%", "rests on soft sensors"])
    yield table.loc[:, (table != "").any()]
    yield from attempted("The drawing", lambda: sheet(flowsheet, shown["result"]))


def _trend(flowsheet: Flowsheet, steps: list[Step], times: Times, tag: str, stripes: list[Trace]) -> Figure:
    instruments = plant_of(flowsheet).instruments
    read = [own["readings"].get(tag) for own in steps]
    reconciled = [((own["result"] or {}).get("sensors") or {}).get(tag, {}).get("reconciled") for own in steps]
    data = [
        {"name": name, "mode": "lines+markers", "marker": {"size": 3}, "line": {"color": colour, "width": 1.5}}
        | envelope(times, np.array(values, float))
        for name, values, colour in (("reading", read, BLUE), ("reconciled window", reconciled, AMBER))
    ]
    uom = dict(zip(instruments.source, instruments.uom, strict=True)).get(tag)
    return over_time(f"{tag}, by UTC", stripes, data, titled(uom), 260)


def _suspect(bias: TrackedBias) -> str:
    often = f"blamed in {bias.blamed} of the last {bias.windows} windows"
    size = f", by about {bias.size:+.3g}" if bias.size is not None else ""
    alike = f" It cannot be told from {listing(bias.equivalent_to)}." if bias.equivalent_to else ""
    return f"Check {bias.name}: {often}{size}.{alike}"


def _moment(time: str) -> str:
    return f"{time[:19].replace('T', ' ')} UTC"
