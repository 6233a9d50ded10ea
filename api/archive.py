"""What a study leaves for its pages: the report's sections, every trend in full, and the spans to draw."""

import contextlib
import os
import zipfile
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import orjson
from markupsafe import Markup

from recon.design.selection import select
from recon.drawing.svg import MOST_STREAMS
from recon.errors import InputError
from recon.flowsheet import plant_of
from recon.pipeline.result import Run
from recon.report import trends, write_built
from recon.report.blocks import Section, attempted, render, to_json
from recon.report.sections import (
    global_test_blocks,
    ranked_tags,
    sections,
    shown_span,
    span_label,
    span_readings,
    span_snapshot,
)
from recon.results.contents import contents_of

NAME = ".pages.zip"  # hidden, and so not among the job's files
FORMAT = 1  # the arrays are named after the fields of Timeline and Trend, so a change to those needs a new one
_MOST_VARIABLES = 2_000
_MOST_SPANS, _MOST_VALUES = 500, 200_000


def write_study(run: Run, folder: Path) -> None:
    """The report's three files, and the archive."""
    built = sections(run)
    write_built(run, built, folder)
    with (folder / NAME).open("wb") as file:
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            _fill(archive, run, built)
        file.flush()
        os.fsync(file.fileno())


def _fill(archive: zipfile.ZipFile, run: Run, built: list[Section]) -> None:
    line, listed = trends.Timeline.of(run), list[dict[str, str]]()
    test = attempted("The global test", lambda: global_test_blocks(run, line))
    for name, blocks in [*((s.name, s.blocks) for s in built), ("test", test)]:
        archive.writestr(f"{name}.html", render(blocks).encode(errors="replace"))
    for name, array in trends.arrays_of(line).items():
        _put(archive, f"timeline/{name}", array)
    groups = {"Tags": trends.tag_trends(run, ranked_tags(run))}
    if len(run.results):
        groups |= {"KPIs": trends.kpi_trends(run), "Variables": islice(trends.variable_trends(run), _MOST_VARIABLES)}
    for group, own in groups.items():
        for trend in own:
            for name, array in trends.arrays_of(trend).items():
                if len(array):
                    _put(archive, f"trends/{len(listed)}/{name}", array.astype(np.float32))
            listed.append({"group": group, "name": trend.name, "uom": trend.uom})

    spans, shown, count = {}, shown_span(run), len(run.results)
    if shown is not None and 0 < len(plant_of(run.flowsheet).topology.streams) <= MOST_STREAMS:
        most = min(_MOST_SPANS, _MOST_VALUES // len(contents_of(run.results).names.variables))
        for at in sorted({shown, *range(max(0, count - most), count)}, reverse=True):
            span = span_snapshot(run, at)
            spans[str(at)] = {"when": span_label(run, at), "status": span["status"]}
            archive.writestr(f"spans/{at}.json", to_json({"result": span, "readings": span_readings(run, at)}))
    with contextlib.suppress(InputError):  # no span is usable
        archive.writestr("points.json", to_json(select(run.results)._asdict()))
    index = {"sections": {s.name: s.title for s in built}, "trends": listed, "spans": spans, "span_count": count}
    index |= {"format": FORMAT, "shown": str(shown), "options": run.study.reconcile.model_dump(mode="json")}
    archive.writestr("index.json", to_json(index))


def _put(archive: zipfile.ZipFile, name: str, array: Any) -> None:
    """Noise does not compress, so only what is mostly empty is worth the time."""
    mostly_empty = array.dtype.kind == "f" and 2 * np.isnan(array).sum() > array.size
    with archive.open(name if mostly_empty else zipfile.ZipInfo(name), "w", force_zip64=True) as member:
        np.save(member, array)


class Archive(zipfile.ZipFile):
    def __init__(self, folder: Path) -> None:
        super().__init__(folder / NAME)
        self.index: dict[str, Any] = orjson.loads(self.read("index.json"))

    def section(self, name: str) -> Markup:
        return Markup(self.read(f"{name}.html").decode())

    def span(self, number: str) -> Any:
        return orjson.loads(self.read(f"spans/{number}.json"))

    def operating_points(self) -> Any:
        """The spans for a sensor design, if there are any."""
        return orjson.loads(self.read("points.json")) if "points.json" in self.namelist() else None

    def timeline(self) -> trends.Timeline:
        return trends.Timeline(**self._arrays("timeline/"))

    def trend(self, number: int) -> trends.Trend:
        entry = self.index["trends"][number]
        return trends.Trend(entry["name"], entry["uom"], **self._arrays(f"trends/{number}/"))

    def _arrays(self, folder: str) -> dict[str, Any]:
        arrays = {}
        for name in self.namelist():
            if name.startswith(folder):
                with self.open(name) as member:
                    arrays[name.removeprefix(folder)] = np.lib.format.read_array(member)
        return arrays
