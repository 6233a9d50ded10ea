"""Which sensors are in doubt, and where a fault would pass unseen."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..errors import listing
from ..flowsheet import plant_of
from ..pipeline.result import Run
from ..records import SensorStatus
from ..results.advice import Suspect
from ..results.contents import contents_of
from ..results.quality import sensor_quality
from ..results.text import counted
from .blocks import Aside, Bullets, Grid, Heading, attempted
from .sheet import fault_name
from .trends import Timeline, bias_figure, fault_uom

_MOST_CHARTS, _MOST_LISTED = 8, 20
_MOST_CHECKED = 5_000  # variables
_LEAK_PATTERNS = {"offset": "constant", "gain": "constant"}
_KINDS = {"bias": "sensor", "leak": "leak", "assumption": "assumption"}


def health(run: Run, line: Timeline) -> Iterator[Any]:
    yield Heading("Suspects")
    if not len(run.results):
        yield "No span was reconciled, so no sensor was tested. The overview says what to change."
    elif suspects := [suspect for suspect in contents_of(run.results).suspects if suspect.pattern != "chance"]:
        yield Bullets(run.results.advice)
        yield _suspects(run, suspects)
        if any(suspect.equivalent_to for suspect in suspects):
            yield Aside("Suspects that cannot be told apart split the share of the spans that blame them.")
        yield Grid([bias_figure(run, line, suspect.name) for suspect in suspects[:_MOST_CHARTS]])
    elif run.results.advice:
        yield Bullets(["No sensor is blamed, but not every span could be checked and closed.", *run.results.advice])
    else:
        yield "No sensor is blamed more often than chance would do. A bias under its detectable size would pass unseen."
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


def _suspects(run: Run, suspects: list[Suspect]) -> pd.DataFrame:
    starts, uom = run.spans.table["start"], fault_uom(run)
    when = dict(zip(contents_of(run.results).records.start, starts.dt.strftime("%Y-%m-%d %H:%M"), strict=True))
    rows = [
        (
            s.name,
            _KINDS[s.kind],
            f"{s.share:.0%}",
            (_LEAK_PATTERNS.get(s.pattern or "", s.pattern) if s.kind == "leak" else s.pattern) or "-",
            f"{float(f'{s.size:.3g}'):+g} {_difference(uom[s.name])}" if np.isfinite(s.size) else "-",
            *(when.get(end, "-") for end in (s.since, s.until)),
        )
        for s in suspects
    ]
    table = pd.DataFrame(rows, columns=["suspect", "kind", "share of spans", "pattern", "usual size", "since", "until"])
    return table.loc[:, (table != "-").any()]


def _difference(uom: str | None) -> str:
    return "percentage points" if uom == "%" else uom or ""


def _structure(run: Run) -> Iterator[Any]:
    plant = plant_of(run.flowsheet)
    if len(plant.quantities) > _MOST_CHECKED:
        yield Aside("For the blind spots of so large a flowsheet, run `recon check`.")
        return
    check, soft = run.flowsheet.check(), set(contents_of(run.results).names.soft)
    groups = [
        listing(
            [f"{n} (assumed)" if n in soft else fault_name(n, plant) for n in sorted(group, key=soft.__contains__)], 12
        )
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
    removed, used = (records.sensor_status == SensorStatus.eliminated).sum(axis=0), records.in_use.sum(axis=0)
    measures, rows = plant_of(run.flowsheet).instruments.measures, []
    for at in np.argsort(-removed, kind="stable"):
        if names.sensors[at] in names.soft:
            continue
        size = f"{float(f'{detectable[at]:.2g}'):g} {_difference(names.sensor_uom[at])}"
        size += f" ({detectable[at] / reading[at]:.0%} of the reading)" if reading[at] > 0 else ""
        size = size if np.isfinite(detectable[at]) else "unchecked" if used[at] else "-"
        share = f"{adjustability[at]:.0%}" if used[at] else "-"
        rows.append((names.sensors[at], measures[at], f"{used[at]:,}", f"{removed[at]:,}", share, size))
    return pd.DataFrame(
        rows, columns=["tag", "measures", "spans in use", "spans removed", "adjustability", "detectable bias"]
    )
