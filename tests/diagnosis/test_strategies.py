"""Subsets, Bayesian averaging, leaks and robust estimators."""

import itertools
import logging
import math
from typing import get_args

import numpy as np
import pytest
from pytest import approx
from scipy import optimize
from support import case, line, tee

from benchmarks.diagnosis import Network, published_check
from benchmarks.plants import long_plant
from recon import Flowsheet, InputError
from recon.flowsheet import compiled_of
from recon.gross_errors.evidence import AVERAGING_PRIOR
from recon.gross_errors.linear_model import LinearFaultModel
from recon.gross_errors.posterior import sample_posterior
from recon.gross_errors.robust import WEIGHT_FUNCTIONS
from recon.gross_errors.set_search import find_best_sets
from recon.gross_errors.span_diagnosis import DiagnosisSettings
from recon.gross_errors.strategies import STRATEGIES
from recon.gross_errors.strategy_names import AVERAGING_STRATEGIES
from recon.reconciliation.request import Options
from recon.results.reply import Reply

ALL = [name for name in STRATEGIES if name != "none"]


def random_fault_model(seed, count=7):
    random = np.random.default_rng(seed)
    basis = np.linalg.qr(random.normal(size=(count, 4)))[0]
    errors = random.normal(size=count) + 7 * (np.arange(count) < 1 + seed % 2)
    unbounded = np.full(count, np.inf)
    return LinearFaultModel(basis @ basis.T @ errors, basis @ basis.T, np.full(count, -3.0), -unbounded, unbounded)


@pytest.mark.parametrize("seed", range(6))
def test_sampled_probabilities_and_biases_match_enumeration(seed):
    model = random_fault_model(seed)
    widths = np.array(list(itertools.product([0.0, *AVERAGING_PRIOR.widths[:3]], repeat=7)))
    priors = np.array(list(itertools.product([0.0, *(AVERAGING_PRIOR.log_weights[:3] - 3.0)], repeat=7))).sum(axis=1)
    spread = np.eye(7) + widths[:, :, None] * model.covariance * widths[:, None, :]
    means = widths * np.linalg.solve(spread, (widths * model.score)[:, :, None])[:, :, 0]
    odds = np.exp(priors + means @ model.score / 2 - np.linalg.slogdet(spread)[1] / 2)
    found = sample_posterior(model, np.zeros(0, int))
    assert found.probability == approx(odds @ (widths > 0) / odds.sum(), abs=0.08)
    assert found.mean_size == approx(odds @ means / odds.sum(), abs=0.9)


@pytest.mark.parametrize("seed", range(6))
@np.errstate(invalid="ignore")  # as a reconciliation runs it
def test_the_search_gives_each_sets_true_fall_and_no_better_set_of_its_size_exists(seed):
    model = random_fault_model(seed)

    def fall(faults):
        score = model.score[list(faults)]
        return score @ np.linalg.solve(model.covariance[np.ix_(faults, faults)], score)

    found = [fault_set for fault_set in find_best_sets(model, 6) if fault_set.faults]
    assert [fault_set.fall for fault_set in found] == approx([fall(fault_set.faults) for fault_set in found])
    assert found[0].fall > max(map(fall, itertools.combinations(range(7), len(found[0].faults)))) - 3


@pytest.mark.parametrize("strategy", ALL)
def test_a_clear_fault_gets_the_same_diagnosis_from_every_strategy(strategy):
    results = line().reconcile([{"F0": 100, "F1": 112, "F2": 101, "F3": 99}], gross_errors=strategy)
    Reply.model_validate(results.to_dict())
    (error,), variables = results[0].gross_errors, results[0].variables
    assert (results[0].status, results[0].redundancy, error.name, error.size) == ("corrected", 2, "F1", approx(12))
    assert tuple(variables.loc["s1.flow"][:2]) == approx((100, math.sqrt(1 / 3)), abs=0.1)


def test_subset_finds_two_faults_that_look_like_a_third():
    plant = line(5)
    readings = {"F0": 100, "F1": 100, "F2": 100, "F3": 109, "F4": 109}
    result = plant.reconcile(readings, gross_errors="subset")
    assert {error.name for error in result.gross_errors} == {"F3", "F4"}
    best, *others = result.explanations
    assert (best.faults, best.objective, best.plausible) == (approx({"F3": 9, "F4": 9}), approx(0, abs=1e-9), True)
    assert {"F0", "F1", "F2"} in [set(other.faults) for other in others]
    assert best.weight > 0.8


@pytest.mark.parametrize("strategy", ALL)
def test_the_thinly_metered_mineral_plant_does_not_remove_f15(strategy):
    plant, readings = case("mineral_faults")
    result = plant.reconcile(readings | dict.fromkeys(["m_F1", "m_F4", "m_F11"]), gross_errors=strategy)
    assert "m_F15" not in [error.name for error in result.gross_errors]
    assert "m_F16" in [error.name for error in result.gross_errors]
    assert result.variables.value.min() > 0
    if strategy == "bayes":
        assert result.probabilities["m_F15"] < 0.5
    if strategy == "subset":
        assert [other.plausible for other in result.explanations if "m_F15" in other.faults] in ([], [False])


