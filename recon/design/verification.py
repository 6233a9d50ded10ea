"""Checks a design's figures with the ordinary reconciliation, on readings without error."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Flags
from ..errors import listing
from ..flowsheet import compiled_of, plant_of
from ..reconciliation.request import Reading, Span
from .draft import altered, spare_sensor, target_kpi, target_kpis
from .network import Outcome
from .requirements import Requirement
from .setting import Setting

_AGREEMENT = 1e-3  # of a sigma
_NUDGE = 0.01  # sigmas of bias: small enough to stay linear
_MOST_NUMBERS = 200_000  # variables times spans, beyond which only the worst loss is tried

Trial = tuple[frozenset[int], int]  # the sensors that are lost, and the one that is biased or -1


def disagreements(setting: Setting, design: Flags, outcome: Outcome) -> list[str]:
    """A sentence for each operating point at which the reconciliation finds other figures."""
    demands, source = setting.network.demands, compiled_of(setting.everything).reconciler.problem
    plant = altered(setting.built(design), spare_sensor(setting.flowsheet), target_kpis(setting.study))
    problem, column = compiled_of(plant).reconciler.problem, {name: at for at, name in enumerate(source.names)}
    own, same = np.array([(at, column[name]) for at, name in enumerate(problem.names) if name in column]).T
    sentences = []
    for point, state in enumerate(setting.states):
        asked = [(r, at) for r in setting.requirements.all for at in r.demands if demands[at].point == point]
        trials = {at: list(_trials(setting, design, at, outcome.lost[at])) for _, at in asked}
        distinct = list(dict.fromkeys(trial for each in trials.values() for trial in each))
        if not distinct:
            continue
        # What no reading fixes starts at the operating point, since an equation may have several solutions.
        problem.guess[own] = np.where(state.unknown, source.guess, state.point.x[0])[same]
        spans = [_span(setting, design, point, trial) for trial in distinct]
        results = plant.reconcile(spans, gross_errors="none", workers=0)
        sigmas, tests, place = results.kpi_sigmas, results.tests, {trial: i for i, trial in enumerate(distinct)}
        wrong: list[Requirement] = []
        for requirement, at in asked:
            rows = [place[trial] for trial in trials[at]]
            if requirement.watched:
                sensor = outcome.lost[at][0]
                found = (
                    _NUDGE * state.data.sigma[0, setting.real[sensor]] / tests[setting.tags[sensor]].to_numpy()[rows]
                )
            else:
                found = sigmas[target_kpi(requirement.target)].to_numpy()[rows]
            worst, claimed = np.nan_to_num(found, nan=np.inf).max(), np.sqrt(outcome.variance[at])
            rounding = 1e-9 * abs(np.nan_to_num(setting.requirements.values[at]))
            if not (
                worst < np.inf
                if requirement.kind == "redundant"
                else abs(worst - claimed) <= _AGREEMENT * claimed + rounding
            ):
                wrong.append(requirement)
        if wrong:
            sentences.append(
                f"At {state.id}, reconciliation does not confirm the figures for "
                f"{listing(dict.fromkeys(requirement.name for requirement in wrong))}. Do not rely on them."
            )
    return sentences


def _trials(setting: Setting, design: Flags, at: int, lost: tuple[int, ...]) -> Iterator[Trial]:
    """The worst case, and the same with any other sensor as its last loss."""
    demand = setting.network.demands[at]
    biased, lost = (lost[0], lost[1:]) if demand.watched else (-1, lost)
    yield frozenset(lost), biased
    others = np.flatnonzero(design & setting.network.choices.losable).tolist()
    if demand.losses and len(others) * compiled_of(setting.everything).reconciler.problem.size <= _MOST_NUMBERS:
        first = lost[: demand.losses - 1]
        yield from ((frozenset([*first, other]), biased) for other in others if other != biased)


def _span(setting: Setting, design: Flags, point: int, trial: Trial) -> Span:
    state, instruments, (lost, biased) = setting.states[point], plant_of(setting.everything).instruments, trial
    readings: dict[str, Reading | None] = dict.fromkeys(spare_sensor(setting.flowsheet))
    for at, sensor in enumerate(setting.real.tolist()):
        if design[at] and at not in lost and setting.network.noise[point, at] < np.inf:
            sigma, factor = state.data.sigma[0, sensor], instruments.factor[sensor]
            value = state.point.predicted[0, sensor] + _NUDGE * sigma * (at == biased) - instruments.offset[sensor]
            readings[setting.tags[at]] = Reading(value=value / factor, sigma=sigma / abs(factor))
    return state.span.model_copy(update={"readings": readings})
