"""Each path through the solver, as its log tells it; the choice of initial values; and sensitivities."""

import logging
import re

import numpy as np
import pytest
from pytest import approx
from support import tee

from recon import Flowsheet
from recon.flowsheet import compiled_of, plant_of
from recon.solve.initial_values import initialiser_for
from recon.solve.initial_values.from_definitions import DefinitionInitialiser
from recon.solve.initial_values.from_readings import Initialiser
from recon.solve.problem import SpanData
from recon.solve.sensitivity import solution_sensitivity, variance_shares
from recon.solve.solver import Solver


@pytest.fixture
def log(caplog):
    """Gives the solver's messages that hold some text."""
    caplog.set_level(logging.DEBUG, logger="recon.solve")
    return lambda text: [message for message in caplog.messages if text in message]


def reconcile(plant, solver="auto", **readings_by_id):
    spans = [{"id": name, "readings": readings} for name, readings in readings_by_id.items()]
    return plant.reconcile(spans, solver=solver, gross_errors="none", workers=0)


def one_span(problem, readings):
    """A span without a name, in which every sigma is 1."""
    return SpanData(
        readings=np.array([readings], float),
        sigma=np.ones((1, len(readings))),
        lower=problem.lower[None].copy(),
        upper=problem.upper[None].copy(),
        rows=np.ones((1, len(problem.equations)), bool),
        id=np.full(1, None),
    )


def one_variable(guess, **expressions):
    plant = Flowsheet()
    plant.variable("u", guess=guess)
    for tag, expression in expressions.items():
        plant.sensor(tag, expression, sigma=1)
    return plant


def blocked_pipe():
    """Its two ends have different fixed compositions, so nothing can flow."""
    plant = Flowsheet(components=["x"])
    plant.process("pipe", inlets="a", outlets="b")
    plant.variable("a.fraction[x]", value=0.3)
    plant.variable("b.fraction[x]", value=0.5)
    plant.sensor("A", "a.fraction[x]", sigma=0.01)
    return plant


def test_an_iteration_is_one_line_for_the_whole_batch(log):
    reconcile(tee(), early={"A": 100, "B": 61, "C": 42}, late={"A": 100, "B": 60, "C": 40})
    # The imbalance is 3 in terms of 203, and each of three meters takes a third of it.
    assert log("") == [
        "Gauss-Newton with fixed scaling, iteration 1: 2 span(s) iterating, "
        "largest relative residual 1.5e-02, largest step 1.0e+00 sigmas."
    ]


def test_only_the_spans_that_need_it_go_on_to_the_next_method(log):
    reconcile(tee(), sound={"A": 100, "B": 60}, tight={"A": 100, "B": 101})
    assert log("Gauss-Newton, iteration 1: 1 span(s)")
    assert not log("sound")
    [call] = log("IPOPT (")
    assert re.fullmatch(r"Span tight: IPOPT \(reconciliation\) ended with Solve_Succeeded after [1-9]\d* \w+\.", call)


@pytest.mark.parametrize(
    ("plant", "readings", "solver", "reason"),
    [
        (tee, {"A": 100, "B": 60}, "ipopt", "that solver was asked for"),
        (tee, {"A": 100, "B": 101}, "auto", "it presses on a bound"),
        # The first step leads to u = -2.
        (lambda: one_variable(1, A="log(u)"), {"A": -3}, "auto", "a Gauss-Newton step was singular or undefined"),
        # With a residual this large, the steps jump back and forth across the optimum.
        (lambda: one_variable(0.5, A="u", B="u**2"), {"A": 0.1, "B": -1}, "auto", "Gauss-Newton did not converge"),
        (blocked_pipe, {"A": 0.3}, "auto", "a flow collapsed to zero"),
    ],
)
def test_the_log_says_why_a_span_goes_to_ipopt(plant, readings, solver, reason, log):
    [result] = reconcile(plant(), solver, monday=readings)
    assert log("goes to IPOPT") == [f"Span monday goes to IPOPT: {reason}."]
    assert result.solver == "ipopt"


