"""Random flowsheets against a dense reference, and the statistics against Monte Carlo."""

import numpy as np
import pandas as pd
import pytest
from random_plants import dense_reference, random_plant
from support import assert_matches

from recon import Flowsheet

# The later seeds have an unmetered line between two analysers, whose flow must not collapse to zero.
SEEDS = [*range(90), 146, 197, 215, 249, 304, 401, 497]


def test_both_solvers_agree_with_the_dense_reference():
    compared, classes = 0, set()
    for seed in SEEDS:
        plant = random_plant(seed, scale=[1, 1e-8, 1e7][seed % 3])
        readings = plant.readings(np.random.default_rng(seed), missing=0.1)
        if expected := dense_reference(plant, readings):
            flowsheet = Flowsheet.from_document(plant.document)
            for solver in ("auto", "ipopt"):
                try:
                    result = flowsheet.reconcile(readings, gross_errors="none", solver=solver)
                    assert_matches(result.to_dict(), expected)
                except Exception as error:
                    error.add_note(f"With seed {seed} and solver {solver}.")
                    raise
            compared += 1
            classes |= {entry["class"] for entry in expected["variables"].values()}
    assert compared > 0.9 * len(SEEDS)
    assert classes == {"redundant", "nonredundant", "observable", "unobservable"}


@pytest.mark.parametrize("seed", range(4))
def test_larger_plants_agree_with_the_dense_reference(seed):
    plant = random_plant(seed, units=40, components=2, measured=0.8, noise=0.002)
    readings = plant.readings(np.random.default_rng(seed))
    result = Flowsheet.from_document(plant.document).reconcile(readings, gross_errors="none")
    assert_matches(result.to_dict(), dense_reference(plant, readings))


@pytest.mark.parametrize("seed", range(10))
def test_measuring_what_check_suggests_reveals_everything_and_nothing_less_does(seed):
    plant = random_plant(seed, measured=0.4)
    wanted = [name for spot in Flowsheet.from_document(plant.document).check().blind_spots for name in spot.measure]

    def unobservable(added):
        sensors = plant.document["sensors"] | {name: {"measures": name, "sigma": 1} for name in added}
        check = Flowsheet.from_document(plant.document | {"sensors": sensors}).check()
        return (check.variables["class"] == "unobservable").sum()

    assert unobservable(wanted) == 0
    assert not wanted or unobservable(wanted[1:]) > 0


@pytest.mark.parametrize(("seed", "components"), [(3, 0), (5, 2)])
def test_fault_free_trials_reject_5_percent_and_cover_95(seed, components):
    plant, random = (
        random_plant(seed, units=6, components=components, measured=0.85),
        np.random.default_rng(1),
    )
    trials = pd.DataFrame([plant.readings(random) for _ in range(2000)])
    results = Flowsheet.from_document(plant.document).reconcile(trials, gross_errors="none", workers=0)
    errors = ((results.values - pd.Series(plant.truth)) / results.sigmas).dropna(axis=1)
    rejected, covered = (results.spans.status == "inconsistent").mean(), (errors.abs() < 1.96).mean()
    print(f"rejected {rejected:.4f}, covered {covered.mean():.4f} ({covered.min():.4f} to {covered.max():.4f})")
    assert rejected == pytest.approx(0.05, abs=0.015)  # three standard errors
    assert covered.mean() == pytest.approx(0.95, abs=0.01)
    assert covered.between(0.93, 0.97).all()
    assert results.tests.pow(2).mean().dropna().between(0.85, 1.15).all()


def test_a_span_does_not_depend_on_its_neighbours_or_their_order():
    plant, random = random_plant(5, units=6, components=2, measured=0.85), np.random.default_rng(2)
    spans = [plant.readings(random, missing=0.1) for _ in range(24)]
    for span in spans[::3]:
        tag = random.choice([tag for tag, value in span.items() if value])
        span[tag] *= 1.3
    flowsheet, order = Flowsheet.from_document(plant.document), random.permutation(len(spans))
    together = flowsheet.reconcile([{"id": at, "readings": spans[at]} for at in order.tolist()]).to_dict()["results"]
    assert any(result["gross_errors"] for result in together)
    assert together == [flowsheet.reconcile({"id": at, "readings": spans[at]}).to_dict() for at in order.tolist()]


@pytest.mark.parametrize("seed", range(12))
def test_auto_and_ipopt_remove_the_same_sensors_and_give_the_same_values(seed):
    plant, random = random_plant(seed, units=5, measured=0.95), np.random.default_rng(seed)
    readings = plant.readings(random)
    readings[random.choice(list(readings))] *= 1.15
    flowsheet = Flowsheet.from_document(plant.document)
    auto, ipopt = (flowsheet.reconcile(readings, solver=solver).to_dict() for solver in ("auto", "ipopt"))
    assert [error["name"] for error in auto["gross_errors"]] == [error["name"] for error in ipopt["gross_errors"]]
    assert_matches(auto, ipopt)
