"""results.xlsx: tidy sheets, with a row for each observation."""

import json
import math
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..history.account import tag_table
from ..pipeline.result import Run
from ..records import SensorStatus, VariableClass
from ..results.contents import contents_of
from .trends import fault_uom, kpi_uom

ROWS_PER_SHEET = 1_048_575  # Excel's limit, less the header


def write_workbook(run: Run, path: Path) -> None:
    import xlsxwriter

    with path.open("wb") as file, xlsxwriter.Workbook(file, {"constant_memory": True}) as book:
        bold, date = book.add_format({"bold": True}), book.add_format({"num_format": "yyyy-mm-dd hh:mm:ss"})
        for name, table in _sheets(run):
            for part, first in enumerate(range(0, max(len(table), 1), ROWS_PER_SHEET), 1):
                sheet = book.add_worksheet(name if part == 1 else f"{name} {part}")
                _fill(sheet, table.iloc[first : first + ROWS_PER_SHEET], bold, date)


def _fill(sheet: Any, table: pd.DataFrame, bold: Any, date: Any) -> None:
    for at, (heading, cells) in enumerate(table.items()):
        longest = max((len(cell) if isinstance(cell, str) else 10 for cell in cells.head(200)), default=0)
        sheet.set_column(at, at, 20 if cells.dtype.kind == "M" else min(110, max(longest, len(str(heading)) + 2) + 2))
        sheet.write_string(0, at, str(heading), bold)
    sheet.freeze_panes(1, 0)
    sheet.autofilter(0, 0, len(table), table.shape[1] - 1)
    for row, values in enumerate(table.itertuples(index=False, name=None), 1):
        for at, cell in enumerate(values):
            if isinstance(cell, str):
                sheet.write_string(row, at, cell)  # and so never a formula or a link
            elif pd.isna(cell):
                continue
            elif isinstance(cell, datetime):
                sheet.write_datetime(row, at, cell, date)
            elif math.isfinite(cell):
                sheet.write_number(row, at, cell)


def _sheets(run: Run) -> Iterator[tuple[str, pd.DataFrame]]:
    results, spans, records, names = (
        run.results,
        run.spans,
        contents_of(run.results).records,
        contents_of(run.results).names,
    )
    zone = spans.table["start"].dt.tz
    when = spans.table[["start", "end"]].reset_index()
    for end in ("start", "end"):  # a spreadsheet's dates have no zone
        when[end] = when[end].dt.tz_localize(None)

    def tidy(axis: str, members: list[str], **columns: Any) -> pd.DataFrame:
        shape = (len(when), len(members))
        cells = {
            name: np.broadcast_to(np.asarray(part), shape).ravel() for name, part in {axis: members, **columns}.items()
        }
        return when.loc[when.index.repeat(len(members))].reset_index(drop=True).assign(**cells)

    yield "Summary", pd.DataFrame({"summary": [run.overview, *run.advice, *[f"Times are in {zone}."] * bool(zone)]})
    states = spans.open.add_suffix(" open")
    details = (spans.table.drop(columns=["start", "end"]), results.spans, states)
    yield "Spans", pd.concat([when, *(part.reset_index(drop=True) for part in details)], axis=1)
    yield "Variables", tidy(
        "variable", names.variables, value=records.value, sigma=records.sigma, uom=names.variable_uom,
        **{"class": VariableClass.spell(records.variable_class)},
    )  # fmt: skip
    yield "Sensors", tidy(
        "sensor", names.sensors, measured=records.measured, reconciled=records.reconciled, uom=names.sensor_uom,
        sigma=records.reconciled_sigma, bias=records.bias, test=records.test,
        status=SensorStatus.spell(records.sensor_status),
        scatter=spans.scatter.reindex(columns=names.sensors), samples=spans.samples.reindex(columns=names.sensors),
    )  # fmt: skip
    yield (
        "KPIs",
        tidy(
            "kpi",
            names.kpis,
            value=records.kpi,
            sigma=records.kpi_sigma,
            uom=[kpi_uom(run, name) for name in names.kpis],
        ),
    )
    errors = when.merge(results.gross_errors.astype({"span": str}), on="span")
    uom = fault_uom(run)
    yield "Gross errors", _joined(errors.assign(uom=errors["name"].map(uom)))
    suspects = results.suspects.reset_index()
    suspects.insert(list(suspects.columns).index("size") + 1, "uom", suspects["name"].map(uom))
    for end in ("since", "until"):
        suspects[end] = when.set_index("span")["start"].reindex(suspects[end]).to_numpy()
    yield "Suspects", _joined(suspects)
    yield from _decisions(run, when)
    yield "Tags", tag_table(run.prepared, run.steadiness).reset_index()
    options = [
        (section, key, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False))
        for section, entries in run.study.model_dump(mode="json", exclude={"format"}).items()
        for key, value in (entries or {}).items()
    ]
    yield "Study", pd.DataFrame(options, columns=["section", "option", "value"])


def _decisions(run: Run, when: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    if regimes := run.regimes:
        yield "Regimes", regimes.regimes.reset_index()
        yield "Regime by span", when.merge(regimes.spans.reset_index(), on="span")
    if costs := run.costs:
        money = {"currency": costs.currency, "per": costs.uom}
        yield "Costs by span", when.merge(costs.spans.reset_index(), on="span").assign(**money)
        yield "Costs by regime", costs.regimes.reset_index().assign(**money)
        yield "Costs by centre and item", costs.charges.reset_index().assign(**money)


def _joined(table: pd.DataFrame) -> pd.DataFrame:
    return table.map(lambda cell: ", ".join(map(str, cell)) if isinstance(cell, list | tuple) else cell)
