"""What `recon.run` takes from a history besides the meters' means."""

import numpy as np
import pandas as pd
import pytest

import recon

ROWS = np.arange(900)


def frame(**columns):
    return pd.DataFrame(columns, pd.date_range("2024-05-01", periods=len(ROWS), freq="min", name="time"))


def noisy(values, sd, seed):
    return np.random.default_rng(seed).normal(np.broadcast_to(values, ROWS.shape), sd)


@pytest.mark.parametrize("study", [None, {"spans": {"period": "5h"}}])
def test_a_tank_that_fills_and_drains_is_read_at_each_spans_ends(study):
    plant = recon.Flowsheet(uom={"flow": "t/h"})
    plant.tank("T1", inlets="fill", outlets="draw", capacity=400)
    plant.sensor("FI1", "fill.flow", sigma=0.5)
    plant.sensor("FI2", "draw.flow", sigma=0.5)
    plant.sensor("LI1", "T1.level", sigma=0.1, uom="%", range=(0, 100))
    draw = np.where(ROWS < 600, 30.0, 70.0)
    level = noisy(20 + (np.cumsum(50 - draw) - (50 - draw)) / 60 / 4, 0.1, 2)
    level[100:110] = 999

    found = recon.run(plant, frame(FI1=noisy(50, 0.5, 0), FI2=noisy(draw, 0.5, 1), LI1=level), study, workers=0)
    assert found.study.steady.key_tags == ["FI1", "FI2"] and found.warnings == []
    assert found.prepared.tags.loc["LI1", "out_of_range"] == 10
    assert set(found.results.spans["status"]) == {"consistent"}
    assert found.results.values["T1.accumulation"].iloc[[0, -1]].tolist() == pytest.approx([20, -20], abs=0.4)


def test_a_soft_sensor_takes_values_from_the_history_but_is_no_key_tag():
    plant = recon.Flowsheet()
    plant.splitter("tee", inlet="a", outlets=["b", "c"])
    plant.sensor("A", "a.flow", sigma=1)
    plant.sensor("LAB", "b.flow", value=30, sigma=5)
    flow = noisy(100, 1, 0)
    assumed = recon.run(plant, frame(A=flow), workers=0)
    assert assumed.warnings == [] and assumed.results.values["b.flow"].tolist() == pytest.approx([30])
    given = recon.run(plant, frame(A=flow, LAB=noisy(40, 1, 1)), workers=0)
    assert given.study.steady.key_tags == ["A"]
    assert given.results.values["b.flow"].tolist() == pytest.approx([40], abs=0.2)


@pytest.mark.parametrize(("after_gap", "states"), [(0.0, [0]), (1.0, [0, np.nan, 1])])
def test_a_gap_in_a_switch_is_bridged_only_between_equal_states(after_gap, states):
    plant = recon.Flowsheet()
    plant.splitter("tee", inlet="a", outlets=["b", "c"])
    plant.temporary("c", open_when="XV > 0.5")
    plant.sensor("A", "a.flow", sigma=1)
    switch = np.select([ROWS < 300, ROWS < 500], [0.0, np.nan], after_gap)
    found = recon.run(plant, frame(A=noisy(100, 1, 0), XV=switch), workers=0)
    assert found.spans.open["c"].tolist() == pytest.approx(states, nan_ok=True)
