"""The section "Sensor health": which sensors are in doubt, and where a fault would pass unseen."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...arrays import Floats
from ...errors import listing
from ...flowsheet import plant_of
from ...model.plant import Plant
from ...pipeline.result import Run
from ...records import SensorStatus
from ...results.advice import Suspect
from ...results.contents import contents_of
from ...results.quality import quality_of_sensors
from ...results.structure import Check
from ...results.text import counted
from ..blocks import Aside, Bullets, Heading, PageBlock, SideBySide, build_or_explain, without_blank_columns
from ..series import Timeline, fault_uoms
from ..trends import fault_size_figure
from ..wording import TIME_FORMAT, fault_phrase, round_to_digits

# These keep the section short enough to read. The table has every suspect, and `recon check` lists the rest.
_MAX_FIGURES = 8
_MAX_BULLETS = 20
_MAX_NAMES_IN_GROUP = 12
_MAX_UNCHECKED_NAMES = 30
# The structural check of a flowsheet with more variables would hold up the report.
_MAX_CHECKED_VARIABLES = 5_000

_FAULT_SIZE_DIGITS = 3  # as in the advice
_DETECTABLE_BIAS_DIGITS = 2  # it is only a guide
_WORD_FOR_KIND = {"bias": "sensor", "leak": "leak", "assumption": "assumption"}


def health_blocks(run: Run, timeline: Timeline) -> Iterator[PageBlock]:
    """Yield the section "Sensor health" of a study."""
    yield Heading("Suspects")
    yield from _suspect_blocks(run, timeline)
    by_chance = [suspect.name for suspect in contents_of(run.results).suspects if suspect.pattern == "chance"]
    if by_chance:
        yield Aside(f"Flagged no more often than chance would do: {listing(by_chance)}.")

    yield from build_or_explain("The list of blind spots", lambda: _structure_blocks(run))

    if len(run.results):
        yield Heading("How well each instrument is checked")
        yield _instrument_table(run)
        yield Aside(
            "Medians over the spans. Adjustability is the share of a reading's sigma that reconciliation removes. "
            "A bias of the detectable size is flagged nine times in ten."
        )


def _suspect_blocks(run: Run, timeline: Timeline) -> Iterator[PageBlock]:
    """Yield the advice, a table and figures of the suspects, or else say why there are none."""
    if not len(run.results):
        yield "No span was reconciled, so no sensor was tested. The overview says what to change."
        return
    suspects = [suspect for suspect in contents_of(run.results).suspects if suspect.pattern != "chance"]
    advice = run.results.advice
    if suspects:
        yield Bullets(advice)
        yield _suspect_table(run, suspects)
        if any(suspect.equivalent_to for suspect in suspects):
            yield Aside("Suspects that cannot be told apart split the share of the spans that flag them.")
        yield SideBySide([fault_size_figure(run, timeline, suspect.name) for suspect in suspects[:_MAX_FIGURES]])
    elif advice:
        yield Bullets(["No sensor is flagged, but not every span could be checked and closed.", *advice])
    else:
        yield (
            "No sensor is flagged more often than chance would do. A bias under its detectable size would pass unseen."
        )


def _suspect_table(run: Run, suspects: list[Suspect]) -> pd.DataFrame:
    uoms = fault_uoms(run)
    starts = run.spans.table["start"].dt.strftime(TIME_FORMAT)
    formatted_time = dict(zip(contents_of(run.results).records.start, starts, strict=True))
    rows = []
    for suspect in suspects:
        row = {
            "suspect": suspect.name,
            "kind": _WORD_FOR_KIND[suspect.kind],
            "share of spans": f"{suspect.share:.0%}",
            "pattern": _describe_pattern(suspect),
            "usual size": "-",
            "since": formatted_time.get(suspect.since, "-"),
            "until": formatted_time.get(suspect.until, "-"),
        }
        if np.isfinite(suspect.size):
            size = round_to_digits(suspect.size, _FAULT_SIZE_DIGITS)
            row["usual size"] = f"{size:+g} {_uom_of_difference(uoms[suspect.name])}"
        rows.append(row)
    return without_blank_columns(pd.DataFrame(rows), blank="-")


def _describe_pattern(suspect: Suspect) -> str:
    if suspect.kind == "leak" and suspect.pattern in ("offset", "gain"):
        return "constant"  # those two are words for an instrument's error
    return suspect.pattern or "-"


def _uom_of_difference(uom: str | None) -> str:
    """Return the unit of a difference between two readings. A bias of "2 %" would be read as a share."""
    if uom == "%":
        return "percentage points"
    return uom or ""


def _structure_blocks(run: Run) -> Iterator[PageBlock]:
    """Yield what the flowsheet's structure hides, whatever the data: equivalent faults, and blind spots."""
    plant = plant_of(run.flowsheet)
    if len(plant.quantities) > _MAX_CHECKED_VARIABLES:
        yield Aside("For the blind spots of so large a flowsheet, run `recon check`.")
        return
    check = run.flowsheet.check()
    soft_sensors = set(contents_of(run.results).names.soft)

    groups = []
    for group in check.equivalent_sensors:
        if not soft_sensors.issuperset(group):
            groups.append(_describe_group(group, plant, soft_sensors))
    yield Heading("Groups that cannot be told apart")
    if groups:
        yield Aside("A fault would show, but one span cannot say which of the group has it.")
    else:
        yield "There are none."
    yield _short_list(groups)

    blind_spots = _describe_blind_spots(check, soft_sensors)
    yield Heading("Blind spots")
    if blind_spots:
        yield _short_list(blind_spots)
    else:
        yield "There are none: every variable can be known, and every instrument is checked."
    yield Aside("Both lists are for the plant with every sensor working and every temporary stream open.")


