"""Says what became of a history: how much was steady, what held it back, and what to relax."""

from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel

from ..errors import listing
from .detection import Steadiness
from .preparation import Prepared
from .spans import Spans
from .timing import roughly, runs, spell

_LITTLE = 0.2  # of the running time
_CAUSES = {
    "drift": "keeps drifting",
    "spread": "swings more than its normal scatter",
    "frozen": "is frozen",
    "missing": "has no usable readings",
}


class Statistics(BaseModel):
    """Shares are of the time for which the history has any readings. Lengths are in hours."""

    start: str
    end: str
    step: str
    recorded_hours: float
    shutdown_share: float
    steady_share: float
    span_share: float
    span_lengths: dict[str, int | float | None]
    tags: dict[str, dict[str, int | float | str | None]]
    spans: list[dict[str, Any]]


def summarise(prepared: Prepared, steadiness: Steadiness, spans: Spans) -> Statistics:
    recorded, times = prepared.recorded.to_numpy(), prepared.frame.index
    rows, step = max(int(recorded.sum()), 1), prepared.step / timedelta(hours=1)
    in_spans = spans.table["hours"].sum() / step + len(spans) * (not spans._options.period)
    by_tag = {"scatter": plain_rows(spans.scatter), "samples": plain_rows(spans.samples)}
    return Statistics(
        start=times[0].isoformat(),
        end=times[-1].isoformat(),
        step=spell(prepared.step),
        recorded_hours=recorded.sum() * step,
        shutdown_share=(prepared.shutdown.to_numpy() & recorded).sum() / rows,
        steady_share=steadiness.steady.sum() / rows,
        span_share=min(1.0, in_spans / rows),
        span_lengths=spans.lengths(),
        tags=plain_rows(tag_table(prepared, steadiness)),
        spans=[
            {"id": name, **row, **{key: table[name] for key, table in by_tag.items()}}
            for name, row in plain_rows(spans.table.drop(columns=["start", "end"])).items()
        ],
    )


def tag_table(prepared: Prepared, steadiness: Steadiness) -> pd.DataFrame:
    """What cleaning did to each tag and, for key tags, what detection found."""
    found = steadiness.tags[["scatter", "steady"]].rename(columns={"steady": "steady_share"})
    return prepared.tags.join(found)


def advise(prepared: Prepared, steadiness: Steadiness, spans: Spans) -> list[str]:
    advice = [*_on_steadiness(prepared, steadiness, spans), *advise_on_tags(prepared)]
    wandering = steadiness.tags.query("wanders")["scatter"]
    if len(wandering) and len(spans) and not spans._options.period:
        tags = listing(f"{tag} (sd {sd:.3g})" for tag, sd in wandering.items())
        advice.append(
            f"Slow wandering was taken as normal for {tags}. If a steady plant shows less, give a smaller `scatter`."
        )
    return advice


def _on_steadiness(prepared: Prepared, steadiness: Steadiness, spans: Spans) -> list[str]:
    running = prepared.running
    window, step = steadiness._options.window or prepared.step, prepared.step
    share = steadiness.steady.sum() / max(running.sum(), 1)
    if not prepared.recorded.any():
        return ["No tag has a usable reading. Check the file with `recon read`, and the sensors' ranges."]
    if not running.any():
        return ["The plant counts as shut down throughout. Check the thresholds and margins under `shutdown`."]
    if spans._options.period:
        if not len(spans):
            return ["No period has enough readings. Shorten `period` or `min_length`."]
        unsteady = f"Only {share:.0%} of the running time was steady. In the rest, accumulation can look like a fault."
        return [unsteady] * bool(share < 0.5)
    if len(spans) and share >= _LITTLE:
        return []
    lead = f"Only {share:.0%} of the running time is steady" if len(spans) else "Nothing is steady for long enough"
    fitting = [
        timedelta(hours=hours) for hours in (1, 8, 24) if timedelta(hours=10 * hours) <= int(running.sum()) * step
    ]
    period = spell(max([step if fitting else min(window, int(running.sum()) * step), *fitting]))
    periods = f"To reconcile regardless of steadiness, use fixed periods (`period`, as in --period {period})."
    if (longest := _longest(running) * step) < window:
        return [
            f"{lead}: the longest stretch of data is {roughly(longest)}, and the window is {roughly(window)}. "
            f"Give more data, a shorter `window` or a longer `max_gap`. {periods}"
        ]
    advice = []
    if not len(spans) and share:
        longest, least = (_longest(steadiness.steady.to_numpy()) - 1) * step, spans._options.min_length or step
        cause = f"the longest steady stretch is {roughly(longest)}" if longest < least else "streams switch too often"
        advice.append(f"{lead}: {cause}. Lower `min_length` from {spell(least)}.")
        if share > 1 - _LITTLE:
            return [*advice, periods]
    if len(steadiness.tags) > 1 and (steadiness.tags["cause"] == "frozen").all():
        return [
            *advice,
            f"{lead}. Every key tag is frozen: its readings repeat exactly. If they are rightly constant, as in a "
            f"simulation without noise, list the tags under `clean.keep`: {listing(steadiness.tags.index)}.",
        ]
    worst = steadiness.tags.sort_values("steady", kind="stable")
    for tag, row in worst[worst["steady"] <= worst["steady"].min() + 0.1].head(3).iterrows():
        remedy = {
            "frozen": "If it is rightly constant, list it under `clean.keep`; else leave it out of `key_tags`.",
            "missing": "Lengthen `max_gap`, or leave it out of `key_tags`.",
        }.get(
            row["cause"],
            f"If that is normal, give it a `scatter` above {row['scatter']:.3g}; else shorten `window` from "
            f"{spell(window)}, lower `agreement`, or leave it out of `key_tags`.",
        )
        opening = "" if advice else f"{lead}. "
        advice.append(
            f"{opening}{tag} {_CAUSES[row['cause']]}: it is steady for {row['steady']:.0%} of the time. {remedy}"
        )
    return [*advice, periods]


def advise_on_tags(prepared: Prepared) -> list[str]:
    tags, rows = prepared.tags, max(prepared.running.sum(), 1)
    unusable = tags["rejected"] + tags["out_of_range"]
    total = (tags["samples"] + unusable).clip(lower=1)
    findings = (
        (
            tags["frozen"] / rows,
            0.01,
            "Check {}: frozen for that share of the time, and left out meanwhile. List set points and manual entries "
            "under `clean.keep`.",
        ),
        (unusable / total, 0.05, "Check {}: that share of the samples was bad or out of range."),
        (tags["outliers"] / total, 0.02, "Check {}: that share of the samples were spikes."),
    )
    advice = [
        sentence.format(listing(f"{tag} ({share:.0%})" for tag, share in worst.items()))
        for shares, least, sentence in findings
        if len(worst := shares[shares >= least].sort_values(ascending=False))
    ]
    empty = tags.index[tags["samples"] + unusable == 0]
    return advice + [f"There are no samples of {listing(empty)}."] * bool(len(empty))


def _longest(flags: Any) -> int:
    starts, stops = runs(flags)
    return int(np.max(stops - starts, initial=0))


def plain_rows(table: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """Rows by name, with None for NaN."""
    rows = table.astype(object).where(table.notna(), None).to_numpy().tolist()
    names = list(table.columns)
    return {str(name): dict(zip(names, row, strict=True)) for name, row in zip(table.index, rows, strict=True)}
