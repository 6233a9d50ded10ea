import json
import zipfile
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from python_calamine import CalamineWorkbook
from support import public_data, run_cli

import recon
from recon import report
from recon.report import workbook

ROWS = np.arange(2400)
HOSTILE = "=cmd<script>"


def plant():
    """A line with a bypass round its cooler."""
    flowsheet = recon.Flowsheet("<b>line</b>", uom={"flow": "t/h"})
    flowsheet.splitter("tee", inlet="feed", outlets=["hot", "bypass"])
    flowsheet.process("cooler", inlets="hot", outlets="cold")
    flowsheet.mixer("join", inlets=["cold", "bypass"], outlet="product")
    flowsheet.temporary("bypass", open_when="XV > 0.5")
    for tag, stream in (("F1", "feed"), ("F2", "hot"), (HOSTILE, "cold"), ("F4", "product"), ("F5", "bypass")):
        flowsheet.sensor(tag, f"{stream}.flow", sigma=1.0)
    flowsheet.kpi("share", "hot.flow/feed.flow")
    return flowsheet


def simulated():
    """100 t/h, a shutdown, then 140. The bypass opens at row 1500, and F2 reads 12 high from row 1900."""
    random = np.random.default_rng(0)
    feed = np.interp(ROWS, [0, 600, 630, 900, 960], [100, 100, 0, 0, 140])
    bypass = 20.0 * (ROWS >= 1500)
    flows = {"F1": feed, "F2": feed - bypass + 12 * (ROWS >= 1900), HOSTILE: feed - bypass, "F4": feed}
    columns = {tag: random.normal(flow, 0.5) for tag, flow in flows.items()}
    columns |= {"F5": random.normal(bypass, 0.025 * bypass), "XV": bypass / 20, "spare": random.random(2400)}
    return pd.DataFrame(columns, pd.date_range("2024-05-01", periods=2400, freq="min", tz="Europe/Oslo", name="time"))


@pytest.fixture(scope="module")
def outcome():
    return recon.run(plant(), simulated(), workers=0)


@pytest.fixture
def files(tmp_path):
    plant().save(tmp_path / "plant.json")
    simulated().to_csv(tmp_path / "history.csv")
    return tmp_path / "plant.json", tmp_path / "history.csv", "--out", tmp_path / "out", "--workers", "0"


def test_defaults_find_the_holds_the_shutdown_the_switch_and_the_bias(outcome):
    assert outcome.results.values["feed.flow"].tolist() == pytest.approx([100, 140, 140, 140], abs=0.2)
    assert outcome.spans.open["bypass"].tolist() == [0, 0, 1, 1]
    assert outcome.results.spans["status"].tolist() == ["consistent"] * 3 + ["corrected"]
    assert outcome.results.gross_errors["size"].item() == pytest.approx(12, abs=0.3)
    assert outcome.shutdown.iloc[630:900].all() and not outcome.steady.iloc[603:957].any()
    assert outcome.advice[0].startswith("Check F2") and len(outcome.advice) == 1
    assert outcome.results.sigmas["feed.flow"].iloc[0] == pytest.approx(0.5)  # four meters, however many samples


def test_the_recorded_study_repeats_the_run(outcome):
    written = outcome.to_dict()
    assert written["study"]["steady"]["window"] == "1h" and written["study"]["synchronise"]["step"] == "1min"
    assert recon.run(plant(), simulated(), written["study"], workers=0).to_dict() == written


def test_the_callers_table_is_left_alone():
    frame = simulated()
    frame.iloc[100, 0] = 500
    before, stages = frame.copy(), set()
    recon.run(plant(), frame, workers=0, progress=lambda stage, *_: stages.add(stage))
    assert frame.equals(before) and {"Cleaning", "Finding steady states", "Reconciling"} <= stages


def test_a_long_file_with_a_valve_stored_on_change_and_a_frozen_meter(tmp_path):
    frame = simulated()
    frame["F4"], frame["XV"] = 99.5, frame["XV"].where(frame["XV"].diff() != 0)
    long = frame.rename_axis(columns="tag").stack().dropna().rename("value").reset_index()
    long.sample(frac=1, random_state=0).to_csv(tmp_path / "long.csv", index=False)
    found = recon.run(plant(), tmp_path / "long.csv", workers=0)
    assert found.spans.open["bypass"].tolist() == [0, 0, 1, 1] and found.spans.mean["F4"].isna().all()
    assert any("F4 (100%): frozen" in advice for advice in found.advice)


