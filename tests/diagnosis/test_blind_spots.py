"""Adjustability, detectable biases, equivalent faults, shares of variance and VDI 2048."""

import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from support import CASES, case, line, tee

from recon import InputError
from recon.results.reply import Reply


# The published distillation values stop 0.004 sigma short of the optimum, and their quality figures follow.
@pytest.mark.parametrize(("name", "tolerance"), [("vdi2048", 2e-6), ("distillation", 3e-3)])
def test_vdi_2048_intervals_and_quality_match_the_published_ones(name, tolerance):
    (plant, readings), published = case(name), CASES[name]["published"]
    results = plant.reconcile([readings], gross_errors="none", detail=True)
    reply = Reply.model_validate(results.to_dict()).results[0]
    for variable, width in published["half_width_95"].items():
        assert reply.variables[variable].half_width_95 == approx(width, rel=1e-3)
        assert results[0].quality.half_width_95[f"m_{variable}"] == approx(width, rel=1e-3)
        assert reply.sensors[f"m_{variable}"].local_quality == approx(
            published["local_quality"][variable], abs=tolerance
        )
    assert reply.global_quality == approx(reply.objective / reply.chi2_limit)


def test_a_bias_of_the_detectable_size_is_flagged_nine_times_in_ten():
    plant, readings = case("mineral_faults")
    true = {f"m_{name[:-5]}": value for name, value in CASES["mineral_faults"]["true_values"].items()}
    sigma = [sensor["sigma"] for sensor in plant.to_document()["sensors"].values()]
    table = pd.DataFrame(
        np.random.default_rng(0).normal(list(true.values()), sigma, (2000, 16)), columns=list(readings)
    )
    table["m_F8"] += plant.reconcile(true).quality.detectable_bias["m_F8"]
    flagged = plant.reconcile(table, gross_errors="none", workers=0).tests["m_F8"] > 2.948  # Šidák for 16
    assert flagged.mean() == approx(0.9, abs=0.02)


def test_adjustability():
    assert list(line().reconcile(dict.fromkeys(["F0", "F1", "F2", "F3"], 5)).quality.adjustability) == approx([0.5] * 4)
    alone = line().reconcile({"F0": 5}).quality.loc["F0"]
    assert alone.adjustability == approx(0, abs=1e-6) and math.isnan(alone.detectable_bias)


def test_check_lists_the_sensors_that_no_test_can_tell_apart():
    assert case("mineral_faults")[0].check().equivalent_sensors == [["m_F12", "m_F13"]]
    assert ["m_mA5", "m_mA6", "m_mA7"] in case("vdi2048")[0].check().equivalent_sensors
    assert "A, B and C" in repr(tee().check())


def test_shares_of_variance_match_finite_differences():
    plant, readings = case("closed_stream")
    plant.kpi("fibre", "thin.flow*thin.fraction[fibre]")
    options = {"open": {"broke": False}, "gross_errors": "none"}
    readings |= {"FI3A": 250.0, "FI3B": 250.0, "NI3": 0.0404}
    result = plant.reconcile(readings, contributions=["fibre", "water.flow"], **options)
    for tag, sensor in plant.to_document()["sensors"].items():
        if readings[tag] is not None:
            moved = plant.reconcile(readings | {tag: readings[tag] + sensor["sigma"] / 1000}, **options)
            effect = 1000 * (moved.kpis.value["fibre"] - result.kpis.value["fibre"])
            assert result.contributions.fibre.get(tag, 0) == approx(
                (effect / result.kpis.sigma["fibre"]) ** 2, abs=1e-3
            )
    assert list(result.contributions.sum()) == approx([1, 1], abs=1e-3)
    with pytest.raises(InputError, match="Did you mean 'fibre'"):
        plant.reconcile(readings, contributions=["fiber"])
