"""Sigmas of KPIs, sensors' units and accuracies, and imbalances, against closed forms."""

import math

import pytest
from pytest import approx
from support import tee

from recon import Flowsheet


def test_a_kpi_has_the_sigma_that_the_covariance_implies():
    plant = tee()
    plant.kpi("out", "b.flow + c.flow")
    plant.kpi("gap", "b.flow - c.flow")
    plant.kpi("twice", "2*gap")
    kpis = plant.reconcile({"A": 100, "B": 61, "C": 42}).kpis
    assert list(kpis.value) == approx([101, 19, 38])
    assert list(kpis.sigma) == approx([math.sqrt(2 / 3), math.sqrt(2), 2 * math.sqrt(2)])


def test_a_sum_of_unobservable_flows_can_be_observable():
    plant = tee()
    plant.kpi("out", "b.flow + c.flow")
    plant.kpi("share", "b.flow/a.flow")
    result = plant.reconcile({"A": 100}).to_dict()
    assert result["kpis"] == {
        "out": approx({"value": 100, "sigma": 1}),
        "share": {"value": None, "sigma": None},
    }
    assert result["sensors"]["B"] == {"measured": None, "reconciled": None, "test": None, "status": "missing"}
    assert (result["status"], result["chi2_limit"]) == ("unchecked", None)


@pytest.mark.parametrize(
    ("accuracy", "coverage", "sigma"),
    [
        ({"sigma": 3}, None, 3),
        ({"sigma": "2%"}, None, 4),
        ({"tolerance": "2 %"}, None, 2),
        ({"tolerance": 3.92}, 1.96, 2),
        ({"tolerance": {"percent": 2, "absolute": 3}}, None, 2.5),
    ],
)
def test_accuracy_forms(accuracy, coverage, sigma):
    plant = Flowsheet(coverage=coverage)
    plant.variable("x")
    plant.sensor("X", "x", **accuracy)
    assert plant.reconcile({"X": -200}).variables.sigma["x"] == approx(sigma)
    assert plant.reconcile({"X": {"value": 200, "sigma": 0.5}}).variables.sigma["x"] == approx(0.5)


@pytest.mark.parametrize(
    ("own", "sensor", "reading", "value", "sigma"),
    [
        ("t/h", "kg/s", 10, 36, 3.6),
        ("kg/h", "KLB/HR", 2, 907.18474, 453.59237),
        ("t/h", "TPH", 5, 5, 1),
        ("degC", "DEG F", 212, 100, 5 / 9),
        ("K", "°C", 25, 298.15, 1),
        ("bar", "PSIG", 0, 1.01325, 0.0689476),
        ("barg", "kPa", 201.325, 1, 0.01),
        ("kPa", "IN HG", 1, 3.386389, 3.386389),
        ("L/s", "m3/h", 36, 10, 1 / 3.6),
        ("kmol/h", "Nm3/h", 22.41397, 1, 1 / 22.41397),
        ("kW", "MW", 2, 2000, 1000),
    ],
)
def test_sensors_convert_their_units_of_measure(own, sensor, reading, value, sigma):
    plant = Flowsheet()
    plant.variable("x", uom=own)
    plant.sensor("X", "x", sigma=1, uom=sensor)
    result = plant.reconcile({"X": reading})
    assert tuple(result.variables.loc["x"][:3]) == (approx(value, rel=1e-5), approx(sigma, rel=1e-5), own)
    assert result.sensors.reconciled["X"] == approx(reading, abs=1e-9)


def test_sensors_on_expressions_convert_too():
    plant = Flowsheet(components=["fibre"], uom={"flow": "t/h"})
    plant.process("pipe", inlets="a", outlets="b")
    plant.variable("cold", uom="K")
    plant.variable("hot", uom="K")
    plant.sensor("dry", "a.flow*a.fraction[fibre]", sigma=0.01, uom="kg/s")
    plant.sensor("consistency", "b.fraction[fibre]", sigma=0.1, uom="%")
    plant.sensor("mean", "(hot + cold)/2", sigma=1, uom="degC")
    plant.sensor("rise", "hot - cold", sigma=1, uom="degF")
    values = plant.reconcile({"dry": 1, "consistency": 4, "mean": 50, "rise": 18}).variables.value
    assert list(values[["b.flow", "cold", "hot"]]) == approx([90, 318.15, 328.15])


def test_units_that_nothing_converts_are_a_warning():
    plant = Flowsheet()
    plant.process("pipe", inlets="a", outlets="b")
    plant.sensor("A", "a.flow", sigma=1, uom="t/h")
    plant.sensor("B", "b.flow", sigma=1, uom="kg/s")
    assert "kg/s and t/h" in plant.reconcile({"A": 5, "B": 5}).warnings[0]


def test_imbalance_uses_the_weighted_mean_of_twins_and_the_correlations():
    plant = tee()
    plant.sensor("A2", "a.flow", sigma=2)
    plant.correlation("B", "C", 0.5)
    found = plant.reconcile({"A": 100, "A2": 105, "B": 61, "C": 42}).imbalances.loc["tee.flow"]
    assert tuple(found) == approx((-2, math.sqrt(0.8 + 3), -200 / 101, 2 / math.sqrt(3.8)))
    assert plant.reconcile({"A": 100, "B": 61}).imbalances.empty


def test_readings_out_of_range_are_left_out_with_a_warning():
    plant = tee()
    plant.sensor("A2", "a.flow", sigma=1, range=(0, 200))
    result = plant.reconcile({"A": math.inf, "A2": -9999, "B": 61, "C": 42})
    assert list(result.sensors.status) == ["out_of_range", "ok", "ok", "out_of_range"]
    assert result.variables.value["a.flow"] == approx(103)
    assert "A and A2" in result.warnings[0]
