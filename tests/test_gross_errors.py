"""Serial elimination and the ranking of suspects."""

import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from support import CASES, case, line, tee


def true_readings(name):
    plant, _ = case(name)
    return plant, {f"m_{variable[:-5]}": value for variable, value in CASES[name]["true_values"].items()}


def test_the_trail_has_the_test_the_bias_and_its_sigma_in_the_sensors_units():
    result = line(sigma=1, uom="kg/s").reconcile({"F0": 100, "F1": 112, "F2": 101, "F3": 99})
    (error,) = result.gross_errors
    assert (result.status, result.redundancy, result.objective) == ("corrected", 2, approx(2))
    assert error == ("bias", "F1", approx(12), approx(math.sqrt(4 / 3)), approx(12 / math.sqrt(4 / 3)), [])
    assert tuple(result.sensors.loc["F1"]) == (112, approx(100), "kg/s", error.test, "eliminated")
    assert result.variables["class"]["s1.flow"] == "observable"


def test_none_removes_nothing_and_names_the_balances_that_do_not_close():
    result = line().reconcile({"F0": 100, "F1": 112, "F2": 101, "F3": 100}, gross_errors="none")
    assert (result.status, result.gross_errors) == ("inconsistent", [])
    assert ["'u1'" in result.warnings[0], "'u2'" in result.warnings[0], "'u3'" in result.warnings[0]] == [
        True,
        True,
        False,
    ]


def test_balances_are_named_together_when_an_unmeasured_stream_joins_them():
    result = line().reconcile({"F0": 100, "F2": 112})
    assert "'u1'" in result.warnings[0] and "'u2'" in result.warnings[0] and "'u3'" not in result.warnings[0]


def test_several_faults_go_in_order_of_evidence():
    plant, readings = true_readings("mineral_faults")
    readings["m_F7"] += 10
    readings["m_F16"] += 6
    result = plant.reconcile(readings)
    assert [(error.name, round(error.size, 6)) for error in result.gross_errors] == [
        ("m_F16", 6),
        ("m_F7", 10),
    ]


def test_the_published_mineral_readings_lose_only_meters_that_are_truly_off():
    plant, readings = case("mineral_faults")
    assert [error.name for error in plant.reconcile(readings).gross_errors] == ["m_F16", "m_F7", "m_F3"]


def test_parallel_meters_are_named_together_and_share_the_flag():
    plant = tee()
    plant.process("pump", inlets="c", outlets="d")
    plant.sensor("D", "d.flow", sigma=1)
    results = plant.reconcile([{"A": 100, "B": 75, "C": 40, "D": 40}, {"A": 100, "B": 60, "C": 40, "D": 40}])
    (error,) = results[0].gross_errors
    assert {error.name, *error.equivalent_to} == {"A", "B"}
    assert results.suspects.share.to_dict() == {"A": 0.25, "B": 0.25}
    assert "equally well" in results[0].warnings[0]


def test_one_balance_flags_no_single_meter_but_another_fault_is_still_found():
    plant = line()
    plant.splitter("tee", inlet="a", outlets=["b", "c"])
    for stream in "abc":
        plant.sensor(stream.upper(), f"{stream}.flow", sigma=1)
    results = plant.reconcile([{"A": 100, "B": 90, "C": 40, "F0": 50, "F1": 50, "F2": 50, "F3": 60}])
    assert results[0].status == "inconsistent"
    assert [error.name for error in results[0].gross_errors] == ["F3"]
    assert "'tee'" in results[0].warnings[0]
    assert results.suspects.share.to_dict() == approx({"F3": 1, "A": 1 / 3, "B": 1 / 3, "C": 1 / 3})


@pytest.mark.parametrize("reading", [0.0, 1e-9, 0.01, 10.0, 1e5, -100.0])
def test_a_dead_meter_or_a_wrong_unit_is_removed_and_not_its_neighbours(reading):
    result = line(tolerance="2%").reconcile({"F0": 100, "F1": reading, "F2": 101, "F3": 99})
    assert [error.name for error in result.gross_errors] == ["F1"]
    assert result.variables.value["s1.flow"] == approx(100, abs=0.1)


@pytest.mark.parametrize("solver", ["auto", "ipopt"])
@pytest.mark.parametrize(
    ("tag", "factor"),
    [
        ("feed_flow", 1.3),
        ("feed_CO2", 1.5),
        ("feed_C3", 3.0),
        ("retentate_C2", 0.1),
        ("retentate_C1", 0.5),
        ("feed_C8", 50),
    ],
)
def test_a_large_fault_in_a_bilinear_plant_is_found(tag, factor, solver):
    plant, readings = case("membrane")
    result = plant.reconcile(readings | {tag: readings[tag] * factor}, solver=solver)
    (error,) = result.gross_errors
    assert tag in [error.name, *error.equivalent_to]
    assert result.status == "corrected"
    assert result.variables.value["feed.flow"] == approx(252, abs=8)


def test_flow_in_a_closed_stream_suggests_the_valve_too():
    plant = tee()
    plant.temporary("c")
    result = plant.reconcile({"A": 100, "B": 100, "C": 30}, open={"c": False})
    assert [(error.name, error.size) for error in result.gross_errors] == [("C", approx(30))]
    assert "not really closed" in result.warnings[0]


def test_the_bias_sigma_allows_for_correlated_errors():
    plant = line(3)
    plant.correlation("F0", "F1", 0.8)
    (error,) = plant.reconcile({"F0": 130, "F1": 100, "F2": 100}).gross_errors
    assert (error.name, error.sigma) == ("F0", approx(math.sqrt(1 + 0.5 - 0.8)))


def test_a_misfit_spread_over_many_sensors_removes_none():
    result = line(12).reconcile({f"F{at}": 100 + 1.8 * (-1) ** at for at in range(12)})
    assert (result.status, result.gross_errors) == ("inconsistent", [])
    assert "not close" in result.warnings[0]


def test_the_guard_keeps_fault_free_estimates_near_least_squares():
    plant, _ = case("serth_heenan")
    sensors = CASES["serth_heenan"]["request"]["flowsheet"]["sensors"]
    sigma = pd.Series({sensor["measures"]: sensor["sigma"] for sensor in sensors.values()})
    truth = pd.Series({name: CASES["serth_heenan"]["expected"]["variables"][name]["value"] for name in sigma.index})
    trials = pd.DataFrame(np.random.default_rng(0).normal(truth, sigma, (2000, len(sigma))), columns=list(sensors))
    plain, serial = (plant.reconcile(trials, gross_errors=choice, workers=0) for choice in ("none", "serial"))
    rms = [math.sqrt((((results.values - truth) / sigma) ** 2).to_numpy().mean()) for results in (plain, serial)]
    assert rms[0] == approx(math.sqrt(1 - 11 / 28), rel=0.02)
    assert rms[1] < 1.1 * rms[0]
    assert 0.01 < len(serial.gross_errors) / 2000 < 0.05
