"""A design study from start to finish."""

import contextlib
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..arrays import Flags
from ..errors import InputError, listing
from ..flowsheet import plant_of
from ..loading import GivenFlowsheet, load
from ..progress import Progress
from ..results.text import counted
from . import explanation
from .goal import Clock, Stop
from .network import Outcome
from .reply import DesignReply, NextSensor
from .result import SensorDesign, money, worded_precision
from .setting import Setting
from .solving import GRACE, Found, solve, trace_front
from .study import DesignStudy, GivenStudy
from .verification import disagreements


def design_sensors(
    flowsheet: GivenFlowsheet,
    study: GivenStudy = None,
    *,
    progress: Progress | None = None,
    **options: Any,
) -> SensorDesign:
    """The cheapest candidates that meet a study's targets, or the most precise within its budget.

    `study` is a JSON or YAML file, or its content. Keywords replace its keys and its options.
    `progress(stage, done, total)` is called several times a second during the search, and an exception that it
    raises cancels the study.
    """
    study = DesignStudy.load(study, **options)
    flowsheet = load(flowsheet)
    if progress:
        progress("Linearising", 0, 1)
    # The matrices are so small that threads only get in each other's way.
    with threadpool_limits(1), np.errstate(all="ignore"):
        return _study(Setting.of(flowsheet, study), Clock(progress))


def _study(setting: Setting, clock: Clock) -> SensorDesign:
    network, goal, options = setting.network, setting.requirements.goal, setting.study.options
    choices, seconds = network.choices, options.time_limit / (1 + bool(options.front))
    before, best = network.evaluate(setting.installed), network.evaluate(choices.at_best(choices.optional))
    unattainable = setting.requirements.failing(best.variance)
    if unattainable:
        found = Found(None, True, None, 0)
        message = f"No design meets the targets. Even every candidate together fails on {listing(unattainable)}."
    else:
        found, message = _search(setting, clock, seconds)
    front = trace_front(network, goal, options, clock, seconds) if options.front else None
    timed_out, design = clock.ran_out, found.design

    after = network.evaluate(design) if design is not None else None
    doubts = disagreements(setting, design, after) if design is not None and after else []
    built, document = setting.built(design) if design is not None else None, None
    with contextlib.suppress(InputError):  # Python extensions have no document
        document = built.to_document() if built else None
    precision = explanation.precision(setting, after.variance) if after else None
    lower_bound = found.least_cost
    if goal.budget is not None:
        lower_bound = precision if found.proven else explanation.precision(setting, best.variance)
    reply = DesignReply(
        feasible=design is not None,
        cost=choices.cost[design].sum() if design is not None else None,
        chosen=[candidate.name for candidate in setting.bought(design).values()] if design is not None else [],
        proven_optimal=found.proven and design is not None,
        lower_bound=lower_bound if design is not None else None,
        objective="cost" if goal.budget is None else "precision",
        precision=precision,
        precision_of="value" if setting.requirements.of_values else "max_sigma",
        message=message or _verdict(setting, found, precision, lower_bound, timed_out, not doubts),
        verified=not doubts if design is not None else None,
        timed_out=timed_out,
        removed=setting.removed(design) if design is not None else [],
        sensors=explanation.purchases(setting, design) if design is not None else [],
        targets=explanation.target_reports(setting, before, after, best),
        unattainable=unattainable,
        next_sensors=_ranking(setting, before, clock),
        front=explanation.front_points(setting, front) if front is not None else None,
        candidates=len(setting.candidates),
        evaluations=found.evaluations,
        warnings=doubts + setting.warnings + (_on_soft_sensors(setting, design) if design is not None else []),
        flowsheet=document,
    )
    return SensorDesign(setting.flowsheet.name, reply, built)


def _search(setting: Setting, clock: Clock, seconds: float) -> tuple[Found, str]:
    """With a message if it finds no design."""
    network, goal, options = setting.network, setting.requirements.goal, setting.study.options
    start, evaluations = None, 0
    if goal.budget is not None:  # first, whether the budget reaches as far as the targets at all
        cheapest = solve(network, replace(goal, budget=None), options, clock, seconds / 2, enough=goal.budget)
        start, evaluations, seconds = cheapest.design, cheapest.evaluations, seconds - cheapest.seconds
        if start is not None and not goal.affords(cost := float(network.choices.cost[start].sum())):
            sure = cheapest.proven or not goal.affords(cheapest.least_cost or 0.0)
            return cheapest._replace(design=None), (
                f"{'No design meets' if sure else 'No design was found that meets'} the targets within the budget of "
                f"{money(goal.budget)}. The cheapest {'' if cheapest.proven else 'found '}costs {money(cost)}."
            )
    found = solve(network, goal, options, clock, seconds, start=start)
    found = found._replace(evaluations=found.evaluations + evaluations)
    if found.design is not None:
        return found, ""
    if found.proven:
        return found, "No design meets the targets: they need upgrades that exclude each other."
    return found, "No design was found that meets the targets. Give it more time, or use the method `auto`."


def _verdict(
    setting: Setting, found: Found, precision: float | None, bound: float | None, timed_out: bool, verified: bool
) -> str:
    assert found.design is not None
    count, cost = len(setting.bought(found.design)), float(setting.network.choices.cost[found.design].sum())
    head = f"Install {counted(count, 'sensor') if count else 'nothing'}, at a cost of {money(cost)}"
    if setting.study.budget is None:
        quality, limit = "cheapest", f"no design costs less than {money(bound or 0.0)}"
    else:
        of_values = setting.requirements.of_values
        head += f", for a precision of {worded_precision(precision, of_values)}"
        quality, limit = "most precise within the budget", f"none can better {worded_precision(bound, of_values)}"
    if found.proven:
        proof = f"It is proven the {quality}."
    else:
        proof = f"{'Time ran out before it was' if timed_out else 'It is not'} proven the {quality}"
        proof += "." if bound is None else f": {limit}."
    return f"{head}. {proof} Reconciliation {'confirms' if verified else 'DOES NOT CONFIRM'} its figures."


def _on_soft_sensors(setting: Setting, design: Flags) -> list[str]:
    soft, hard = plant_of(setting.flowsheet).instruments.soft, design.copy()
    hard[: len(soft)] &= ~soft
    names = setting.requirements.failing(setting.network.evaluate(hard).variance) if soft.any() else []
    return [f"The targets on {listing(names)} are met only if the soft sensors' assumptions hold."] * bool(names)


def _ranking(setting: Setting, before: Outcome, clock: Clock) -> list[NextSensor]:
    clock.start("Ranking single sensors", max(GRACE, setting.study.options.time_limit / 4))
    try:
        return explanation.next_sensors(setting, before, clock)
    except Stop:
        setting.warnings.append("There was no time to rank the single next sensors. Raise the time limit.")
        return []
