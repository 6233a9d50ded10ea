"""Which sensors are in doubt, and where a fault would pass unseen."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..errors import listing
from ..flowsheet import plant_of
from ..results.advice import in_brief
from ..results.contents import contents_of
from ..results.quality import sensor_quality
from ..results.records import SensorStatus
from ..results.text import counted
from ..studies.outcome import Run
from .blocks import Aside, Bullets, Grid, Heading, attempted
from .trends import Timeline, bias_figure

_MOST_CHARTS, _MOST_LISTED = 8, 20
_MOST_CHECKED = 5_000  # variables
_KINDS = {"bias": "sensor", "leak": "leak", "assumption": "assumption"}


def health(run: Run, line: Timeline) -> Iterator[Any]:
    yield Heading("Suspects")
    if not len(run.results):
        yield "No span was reconciled, so no sensor was tested. The overview says what to change."
    elif suspects := [suspect for suspect in contents_of(run.results).suspects if suspect.pattern != "chance"]:
        yield pd.DataFrame(
            [(s.name, _KINDS[s.kind], f"{s.share:.0%}", s.pattern or "-") for s in suspects],
            columns=["suspect", "kind", "share of spans", "pattern"],
        )
        yield Bullets(in_brief(suspects))
        yield Grid([bias_figure(run, line, suspect.name) for suspect in suspects[:_MOST_CHARTS]])
    elif run.results.spans["status"].isin(("consistent", "corrected")).all():
        yield "No sensor is blamed more often than chance would do. That clears only those that are checked."
    else:
        yield "No sensor is blamed, but not every span could be checked and closed. See the overview."
    if lucky := [suspect.name for suspect in contents_of(run.results).suspects if suspect.pattern == "chance"]:
        yield Aside(f"Blamed no more often than chance would do: {listing(lucky)}.")
    yield from attempted("The list of blind spots", lambda: _structure(run))
    if len(run.results):
        yield Heading("How well each instrument is checked")
        yield _instruments(run)
        yield Aside(
            "Medians over the spans. Adjustability is the share of a reading's sigma that reconciliation removes. "
            "A bias of the detectable size is flagged nine times in ten."
        )


def _structure(run: Run) -> Iterator[Any]:
    plant = plant_of(run.flowsheet)
    if len(plant.quantities) > _MOST_CHECKED:
        yield Aside("For the blind spots of so large a flowsheet, run `recon check`.")
        return
    check, soft = run.flowsheet.check(), set(contents_of(run.results).names.soft)
    groups = [
        listing([f"{name} (assumed)" if name in soft else name for name in sorted(group, key=soft.__contains__)], 12)
        for group in check.equivalent_sensors
        if not soft.issuperset(group)
    ]
    yield Heading("Groups that cannot be told apart")
    yield (
        Aside("A fault would show, but one span cannot say which of the group has it.") if groups else "There are none."
    )
    yield _listed(groups)
    unchecked = [tag for tag in check.sensors.index[check.sensors["class"] == "nonredundant"] if tag not in soft]
    spots = [f"Nothing checks {listing(unchecked, 30)}: a fault there would pass unseen."] * bool(unchecked)
    spots += [
        f"{listing(spot.variables)} cannot be known. It takes {counted(len(spot.measure), 'more sensor')}, "
        f"for example on {listing(spot.measure)}."
        for spot in check.blind_spots
    ]
    if check.needs_soft:
        spots.append(f"Known only through assumptions: {listing(check.needs_soft)}.")
    yield Heading("Blind spots")
    yield _listed(spots) if spots else "There are none: every variable can be known, and every instrument is checked."
    yield Aside("Both lists are for the plant with every sensor working and every temporary stream open.")


def _listed(sentences: list[str]) -> Bullets:
    left = len(sentences) - _MOST_LISTED
    return Bullets(sentences[:_MOST_LISTED] + [f"And {left:,} more, which `recon check` lists."] * (left > 0))


def _instruments(run: Run) -> pd.DataFrame:
    names, records = contents_of(run.results).names, contents_of(run.results).records
    quality = sensor_quality(records, contents_of(run.results).view.alpha)
    adjustability, detectable, reading = (
        pd.DataFrame(part).median().to_numpy()
        for part in (quality["adjustability"], quality["detectable_bias"], np.abs(records.measured))
    )
    aside, used = (records.sensor_status == SensorStatus.eliminated).sum(axis=0), records.in_use.sum(axis=0)
    measures, rows = plant_of(run.flowsheet).instruments.measures, []
    for at in np.argsort(-aside, kind="stable"):
        if names.sensors[at] in names.soft:
            continue
        size = f"{float(f'{detectable[at]:.2g}'):g} {names.sensor_uom[at] or ''}"
        size += f" ({detectable[at] / reading[at]:.0%} of the reading)" if reading[at] > 0 else ""
        size = size if np.isfinite(detectable[at]) else "unchecked" if used[at] else "-"
        share = f"{adjustability[at]:.0%}" if used[at] else "-"
        rows.append((names.sensors[at], measures[at], f"{used[at]:,}", f"{aside[at]:,}", share, size))
    return pd.DataFrame(
        rows, columns=["tag", "measures", "spans in use", "set aside", "adjustability", "detectable bias"]
    )