def _describe_group(group: list[str], plant: Plant, soft_sensors: set[str]) -> str:
    """List some equivalent faults, with the assumptions last."""
    faults = [fault_phrase(name, plant) for name in group if name not in soft_sensors]
    assumptions = [f"{name} (assumed)" for name in group if name in soft_sensors]
    return listing([*faults, *assumptions], _MAX_NAMES_IN_GROUP)


def _describe_blind_spots(check: Check, soft_sensors: set[str]) -> list[str]:
    sentences = []
    nonredundant = check.sensors.index[check.sensors["class"] == "nonredundant"]
    unchecked = [tag for tag in nonredundant if tag not in soft_sensors]
    if unchecked:
        tags = listing(unchecked, _MAX_UNCHECKED_NAMES)
        sentences.append(f"Nothing checks {tags}: a fault there would pass unseen.")
    for spot in check.blind_spots:
        sentences.append(
            f"{listing(spot.variables)} cannot be known. It takes {counted(len(spot.measure), 'more sensor')}, "
            f"for example on {listing(spot.measure)}."
        )
    if check.needs_soft:
        sentences.append(f"Known only through assumptions: {listing(check.needs_soft)}.")
    return sentences


def _short_list(sentences: list[str]) -> Bullets:
    """Return the first sentences, and count any others."""
    items = sentences[:_MAX_BULLETS]
    left_out = len(sentences) - len(items)
    if left_out:
        items.append(f"And {left_out:,} more, which `recon check` lists.")
    return Bullets(items)


def _instrument_table(run: Run) -> pd.DataFrame:
    """Return a row for each sensor that is not soft, those that were most often removed first."""
    contents = contents_of(run.results)
    names = contents.names
    records = contents.records
    measures = plant_of(run.flowsheet).instruments.measures
    quality = quality_of_sensors(records, contents.view.alpha)

    # Each of these has the shape (sensors,).
    adjustability = _median_over_spans(quality.adjustability)
    detectable_bias = _median_over_spans(quality.detectable_bias)
    usual_reading = _median_over_spans(np.abs(records.measured))
    spans_removed = (records.sensor_status == SensorStatus.eliminated).sum(axis=0)
    spans_in_use = records.in_use.sum(axis=0)

    rows = []
    for sensor in np.argsort(-spans_removed, kind="stable"):
        tag = names.sensors[sensor]
        if tag in names.soft:
            continue
        was_used = spans_in_use[sensor] > 0
        if np.isfinite(detectable_bias[sensor]):
            bias = _describe_bias(detectable_bias[sensor], usual_reading[sensor], names.sensor_uom[sensor])
        else:
            bias = "unchecked" if was_used else "-"
        share = f"{adjustability[sensor]:.0%}" if was_used else "-"
        in_use = f"{spans_in_use[sensor]:,}"
        removed = f"{spans_removed[sensor]:,}"
        rows.append((tag, measures[sensor], in_use, removed, share, bias))
    columns = ["tag", "measures", "spans in use", "spans removed", "adjustability", "detectable bias"]
    return pd.DataFrame(rows, columns=columns)


def _median_over_spans(values: Floats) -> Floats:
    """Return each column's median without its NaNs. Unlike NumPy, pandas does not warn if all are NaN."""
    return pd.DataFrame(values).median().to_numpy()


def _describe_bias(bias: float, usual_reading: float, uom: str | None) -> str:
    text = f"{round_to_digits(bias, _DETECTABLE_BIAS_DIGITS):g} {_uom_of_difference(uom)}"
    if usual_reading > 0:
        text += f" ({bias / usual_reading:.0%} of the reading)"
    return text
