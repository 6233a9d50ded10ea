from contextlib import closing
from itertools import combinations
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from drawn_plants import MARKUP, bypass_history, bypass_line
from python_calamine import CalamineWorkbook

import recon
from recon import report
from recon.api.archive import Archive
from recon.api.store import jobs
from recon.api.store.database import Store
from recon.api.store.job_files import outputs_folder
from recon.api.web import example
from recon.drawing import svg
from recon.drawing.layout import arrange
from recon.report import plot_data, series, trends
from recon.report.rendering import render

SVG = "{http://www.w3.org/2000/svg}"


@pytest.fixture(scope="module")
def run():
    return recon.run(bypass_line(), bypass_history().tz_localize("Asia/Tokyo"), workers=0)


def parts(drawing):
    """Each unit's and stream's lines of text, and each stream's path."""
    groups = ElementTree.fromstring(drawing.svg).findall(f"{SVG}g")
    names = {g.get("data-part"): g.findtext(f"{SVG}title") for g in groups if g.get("class") != "line"}
    texts = {
        names[g.get("data-part")]: [t.text for t in g.iter(f"{SVG}text")] for g in groups if g.get("class") != "line"
    }
    return texts, {names[g.get("data-part")]: g[0] for g in groups if g.get("class") == "line"}


def test_backticks_become_code_and_all_else_stays_text():
    assert render(["Add `<b>` to <i>."]).strip() == "<p>Add <code>&lt;b&gt;</code> to &lt;i&gt;.</p>"


def test_the_drawing_says_in_text_what_it_says_in_colour():
    plant = bypass_line()
    result = plant.reconcile({"F1": 100, "F2": 120, MARKUP: 100, "F4": 100, "XV": 0})
    texts, paths = parts(plant.draw(result))
    assert texts["feed"] == ["feed", "● 100.0 ± 1.1", "F1"]  # 1.96 over the root of three meters
    assert texts["hot"] == ["hot", "◇ 100.0 ± 1.1", "▲ F2"]
    assert texts["bypass"][1] == "closed" and texts["<b>tee</b>"] == ["<b>tee</b>"]
    assert [name for name, path in paths.items() if path.get("stroke-dasharray")] == ["bypass"]
    assert parts(plant.draw(plant.reconcile({"F1": 100, "XV": 1})))[0]["hot"][1] == "? unknown"
    assert "<svg" in plant._repr_html_() and "<b>" not in plant._repr_html_()


@pytest.mark.parametrize("seed", range(12))
def test_no_boxes_overlap_and_each_stream_joins_its_units(seed):
    random = np.random.default_rng(seed)
    units = int(random.integers(1, 40))
    ends = [(units, unit) for unit in range(0, units, 5)] + [(unit, units) for unit in range(units)]
    ends += [tuple(pair) for pair in random.integers(0, units, (units + seed, 2)).tolist() if pair[0] != pair[1]]
    boxes = [tuple(box) for box in random.uniform([40, 20], [160, 60], (units + len(ends), 2))]
    layout = arrange(units, tuple(ends), boxes)
    centres, half = np.array(layout.centres), np.array(boxes) / 2
    for a, b in combinations(range(len(boxes)), 2):
        assert (np.abs(centres[a] - centres[b]) >= half[a] + half[b]).any()
    assert (centres - half >= 0).all() and (centres + half <= layout.size).all()
    for (source, target), route in zip(ends, layout.routes, strict=True):
        for unit, point in ((source, route[0]), (target, route[-1])):
            assert unit == units or (np.abs(point - centres[unit]) <= half[unit] + 1e-6).all()


def test_what_cannot_be_drawn_becomes_a_sentence(run, tmp_path, monkeypatch):
    equations = {"variables": {"a": {}}, "sensors": {"A": {"measures": "a", "sigma": 1}}}
    with pytest.raises(recon.InputError, match="only variables and equations"):
        recon.Flowsheet.from_document(equations).draw().save(tmp_path / "none.svg")
    monkeypatch.setattr(svg, "MAX_STREAMS", 4)
    monkeypatch.setattr(trends, "extreme_positions", lambda *_: 1 / 0)
    text = report.write(run, tmp_path)[0].read_text()
    assert "With 5 streams it is too large to draw" in text and "could not be made" in text and "Check F2" in text