def test_bayes_splits_the_odds_between_equivalent_faults_and_widens_the_sigma():
    plant = tee()
    plant.process("pump", inlets="c", outlets="d")
    plant.sensor("D", "d.flow", sigma=1)
    result = plant.reconcile({"A": 100, "B": 72, "C": 40, "D": 40}, gross_errors="bayes")
    assert result.probabilities["A"] == approx(result.probabilities["B"], abs=0.02) == approx(0.5, abs=0.05)
    (error,) = result.gross_errors
    assert {error.name, *error.equivalent_to} == {"A", "B"}
    assert tuple(result.variables.loc["a.flow"][:2]) == approx((106, 6), abs=0.6)  # 100 or 112


def test_a_sensors_reliability_breaks_a_tie():
    plant = Flowsheet.from_document(line(2).to_document())
    plant.sensor("old", "s0.flow", sigma=1, reliability=0.5)
    readings = {"F0": 100, "old": 108}
    assert plant.reconcile(readings, gross_errors="bayes").probabilities["old"] > 0.9


def test_bayes_scales_to_thousands_of_sensors():
    document, readings = long_plant(2000, 0, 0.0)
    plant = Flowsheet.from_document(document)
    quality = plant.reconcile(readings).quality
    faulty = list(quality.index[quality.adjustability > 0.4][::40])
    result = plant.reconcile(readings | {tag: readings[tag] * 1.15 for tag in faulty}, gross_errors="bayes")
    named = {name for error in result.gross_errors + result.undecided for name in (error.name, *error.equivalent_to)}
    assert len(faulty) >= 10 and named >= set(faulty)
    assert result.probabilities[faulty].mean() > 0.8
    assert result.probabilities.drop(list(named)).mean() < 0.05


@pytest.mark.parametrize("strategy", ALL)
def test_a_leak_is_not_taken_for_a_meters_bias(strategy):
    plant = Flowsheet.from_document(line(5).to_document() | {"leaks": True})
    results = plant.reconcile([{"F0": 100, "F1": 100, "F2": 88, "F3": 88, "F4": 88}], gross_errors=strategy)
    (error,) = results[0].gross_errors
    assert (error.kind, error.name, error.size, error.sigma) == (
        "leak",
        "u2",
        approx(12),
        approx(math.sqrt(1 / 2 + 1 / 3)),
    )
    assert results[0].variables["class"][["u1.leak", "u2.leak"]].tolist() == ["fixed", "observable"]
    assert results[0].imbalances.test["u2.flow"] == approx(12 / math.sqrt(2))
    assert "leak" in results.suspects.advice["u2"]


def test_a_leak_carries_its_components_and_an_inflow_is_a_negative_leak():
    plant = Flowsheet(components=["x"])
    plant.process("pipe", inlets="a", outlets="b", leak=True)
    for tag, measures in {"A1": "a", "A2": "a", "B1": "b", "B2": "b"}.items():
        plant.sensor(tag, f"{measures}.flow", sigma=1)
    plant.sensor("X", "a.fraction[x]", sigma=0.01)
    result = plant.reconcile({"A1": 100, "A2": 100, "B1": 120, "B2": 120, "X": 0.3})
    assert [(error.kind, error.size) for error in result.gross_errors] == [("leak", approx(-20))]
    assert result.variables.value["b.fraction[x]"] == approx(0.3)


def test_a_leak_at_the_plants_edge_cannot_be_told_from_the_feed_meter():
    plant = Flowsheet.from_document(line(4).to_document() | {"leaks": True})
    (error,) = plant.reconcile({"F0": 112, "F1": 100, "F2": 100, "F3": 100}).gross_errors
    assert {error.name, *error.equivalent_to} == {"F0", "u1"}
    assert plant.check().equivalent_sensors == [["F0", "u1"], ["F3", "u3"]]


LOSSES = {
    "fair": lambda r: 1.3998**2 * (abs(r) / 1.3998 - math.log1p(abs(r) / 1.3998)),
    "welsch": lambda r: -math.exp(-((r / 2.9846) ** 2)),
    "contaminated_normal": lambda r: -math.log(0.765 * math.exp(-r * r / 2) + 0.0235 * math.exp(-r * r / 200)),
    "hampel": lambda r: (
        r * r / 2
        if abs(r) < 1.35
        else 1.35 * (min(abs(r), 2.7) - 0.675)
        + (1.35 * (2.7**2 - max(5.4 - abs(r), 0) ** 2) / 5.4 if abs(r) > 2.7 else 0)
    ),
}


