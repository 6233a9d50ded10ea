"""The command line."""

import json
import re
import subprocess
import sys

import pytest
from support import run_cli, tee


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tee().save("tee.yaml")
    (tmp_path / "spans.csv").write_text("id;A;B;C\nday;100;61;42\nnight;100,5;Bad Input;40\n")
    return tmp_path


def test_reconcile_prints_the_reply_or_a_summary(folder, capsys):
    status, out, err = run_cli(capsys, "reconcile", "tee.yaml", "spans.csv", "--json")
    day, night = json.loads(out)["results"]
    assert (status, day["id"], day["variables"]["a.flow"]["value"]) == (0, "day", pytest.approx(101))
    assert (night["status"], night["variables"]["b.flow"]["value"]) == ("unchecked", pytest.approx(60.5))
    assert "Bad Input" in err
    status, out, _ = run_cli(capsys, "reconcile", "tee.yaml", "spans.csv", "--alpha", 0.2, "--workers", 0)
    assert (status, out.splitlines()[0]) == (0, "tee: 2 spans. 1 inconsistent, 1 unchecked.")


def test_a_unit_of_measure_in_the_heading_is_converted(folder, capsys):
    (folder / "flows.csv").write_text("FI1 (kg/s),FI2 [t/h]\n10,30\n")
    _, out, _ = run_cli(capsys, "reconcile", "cooling_water", "flows.csv", "--json", "--workers", 0)
    (result,) = json.loads(out)["results"]
    assert result["variables"]["to_cooler.flow"]["value"] == pytest.approx(6)
    assert "converted" in result["warnings"][0]


def test_check_and_read(folder, capsys):
    status, out, _ = run_cli(capsys, "check", "tee.yaml")
    assert (status, out.splitlines()[0]) == (0, "tee: 3 variables (3 redundant), 3 sensors, redundancy 1.")
    assert run_cli(capsys, "read", "spans.csv", "--missing", 42)[1].splitlines()[1:] == [
        "100,61,,day",
        "100.5,,40,night",
    ]


def test_an_example_is_written_once_and_its_planted_fault_is_found(folder, capsys):
    assert "coal_boiler" in run_cli(capsys, "examples")[1]
    assert [run_cli(capsys, "examples", "cooling_water")[0] for _ in range(2)] == [0, 2]
    files = "cooling_water.yaml", "cooling_water_simulated.csv"
    assert json.loads(run_cli(capsys, "reconcile", *files, "--json", "--workers", 0)[1])["suspects"][0]["name"] == "FI4"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("check nothing.yaml", "nothing.yaml"),
        ("check coal_boyler", "coal_boiler"),
        ("check spans.csv", "set of keys"),
        ("check tee.yaml --closed c", "not a temporary"),
        ("reconcile tee.yaml nothing.csv", "nothing.csv"),
        ("reconcile coal_boiler spans.csv", "No tag matches"),
        ("reconcile tee.yaml spans.csv --alpha 2", "alpha"),
        ("reconcile tee.yaml spans.csv --timezone Mars/Olympus", "Mars/Olympus"),
        ("reconcile tee.yaml", "Missing argument"),
    ],
)
def test_bad_input_exits_with_2(folder, capsys, arguments, words):
    status, out, err = run_cli(capsys, *arguments.split())
    assert (status, out) == (2, "")
    assert words in err and "Traceback" not in err


def test_help_loads_no_heavy_package():
    trace = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "recon", "--help"], capture_output=True, text=True
    )
    assert "reconcile" in trace.stdout and "typer" in trace.stderr
    assert [name for name in ("numpy", "pandas", "pyomo", "casadi", "fastapi") if name in trace.stderr] == []


@pytest.mark.parametrize("workers", [0, 1])
def test_verbose_shows_the_solvers_work_also_from_a_worker_process(folder, capsys, workers):
    command = ("reconcile", "tee.yaml", "spans.csv", "--solver", "ipopt", "--workers", workers)
    _, quiet_out, quiet_err = run_cli(capsys, *command)
    status, out, err = run_cli(capsys, *command, "--verbose")
    assert (status, out) == (0, quiet_out)
    assert any("recon.solve" in line and "night" in line and "IPOPT" in line for line in err.splitlines())
    assert "recon.solve" not in quiet_err + run_cli(capsys, *command)[2]


def test_verbose_shows_the_steps_of_a_run_in_their_order(folder, capsys):
    run_cli(capsys, "examples", "cooling_water")
    files = ("cooling_water.yaml", "cooling_water_simulated.csv")
    _, _, err = run_cli(capsys, "run", *files, "--out", "study", "--workers", 0, "--verbose")
    steps = re.findall(r"recon\.pipeline\.steps: (?:\d+ )?(\w+)", err)
    assert steps == ["Read", "Prepared", "rows", "Made", "Reconciled"]