def test_a_point_that_is_no_span_is_logged_as_unnamed(log):
    problem = compiled_of(tee()).reconciler.problem
    with np.errstate(all="ignore"):
        Solver(problem).solve(one_span(problem, [100, 61, 42]), "ipopt")
    assert log("goes to IPOPT") == ["Span (unnamed) goes to IPOPT: that solver was asked for."]


def test_the_log_gives_each_restart_and_the_one_that_is_kept(log):
    plant = one_variable(2, Y="u**3")
    plant.sensor("X", "u**2", sigma=0.01)
    [result] = reconcile(plant, monday={"X": 4.0, "Y": -8.0})
    assert result.variables.value["u"] == approx(-2)

    [why] = log("is restarted")
    assert why.startswith("Span monday is restarted: it fails the global test")
    lines = [re.fullmatch(r"Span monday: restart (\d+) reached the objective (\S+)\.", line) for line in log("reached")]
    objectives = {int(line[1]): float(line[2]) for line in lines}
    assert list(objectives) == list(range(1, 13))
    assert objectives[1] == approx(16**2, rel=0.01)  # at u = 2, the cube is 16 sigmas off
    [kept] = log("keeps the solution")
    assert objectives[int(re.search(r"of restart (\d+),", kept)[1])] == approx(0, abs=1e-12)


def test_restarts_that_find_nothing_better_keep_the_first_solution(log):
    reconcile(one_variable(1, A="exp(u)", B="2*exp(u)"), monday={"A": 10, "B": 30})
    assert log("keeps") == ["Span monday keeps the solution of the first start, with the objective 20."]


def test_the_log_says_when_no_start_leads_to_a_solution(log):
    plant = one_variable(1, A="u")
    plant.equation("impossible", "sqrt(-1 - u**2) = 2")
    [result] = reconcile(plant, monday={"A": 1})
    assert result.status == "failed"
    assert "it has no solution yet" in log("is restarted")[0]
    assert len(log("found no solution")) == 12
    assert log("IPOPT (feasibility)")
    assert log("any start") == ["Span monday has no solution from any start."]


def test_nothing_is_logged_above_debug(caplog):
    caplog.set_level(logging.INFO, logger="recon.solve")
    reconcile(tee(), monday={"A": 100, "B": 101})
    assert not [record for record in caplog.records if record.name.startswith("recon.solve")]


def test_a_plant_with_definitions_gets_the_initialiser_that_solves_them():
    steam = tee()
    for stream in "abc":
        steam.stream(stream, fluid="water", phase="vapour")
    for flowsheet, expected in ((blocked_pipe(), Initialiser), (steam, DefinitionInitialiser)):
        problem = compiled_of(flowsheet).reconciler.problem
        initialiser = initialiser_for(problem, plant_of(flowsheet))
        assert type(initialiser) is expected
        assert Solver(problem, initialiser).initialiser is initialiser


@np.errstate(all="ignore")
def test_sensitivities_match_solving_again_with_other_readings():
    plant = tee()
    plant.correlation("B", "C", 0.5)
    problem = compiled_of(plant).reconciler.problem
    solver, readings = Solver(problem), np.array([100.0, 61.0, 42.0])
    data = one_span(problem, readings)
    solution, typical = solver.solve(data, "auto"), solver.initialiser.initial_values(data).typical
    changed = solver.solve(SpanData.join([one_span(problem, readings + change) for change in np.eye(3)]), "auto")

    found = solution_sensitivity(problem, data, solution, typical, problem.sensors.start + np.arange(3))
    gains = changed.x - solution.x
    assert found.values == approx(gains)
    assert found.scores == approx(changed.score - solution.score)

    parts = gains * (problem.correlation @ gains)
    assert parts.sum(axis=0) == approx(solution.sigma[0] ** 2)
    shares = variance_shares(problem, data, solution.x, typical, np.arange(3))[0]
    assert shares == approx((parts / parts.sum(axis=0)).T)