@pytest.mark.parametrize("estimator", LOSSES)
def test_a_robust_estimate_minimises_its_loss(estimator):
    readings = {"F0": 100.3, "F1": 130, "F2": 101.9, "F3": 99.2, "F4": 100.0, "F5": 96.4}
    result = line(6).reconcile(readings, gross_errors="none", estimator=estimator)
    best = optimize.minimize_scalar(
        lambda x: sum(LOSSES[estimator](y - x) for y in readings.values()), bounds=(98, 103)
    )
    assert result.variables.value["s0.flow"] == approx(best.x, abs=0.01)
    assert result.sensors.status["F1"] == "downweighted" and result.sensors.status["F0"] == "ok"


def test_bayes_and_a_robust_estimator_do_not_mix():
    with pytest.raises(InputError, match="estimator"):
        line().reconcile({"F0": 1}, gross_errors="bayes", estimator="fair")


def test_the_published_power_of_both_tests_is_reproduced():
    assert published_check(4000) == approx((0.624, 0.554), abs=0.025)


def test_with_three_faults_bayes_beats_the_textbook():
    network, random = Network("serth_heenan"), np.random.default_rng(7)
    biases = network.biases(random, 300, 3, 5, 9)
    table = network.readings(random, biases)
    plain, textbook, serial, bayes = (
        network.score(table, biases, each) for each in ("none", "textbook", "serial", "bayes")
    )
    assert min(serial[0], bayes[0]) > textbook[0] - 0.03
    assert serial[1] <= textbook[1] and bayes[1] <= textbook[1] / 2
    assert bayes[2] < plain[2]


def test_the_options_offer_exactly_what_the_tables_hold():
    assert set(get_args(Options.model_fields["gross_errors"].annotation)) == set(STRATEGIES)
    assert set(get_args(Options.model_fields["estimator"].annotation)) == set(WEIGHT_FUNCTIONS)
    assert {name for name, strategy in STRATEGIES.items() if strategy.averages} == AVERAGING_STRATEGIES


def solved_line():
    """The reconciler of four meters in a row, a span in which the second reads 12 too much, and its solution."""
    compiled = compiled_of(line())
    data = compiled.reconciler.preparer.prepare(compiled.span_arrays({"F0": 100, "F1": 112, "F2": 100, "F3": 100})).data
    return compiled.reconciler, data, compiled.reconciler.solver.solve(data, "auto")


@np.errstate(all="ignore")
def test_an_unknown_strategy_is_not_taken_for_another():
    reconciler, data, solution = solved_line()
    with pytest.raises(KeyError, match="bays"):
        reconciler.detector.detect(data, solution, DiagnosisSettings("bays", "least_squares", "auto", 0.05))


@pytest.mark.parametrize("strategy", ALL)
@np.errstate(all="ignore")
def test_the_detector_leaves_its_arguments_as_they_were(strategy):
    reconciler, data, solution = solved_line()
    findings = reconciler.detector.detect(data, solution, DiagnosisSettings(strategy, "least_squares", "auto", 0.05))
    assert findings.data.present.tolist() == [[True, False, True, True]]
    assert findings.solution.objective == approx([0], abs=1e-9)
    assert data.present.all()
    assert solution.objective == approx([9**2 + 3 * 3**2])  # around the mean of 103


def logged(caplog, package):
    records = [record for record in caplog.records if record.name.startswith(f"recon.{package}.")]
    assert all(record.levelno == logging.DEBUG for record in records)
    return [record.getMessage() for record in records]


def test_the_log_has_the_steps_of_a_run_and_each_assumed_fault(caplog):
    sound = {"F0": 100, "F1": 100, "F2": 100, "F3": 100}
    with caplog.at_level(logging.DEBUG, "recon"):
        line().reconcile([sound, {"id": "night", "readings": sound | {"F1": 112}}], workers=0)
    assert logged(caplog, "reconciliation") == [
        "Spans prepared: 2.",
        "Spans solved: 2 of 2.",
        "Spans diagnosed for gross errors: 1.",
        "Records built: 2.",
    ]
    assert logged(caplog, "gross_errors") == [
        "Spans that fail the global test: 1; a measurement test: 1. To diagnose: 1.",
        f"Span night: a fault at F1 is assumed, with a test of {12 / math.sqrt(4 / 3):.2f}.",
    ]


def test_the_log_has_a_fault_that_is_put_back(caplog):
    # Both meters of the feed are off, so the best meter of the product seems wrong until they are removed.
    plant = Flowsheet()
    plant.process("pipe", inlets="a", outlets="b")
    readings = {"precise": 100, "high": 140, "higher": 160, "rough1": 100, "rough2": 100}
    for tag, sigma in zip(readings, [1, 1.2, 1.5, 3, 3], strict=True):
        plant.sensor(tag, "a.flow" if tag.startswith("high") else "b.flow", sigma=sigma)
    with caplog.at_level(logging.DEBUG, "recon"):
        result = plant.reconcile({"id": "day", "readings": readings})
    assert {error.name for error in result.gross_errors} == {"high", "higher"}
    changes = logged(caplog, "gross_errors")[1:]
    assert changes[0].startswith("Span day: a fault at precise is assumed")
    assert changes[-1] == "Span day: precise is put back, with a test of 0.00."
