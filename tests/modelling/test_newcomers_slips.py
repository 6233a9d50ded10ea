"""Slips that would otherwise pass unseen, and spellings that people expect to work."""

import json

import pandas as pd
import pytest
from support import run_cli, tee

import recon
from recon import Flowsheet, InputError


def assayed(**uom):
    plant = Flowsheet(components=["Cu"], uom={"flow": "t/h"})
    plant.process("belt", inlet="a", outlet="b")
    for stream in "ab":
        plant.sensor(f"W{stream}", f"{stream}.flow", sigma=1)
        plant.sensor(f"Cu{stream}", f"{stream}.fraction[Cu]", tolerance="5%", **uom)
    return plant


def test_percentages_without_a_unit_are_not_reconciled_as_fractions():
    readings = {"Wa": 100, "Wb": 101, "Cua": 28.4, "Cub": 28.0}
    result = assayed().reconcile(readings)
    assert (result.gross_errors, result.sensors.status["Cua"]) == ([], "out_of_range")
    assert 'uom: "%"' in result.warnings[0]
    with pytest.raises(InputError, match=r'Cua and Cub.*uom: "%"'):
        assayed().reconcile([readings] * 3)
    assert assayed(uom="%").reconcile(readings).variables.value["a.fraction[Cu]"] == pytest.approx(0.282, abs=0.001)


def test_a_misspelt_stream_is_pointed_out(tmp_path, capsys):
    plant = tee()
    plant.process("pump", inlets="B", outlets="d")
    plant.save(tmp_path / "cut.yaml")
    check = json.loads(run_cli(capsys, "check", tmp_path / "cut.yaml", "--json")[1])
    assert (check["feeds"], check["products"]) == (["a", "B"], ["b", "c", "d"])
    assert check["variables"]["d.flow"] == {"class": "unobservable"}
    assert "'b' leaves the plant and 'B' enters it" in check["warnings"][0]
    assert plant.reconcile({"A": 3, "B": 2, "C": 1}).warnings == check["warnings"]


def test_a_mixer_that_loses_its_energy_balance_is_pointed_out():
    plant = Flowsheet()
    plant.mixer("spray", inlets=["steam", "water"], outlets=["cooled"])
    plant.stream(["steam", "cooled"], fluid="water", phase="vapor")
    assert plant.check().warnings == ["Mixer 'spray' has no energy balance, for want of a `fluid` on water."]


@pytest.mark.parametrize(("tolerance", "sigma"), [("±2%", 0.5), ("+/- 3", 1.5), ("0.5% FS", 1), ("1 % of span", 2)])
def test_tolerances_as_data_sheets_write_them(tolerance, sigma):
    plant = Flowsheet()
    plant.variable("x")
    plant.sensor("X", "x", tolerance=tolerance, range=(-100, 300))
    for each in (plant, Flowsheet.from_document(plant.to_document())):
        assert each.reconcile({"X": 50}).variables.sigma["x"] == pytest.approx(sigma)


@pytest.mark.parametrize(
    ("slip", "remedy"),
    [
        (lambda plant: plant.temporary("a", open_when="XV-9 > 0.5"), "backticks"),
        (lambda plant: plant.temporary("a", open_when="XV9 == 'OPEN'"), "read as 1 and 0"),
        (lambda plant: plant.sensor("X", "a.flow", sigma=1, uom="m3/h"), "a.volume_flow"),
        (lambda plant: plant.sensor("X", "a.Cu", sigma=1), r"a.fraction\[Cu\]"),
        (lambda plant: plant.sensor("X", "a.flow", tolerance="1% FS"), "needs the `range`"),
    ],
)
def test_an_error_names_the_likely_remedy(slip, remedy):
    slip(plant := assayed())
    with pytest.raises(InputError, match=remedy):
        plant.check()


def test_spans_are_found_by_id_slice_and_mask():
    table = pd.DataFrame({"A": [100, 50, 80], "B": [60, 20, 40], "C": [40, 30, 10]}, ["day", "evening", "night"])
    results = tee().reconcile(table)
    assert results["evening"].variables.value["a.flow"] == pytest.approx(50)
    assert list(results[1:].spans.index) == ["evening", "night"]
    assert results[results.spans.status == "consistent"].reconciled["C"].tolist() == pytest.approx([40, 30])
    with pytest.raises(KeyError, match="evening"):
        results["evenin"]


def test_a_gas_with_a_missing_analysis_stays_on_its_gas_root():
    plant = recon.load("membrane")
    true = plant.simulate(recon.flowsheets.membrane.specifications())
    readings = {tag: value for tag, value in true.readings.items() if tag not in ("FI100", "AI100_C1", "AI200_CO2")}
    result = plant.reconcile(readings)
    assert (result.status, result.solver) == ("consistent", "gauss-newton")
    assert result.variables.value.to_numpy() == pytest.approx(true.variables.value.to_numpy(), rel=1e-4, abs=1e-4)