def test_months_and_a_laboratorys_file_make_one_history(outcome, capsys, files, tmp_path):
    frame, paths = simulated(), [tmp_path / name for name in ("late.csv", "early.csv", "lab.csv")]
    parts = frame.iloc[1200:].drop(columns="F4"), frame.iloc[:1300].drop(columns="F4"), frame[["F4"]]
    for part, path in zip(parts, paths, strict=True):
        part.to_csv(path)
    assert run_cli(capsys, "run", files[0], *paths, *files[2:])[0] == 0
    assert json.loads((tmp_path / "out" / "results.json").read_text())["statistics"]["steady_share"] > 0.5
    mixed = recon.run(plant(), [parts[0], recon.read(paths[1]), paths[2]], workers=0)
    pd.testing.assert_frame_equal(mixed.results.values, outcome.results.values)
    assert "F4" in run_cli(capsys, "profile", *paths)[1] and run_cli(capsys, "read", *paths)[1].count("\n") == 2401


def test_a_dataframe_with_words_or_in_long_form_is_read_as_its_file_is(outcome):
    worded = simulated().assign(XV=np.where(ROWS >= 1500, "OPEN", "CLOSED"))
    long = worded.rename_axis(columns="tag").stack().rename("value").reset_index()
    for frame in (worded, long):
        found = recon.run(plant(), frame, workers=0)
        assert found.advice == outcome.advice and found.results.values.equals(outcome.results.values)


@pytest.mark.parametrize("change", [{"XV": "Bad"}, {"XV": "halfway"}, {"XV": np.nan}])
def test_a_valve_without_readings_leads_the_advice(change):
    advice = recon.run(plant(), simulated().assign(**change), workers=0).advice
    assert advice[0].startswith("First supply XV") and "when bypass was open" in advice[0]


def test_a_design_follows_on_from_a_run(outcome):
    offer = {"name": "new", "measures": "feed.flow", "sigma": 0.2, "cost": 1}
    targets = [{"variable": "feed.flow", "max_sigma": 0.3}]
    assert recon.design_sensors(plant(), points=outcome, candidates=[offer], targets=targets).chosen == ["new"]


def test_the_files_units_are_converted():
    frame = simulated().iloc[:500]
    frame["F1"] /= 3.6
    found = recon.run(plant(), recon.read(frame.rename(columns={"F1": "F1 (kg/s)"}).to_csv().encode()), workers=0)
    assert found.spans.mean["F1"].item() == pytest.approx(100, abs=0.2)


def test_the_files(outcome, tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "ROWS_PER_SHEET", 15)
    page, book, _ = report.write(outcome, tmp_path)
    text = page.read_text()
    assert HOSTILE not in text and "<b>line" not in text and "=cmd&lt;script&gt;" in text
    assert "could not be made" not in text
    assert text.index("Check F2") < text.index("KPIs</h3>") < text.index('<section id="flowsheet">')
    sheets = CalamineWorkbook.from_path(book)
    header, *rows = sheets.get_sheet_by_name("Sensors").to_python()
    row = dict(zip(header, rows[7], strict=True))
    assert (row["sensor"], row["uom"]) == (HOSTILE, "t/h") and row["reconciled"] == pytest.approx(140, abs=0.2)
    assert isinstance(row["start"], datetime) and row["start"].hour == outcome.spans.table["start"].iloc[1].hour
    assert len(rows) + len(sheets.get_sheet_by_name("Sensors 2").to_python()) - 1 == 20
    with zipfile.ZipFile(book) as parts:
        assert not any(b"<f>" in parts.read(name) for name in parts.namelist())


