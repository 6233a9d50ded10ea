"""A study's sections, most pressing first."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, pairwise
from typing import Any

import numpy as np
import pandas as pd
import yaml

from ..flowsheet import plant_of
from ..history import profile
from ..history.account import tag_table
from ..pipeline.profile_summary import ProfileSummary
from ..pipeline.result import Run
from ..reconciliation.inputs import Inputs
from ..records import Status
from ..results.contents import contents_of
from ..results.quality import COVERAGE_95
from ..results.text import blocks_of, resting, rounded
from .blocks import Aside, Bullets, Folded, Grid, Heading, Picker, Section, Tiles, Verbatim, attempted, summarised
from .decisions import decisions
from .figures import BLUE, RED, dates, figure, inert, short, titled
from .health import health
from .sheet import sheet, snapshot, span_sheet
from .trends import Timeline, global_test, kpi_trends, kpi_uom, tag_trends, trend_figure

_MOST_TRENDS, _MOST_KPI_TRENDS = 40, 12
_MOST_PROFILED = 2_000_000  # cells
_MOST_CURVES, _MOST_CORRELATED = 8, 40
_TABLES = {"kpi": "KPIs", "variable": "Variables", "sensor": "Sensors"}
_WHEN = "%Y-%m-%d %H:%M"
_ALL_CLEAR = (
    "Nothing: the balances close, and no sensor is blamed often. A bias under a sensor's detectable size would pass "
    'unseen: "Sensor health" lists those sizes, and the sensors that nothing checks.'
)


def sections(run: Run) -> list[Section]:
    line = Timeline.of(run)
    builders = (
        ("overview", "Overview", lambda: _overview(run, line)),
        ("flowsheet", "Flowsheet", lambda: _flowsheet(run)),
        ("trends", "Trends", lambda: _trends(run, line)),
        ("health", "Sensor health", lambda: health(run, line)),
        ("regimes", "Regimes and costs", lambda: decisions(run, line)),
        ("profile", "Data profile", lambda: _profile(run)),
        ("results", "Results", lambda: _results(run)),
    )
    return [Section(name, title, attempted(f"The section '{title}'", build)) for name, title, build in builders]


def shown_span(run: Run) -> int | None:
    """The latest span that can be relied on, or else the latest."""
    status = contents_of(run.results).records.status
    for wanted in (~np.isin(status, (Status.inconsistent, Status.failed)), status != Status.failed, status >= 0):
        if wanted.any():
            return int(np.flatnonzero(wanted)[-1])
    return None


def span_label(run: Run, at: int) -> str:
    start, end = run.spans.table[["start", "end"]].iloc[at]
    return f"{start:{_WHEN}} to {end:{_WHEN}}"


def span_snapshot(run: Run, at: int) -> dict[str, Any]:
    findings = contents_of(run.results).findings
    pooled = [own.name for own in findings if any(blame.span == at and blame.pooled for blame in own.blames)]
    return snapshot(run.results[at]) | {"pooled": pooled}


def span_readings(run: Run, at: int) -> dict[str, Any]:
    """As the study reconciled them."""
    spans, inputs = run.spans, Inputs.of(plant := plant_of(run.flowsheet))
    row = {name: getattr(spans, name).iloc[[at]] for name in ("table", "mean", "opening", "closing", "open")}
    row["mean"] = row["mean"][
        [tag for tag in dict.fromkeys([*inputs.tags, *plant.instruments.source]) if tag in spans.mean]
    ]
    return replace(spans, **row).to_list([tag for tag in inputs.ends if tag in spans.mean])[0]


def ranked_tags(run: Run) -> list[str]:
    """The suspects, then the key tags, then the rest."""
    tags = run.prepared.frame.columns
    first = [*run.results.suspects.query("pattern != 'chance'").index, *run.study.steady.key_tags]
    return [tag for tag in dict.fromkeys([*first, *tags]) if tag in tags]


def global_test_blocks(run: Run, line: Timeline) -> list[Any]:
    spans = run.results.spans
    if not spans["status"].isin(("consistent", "corrected", "inconsistent")).any():
        return [Aside("No span has a global test, which needs readings that check one another.")]
    objective, limit, status = (spans[name].to_numpy() for name in ("objective", "chi2_limit", "status"))
    chart = global_test(line.middles, objective, limit, status, line.stripes())
    chart.layout["xaxis"]["range"] = dates(line.grid[[0, -1]])  # as the trend above it has
    return [chart]


def _overview(run: Run, line: Timeline) -> Iterator[Any]:
    found, status = run.statistics, run.results.spans["status"]
    consistent, corrected = (int((status == word).sum()) for word in ("consistent", "corrected"))
    faults = run.results.suspects.query("pattern != 'chance'")
    yield Bullets(run.advice or [_ALL_CLEAR], "What to do")
    yield Tiles(
        [
            (f"{found.steady_share:.0%}", "of the time was steady"),
            (f"{found.shutdown_share:.0%}", "was shut down"),
            (f"{consistent:,} of {len(status):,}", "spans close their balances as measured"),
            *[(f"{corrected:,}", "more, once a fault is allowed for")] * bool(corrected),
            (
                f"{len(faults):,}" if consistent or corrected or len(faults) else "-",
                "suspect" if len(faults) == 1 else "suspects",
            ),
        ]
    )
    yield Aside(run.overview + (f" Times are in {zone}." if (zone := run.spans.table["start"].dt.tz) else ""))
    if len(status) and contents_of(run.results).names.kpis:
        yield Heading("KPIs")
        yield _kpis(run, line)
        yield Aside(
            "Over the spans that can be relied on. The interval is that of one span's value, and the charts show it "
            "as a band. Steady time is shaded green, and shutdowns grey."
        )
        trends = islice(kpi_trends(run), _MOST_KPI_TRENDS)
        charts = [trend_figure(line, trend, height=200) for trend in trends if np.isfinite(trend.value).any()]
        for chart in charts:
            chart.layout["showlegend"] = False
        yield Grid(charts)
    elif len(status):
        yield Aside("The flowsheet has no KPIs. Add `kpis` to it, and they are reported here.")


def _kpis(run: Run, line: Timeline) -> pd.DataFrame:
    results, rows = run.results, []
    shares, needs = results.soft_shares, results.needs_soft
    for trend in kpi_trends(run):
        known = line.trusted & np.isfinite(trend.value)
        half = COVERAGE_95 * float(np.median(trend.sigma[known])) if known.any() else np.nan
        median, low, high = np.percentile(trend.value[known], [50, 0, 100]) if known.any() else [np.nan] * 3
        row = {"KPI": trend.name, "median ± 95%": f"{rounded(median, half)} ± {rounded(half, half)}"}
        row |= {"unit": kpi_uom(run, trend.name), "lowest": rounded(low, half), "highest": rounded(high, half)}
        row["spans"] = f"{known.sum():,}"
        if not known.any():
            row["median ± 95%"] = "cannot be known" if line.trusted.any() else "no span closes"
        if trend.name in shares:
            share, needed = shares[trend.name][known].median(), needs[trend.name][known].any()
            row["variance from assumptions"] = resting(share, bool(needed)).replace("without", "without them")
        rows.append(row)
    table = pd.DataFrame(rows)
    return table.loc[:, (table != "").any()]


def _flowsheet(run: Run) -> Iterator[Any]:
    if (at := shown_span(run)) is None:
        yield "No span was reconciled, so there are no values. The overview says what to change."
        yield from sheet(run.flowsheet)
        return
    span, options = span_snapshot(run, at), run.study.reconcile.model_dump()
    yield from span_sheet(run.flowsheet, span_label(run, at), span, span_readings(run, at), options, 0)


def _trends(run: Run, line: Timeline) -> Iterator[Any]:
    tags = ranked_tags(run)
    yield Picker("Tag", {trend.name: [trend_figure(line, trend)] for trend in tag_trends(run, tags[:_MOST_TRENDS])})
    more = f" These are {_MOST_TRENDS} of {len(tags):,} tags, the suspects first." * (len(tags) > _MOST_TRENDS)
    yield Aside(f"Long series show the lowest and highest value of each stretch, so no spike is lost.{more}")
    yield from global_test_blocks(run, line)


def _profile(run: Run) -> Iterator[Any]:
    table = tag_table(run.prepared, run.steadiness)
    table["scatter"] = [rounded(scatter, scatter) for scatter in table["scatter"]]
    table["steady_share"] = ["-" if pd.isna(share) else f"{share:.0%}" for share in table["steady_share"]]
    if run.raw.notes:
        yield from (Heading("How the file was read"), Bullets(run.raw.notes))
    yield Heading("What cleaning did to each tag, and how steady each key tag was")
    yield table.reset_index().rename(columns=lambda name: name.replace("_", " "))
    yield from attempted("The profile", lambda: _character(run))


def _character(run: Run) -> Iterator[Any]:
    prepared = run.prepared
    if (rows := _MOST_PROFILED // prepared.frame.shape[1]) < len(prepared.frame):
        stop = int(np.flatnonzero(prepared.running).max(initial=rows - 1)) + 1
        tables = ("frame", "samples", "frozen", "outliers", "shutdown", "recorded")
        prepared = replace(
            prepared, **{name: getattr(prepared, name).iloc[max(0, stop - rows) : stop] for name in tables}
        )
        yield Aside(
            "Below, all but the counts of samples are of the history's last part. `recon profile` does the whole."
        )
    found = profile(prepared, **dict(run.study.steady))
    tags = [tag for tag in ranked_tags(run) if found.tags["sd"].get(tag, 0) > 0]
    spectrum = found.variance_spectrum[tags[:_MOST_CURVES]] ** 0.5 / found.tags["sd"][tags[:_MOST_CURVES]]
    hours = pd.TimedeltaIndex(spectrum.index).total_seconds() / 3600
    curves = [
        {"name": inert(tag), "x": short(hours), "y": short(own), "mode": "lines"} for tag, own in spectrum.items()
    ]
    related = [tag for tag in found.correlation.columns if tag in tags[:_MOST_CORRELATED]]
    names, category = list(map(inert, related)), {"type": "category", "tickfont": {"size": 10}}
    cells: dict[str, Any] = {
        "type": "heatmap",
        "x": names,
        "y": names,
        "z": short(found.correlation.loc[related, related].round(2)),
    }
    cells |= {"zmin": -1, "zmax": 1, "colorscale": [[0, RED], [0.5, "#fff"], [1, BLUE]], "colorbar": {"thickness": 10}}
    if tags:
        axes = titled("window, hours", type="log", dtick=1), titled("share of the tag's whole sd", rangemode="tozero")
        yield Grid(
            [
                figure("Variation within windows of each length", curves, *axes, 440),
                figure(
                    "Correlation between tags",
                    [cells],
                    category | {"tickangle": -90},
                    category | {"autorange": "reversed"},
                    440,
                ),
            ]
        )
    blocks = summarised(blocks_of(ProfileSummary(found)))
    yield Aside(blocks[0])
    for title, table in pairwise(blocks):
        if isinstance(table, pd.DataFrame):
            yield Folded(str(title), [table])


def _results(run: Run) -> Iterator[Any]:
    if len(run.results):
        table, errors = run.spans.table, run.results.gross_errors
        words = [f"leak at {e.name}" if e.kind == "leak" else f"{e.name} removed" for e in errors.itertuples()]
        faults = errors.assign(words=words).groupby("span")["words"].agg(", ".join)
        spans = {
            "start": table["start"].dt.strftime(_WHEN),
            "end": table["end"].dt.strftime(_WHEN),
            "hours": table["hours"].map("{:.1f}".format),
            "status": run.results.spans["status"].to_numpy(),
            "faults": [faults.get(span, "") for span in table.index],
        }
        for block in summarised(blocks_of(run.results)):
            if isinstance(block, pd.DataFrame) and (title := _TABLES.get(block.columns[0])):
                yield Heading(title)
            yield block
        yield from (Heading("Spans"), pd.DataFrame(spans), Aside("Every value of every span is in results.xlsx."))
    else:
        yield "No span was reconciled. The overview says what to change."
    study = yaml.safe_dump(run.study.model_dump(mode="json"), sort_keys=False, allow_unicode=True)
    yield Folded("The study file that repeats this run", [Verbatim(study)])
