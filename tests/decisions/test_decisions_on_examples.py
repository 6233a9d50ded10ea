import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

import recon
from benchmarks.decisions import agreement, hybrid_errors
from recon.flowsheets import brownstock, cooling_water, cumene, newsprint
from recon.report.rendering import render
from recon.report.sections.decisions import decision_blocks
from recon.report.series import Timeline


@pytest.fixture(scope="module")
def mill():
    history = newsprint.simulated_history()
    hybrids = {"reject_rate": {"inputs": "rejects_power"}, "pulp.flow": {"inputs": "pulp.fraction[fibre]"}}
    run = recon.run(newsprint.flowsheet(), history.readings, newsprint.study() | {"hybrids": hybrids}, workers=0)
    spans = run.spans.table
    middles = spans["start"] + (spans["end"] - spans["start"]) / 2
    return run, history, history.operation.index.get_indexer(middles, method="nearest")


def test_the_mills_regimes_are_found_within_its_grades(mill):
    run, history, rows = mill
    found, known = run.regimes, run.regimes.labels.notna().to_numpy()
    assert known.mean() > 0.9 and list(found.regimes["declared"].value_counts()) == [2, 2]
    assert adjusted_rand_score(history.operation["regime"].iloc[rows][known], found.labels[known]) >= 0.9
    assert set(history.drivers) <= set(found.drivers.index) and "chips.fraction[fibre]" not in found.drivers.index


@pytest.mark.parametrize(
    ("example", "driver", "bystander"),
    [
        (cooling_water, "to_condenser.flow", "to_cooler.flow"),
        (brownstock, "blow.volume_flow", "screen_feed.consistency"),
    ],
)
def test_regimes_are_found_in_a_few_spans(example, driver, bystander):
    history = example.simulated_history()
    found = (run := recon.run(example.flowsheet(), history.readings, workers=0)).regimes
    assert agreement(history.operation["regime"][run.spans.table["end"]], found.labels) >= 0.9
    assert driver in found.drivers.index and bystander not in found.drivers.index


def test_the_mills_costs_are_the_true_ones_and_add_up(mill):
    run, history, rows = mill
    true, costs = history.true_values.iloc[rows].set_axis(run.spans.table.index), run.costs
    hourly = 130 * true["chips.flow"] * true["chips.fraction[fibre]"] + 8 * 3.1 * true["boiler_steam.flow"] + 3000
    hourly += 55 * true.filter(like="_power").sum(axis=1) + 1.5 * (true["fines.flow"] + true["dirty_condensate.flow"])
    errors = (costs.spans["cost"] - hourly / true["paper.flow"]) / costs.spans["cost_sigma"]
    assert errors.abs().max() < 3 and costs.spans["cost_sigma"].max() < 0.01 * costs.spans["cost"].min()
    for parts in (costs.centres, costs.items, costs.charges):
        assert parts["cost"].groupby("regime").sum().to_dict() == pytest.approx(costs.regimes["cost"].to_dict())
    assert costs.gap.xs("item")["gap"].idxmax() == "electricity"
    assert list(np.sign(costs.scenarios["cost_change"].xs("all", level="regime"))) == [1, -1]


def test_decisions_reach_the_results_and_a_refusal_costs_nothing_else(mill):
    run = mill[0]
    document = run.to_dict()
    assert len(document["regimes"]["regimes"]) == 4 and document["costs"]["regimes"][-1]["regime"] == "all"
    assert list(document["hybrids"]) == ["reject_rate"] and "pulp.fraction[fibre] is constant" in document["advice"][-1]
    assert recon.Study.load(document["study"]) == run.study and "Costs of newsprint" in repr(run)


def test_every_decision_is_drawn(mill):
    page = render(decision_blocks(mill[0], Timeline.of(mill[0])))
    assert all(title in page for title in ("Scores", "Contributions", "Cost by item", "The gap", "as predicted"))
    assert "could not be made" not in page and "is constant" in page


@pytest.mark.parametrize(
    ("study", "words"),
    [
        ({"regimes": {"declared": {"A": "GRAD > 1"}}}, "GRADE"),
        ({"hybrids": {"reject_rat": {"inputs": "paper.flow"}}}, "Did you mean 'reject_rate'"),
        ({"costs": {"products": {"paper": {"streams": "papr"}}}}, "Did you mean 'paper'"),
    ],
)
def test_sections_are_checked_before_the_work_starts(mill, study, words):
    with pytest.raises(recon.InputError, match=words):
        recon.run(mill[0].flowsheet, mill[1].readings, study, progress=lambda *_: pytest.fail("work began"))


@pytest.fixture(scope="module")
def reconciled():
    """The mean of each of the 70 operating points, from sensors that are off by their usual offsets."""
    history, plant = cumene.simulated_history(faults=False), cumene.flowsheet()
    steady = history.operation[history.operation["steady"]]
    means = history.readings.loc[steady.index].groupby(steady["hold"]).mean()
    return plant, plant.reconcile(means, workers=0), steady.groupby("hold")["regime"].first(), history.drivers


def test_the_cumene_regimes_are_found(reconciled):
    _, results, truth, drivers = reconciled
    found = recon.find_regimes(results)
    assert adjusted_rand_score(truth, found.labels) >= 0.9 and set(drivers) <= set(found.drivers.index)
    assert not found.drivers.index.str.contains("reflux").any()


def test_the_cumene_hybrid_predicts_unseen_points(reconciled):
    errors, impurities = hybrid_errors(*reconciled[:2]), ["product.fraction[benzene]", "product.fraction[dipb]"]
    assert errors.loc["hybrid", "product.flow"].max() < 0.1 < errors.loc["constant", "product.flow"].max()
    assert (errors.loc["hybrid", impurities] < errors.loc["constant", impurities]).all(axis=None)