def test_flags_override_the_study_file(capsys, files, tmp_path):
    study = tmp_path / "study.yaml"
    study.write_text("format: 1\nlags:\nsteady: {window: 2h, scatter: {F1: 0.5}}\nreconcile: {alpha: 0.01}\n")
    flags = ("--window", "45min", "--key-tags", "F1,F2", "--scatter", "F2=0.6", "--gross-errors", "none")
    status, out, _ = run_cli(capsys, "run", *files, "--study", study, *flags)
    written = json.loads((tmp_path / "out" / "results.json").read_text())
    steady, options = written["study"]["steady"], written["study"]["reconcile"]
    assert (steady["window"], steady["key_tags"], steady["scatter"]) == ("45min", ["F1", "F2"], {"F1": 0.5, "F2": 0.6})
    assert (status, options["alpha"], options["gross_errors"]) == (0, 0.01, "none")
    assert written["results"][-1]["status"] == "inconsistent" and "report.html" in out


def test_when_nothing_is_steady_the_job_says_why(capsys, files, tmp_path):
    frame = simulated().iloc[:600]
    frame["F4"] += 0.1 * ROWS[:600]
    frame.to_csv(files[1])
    status, out, _ = run_cli(capsys, "run", *files)
    written = json.loads((tmp_path / "out" / "results.json").read_text())
    assert (status, written["results"], written["suspects"]) == (0, [], [])
    assert "F4 keeps drifting" in out and "`scatter`" in written["advice"][0]
    assert "10 fixed periods" in recon.run(plant(), frame, {"spans": {"period": "hourly"}}, workers=0).overview


def test_data_without_noise_are_frozen_until_the_advice_is_taken():
    frame = simulated()[:300].round(-1)[["F1", "F2", "F4"]]
    assert "`clean.keep`: F1, F2 and F4" in recon.run(plant(), frame, workers=0).advice[0]
    assert recon.run(plant(), frame, {"clean": {"keep": list(frame)}}, workers=0).spans.mean["F1"].tolist() == [100]


def test_scraps_of_data_give_an_answer(tmp_path):
    flowsheet, whole = plant(), simulated()
    for frame in (whole[:1], whole[:2], whole[:4], whole[:50] * np.nan, whole[:50] * 0):
        for method in ("drift", "kelly", "pca", "cao-rhinehart", "wavelet"):
            study = {"steady": {"method": method}, "clean": {"pca": True}, "lags": {"estimate": True}}
            found = recon.run(flowsheet, frame, study, workers=0)
            assert len(found.results) == 0 and found.advice
        recon.history.profile(frame)
    assert all(path.stat().st_size for path in report.write(found, tmp_path))


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--key-tags", "F11"), "Did you mean 'F1'"),
        (("--window", "60"), "steady.window: expected a duration"),
        (("--window", "2min"), "at least 5min"),
        (("--scatter", "F1"), "TAG=NUMBER"),
        (("--period", "10s"), "shorter than the step"),
        (("--study", "absent.yaml"), "absent.yaml"),
        (("--time-column", "none"), "--step 3min"),
    ],
)
def test_bad_flags_name_the_remedy(capsys, files, flags, words):
    status, _, errors = run_cli(capsys, "run", *files, *flags)
    assert status == 2 and words in errors


@pytest.mark.parametrize(
    ("study", "words"),
    [({"stedy": {}}, "Did you mean 'steady'"), ({"format": 2}, "format 1"), ([1], "keys and values")],
)
def test_bad_studies(study, words):
    with pytest.raises(recon.InputError, match=words):
        recon.run(plant(), simulated(), study)


def test_a_profile_suggests_a_study_that_runs(capsys, files):
    status, out, _ = run_cli(capsys, "profile", files[1], "--json")
    found = json.loads(out)
    assert status == 0 and found["tags"]["F1"]["noise"] == pytest.approx(0.5, rel=0.1)
    means = recon.run(plant(), simulated(), found["suggested"], workers=0).spans.mean
    assert means["F1"].tolist()[:3] == pytest.approx([100, 140, 140], abs=0.2)
    assert "key_tags" in run_cli(capsys, "profile", files[1])[1]


def test_the_coal_plants_imbalance_survives_the_pipeline():
    found = recon.run("coal_boiler", public_data("coal_plant/data_small.csv"), workers=0)
    means = found.spans.mean.sort_values("1FWS-FWFLW-A")
    shares = 1 - means["1FWS-STMFLW-A"] / (means["1FWS-FWFLW-A"] + means["FW463"])
    assert len(means) >= 10 and shares.iloc[0] > 0.07 and shares.iloc[-1] < 0.01
    assert not found.shutdown.any()