def test_a_million_points_keep_their_spikes_and_gaps():
    times, values = 60_000 * np.arange(1_000_000), np.random.default_rng(0).normal(size=1_000_000)
    values[[123_456, 777_777]], values[400_000:500_000] = (50, -60), np.nan
    line = plot_data.min_max_envelope(times, values)
    minutes = (np.datetime64(line["x0"]).astype(float) + line["dx"] * np.arange(len(line["y"]))) / 60_000
    assert len(line["y"]) == 2 * plot_data.BUCKETS and (np.nanmax(line["y"]), np.nanmin(line["y"])) == (50, -60)
    spikes = minutes[[np.nanargmax(line["y"]), np.nanargmin(line["y"])]]
    assert spikes == pytest.approx([123_456, 777_777], abs=1_000_000 / plot_data.BUCKETS)
    assert (np.isnan(line["y"]) == ((minutes > 400_000) & (minutes < 500_000))).mean() > 0.995
    assert {123_456, 777_777} <= set(plot_data.extreme_positions(values).tolist())


def test_trends_and_the_workbook_keep_the_plants_clock(run, tmp_path):
    (trend,) = series.tag_trends(run, ["F1"])
    drawn = {trace["name"]: trace for trace in trends.trend_figure(series.Timeline.of(run), trend).data}
    assert drawn["raw"]["x"][int(np.argmax(drawn["raw"]["y"]))] == "2024-05-01T03:20:00"
    low, _, high, *_ = drawn["95% interval"]["y"]
    assert (high - low) / 2 == pytest.approx(1.96 / np.sqrt(4), rel=1e-3)
    header, *rows = CalamineWorkbook.from_path(report.write(run, tmp_path)[1]).get_sheet_by_name("Suspects").to_python()
    suspect = pd.DataFrame(rows, columns=header).iloc[0]
    assert (suspect["name"], suspect["uom"], round(suspect["size"])) == ("F2", "t/h", 12)


def test_costs_and_hybrids_reach_the_report_and_the_workbook(tmp_path):
    costs = {
        "products": {"<b>goods": {"streams": ["product"], "price": 9}},
        "items": {"=feed": {"streams": ["feed"], "price": 2}, "cooling": {"streams": ["hot"], "price": 1}},
    }
    study = {"spans": {"period": "30min"}, "costs": costs, "hybrids": {"hot.flow": {"inputs": ["feed.flow"]}}}
    page, book, _ = report.write(recon.run(bypass_line(), bypass_history(), study, workers=0), tmp_path)
    text = page.read_text()
    assert "Cost by item" in text and "as predicted" in text and "could not be made" not in text
    assert "<b>goods" not in text
    header, *rows = CalamineWorkbook.from_path(book).get_sheet_by_name("Costs by centre and item").to_python()
    assert pd.DataFrame(rows, columns=header).query("item == '=feed'")["cost"].tolist()[-1] == pytest.approx(2)


def test_the_example_of_make_run_is_a_finished_study(tmp_path, capsys):
    bypass_line().save(tmp_path / "line.yaml")
    bypass_history().to_csv(tmp_path / "line.csv")
    example.main(*(str(tmp_path / name) for name in ("line.yaml", "line.csv", "data")))
    assert "Check F2" in capsys.readouterr().out
    example.main(*(str(tmp_path / name) for name in ("line.yaml", "line.csv", "data")))
    assert not capsys.readouterr().out
    with closing(Store(tmp_path / "data", None)) as store:
        (job,), _ = jobs.list_jobs(store, jobs.JobQuery())
        with Archive(outputs_folder(store, job.id, job.attempts)) as archive:
            assert job.status == "done" and "report.html" in job.files and "Check F2" in archive.section("overview")
