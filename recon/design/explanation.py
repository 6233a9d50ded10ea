"""What a design achieves, why each of its sensors is there, and which single sensor would help most."""

import numpy as np

from ..arrays import Flags, Floats
from .goal import Clock
from .network import Outcome
from .reply import Failure, FrontPoint, NextSensor, Purchase, Standing, TargetReport
from .requirements import Requirement
from .setting import Setting
from .solving import Found

_NO_GAIN = 1e-9


def finite(number: float) -> float | None:
    return float(number) if np.isfinite(number) else None


def precision(setting: Setting, variance: Floats) -> float | None:
    goal = setting.requirements.goal
    return finite(np.sqrt(goal.spread(variance))) if goal.weights.any() else None


def standing(setting: Setting, requirement: Requirement, outcome: Outcome) -> Standing:
    requirements, demands = setting.requirements, requirement.demands
    figures = requirement.scale * np.sqrt(outcome.variance[demands])
    references = np.abs(np.array(requirements.limits if requirement.limit else requirements.values)[demands])
    worst = int(np.where(np.isinf(figures), np.inf, np.nan_to_num(figures / references)).argmax())
    at = demands[worst]
    return Standing(
        met=not requirements.goal.missed(outcome.variance)[demands].any(),
        value=finite(figures[worst]),
        percent=finite(100 * figures[worst] / abs(requirements.values[at])),
        limit=finite(requirements.limits[at]),
        point=setting.states[setting.network.demands[at].point].id,
        lost=[setting.tags[sensor] for sensor in outcome.lost[at][bool(requirement.watched) :]],
    )


def target_reports(setting: Setting, before: Outcome, after: Outcome | None, best: Outcome) -> list[TargetReport]:
    return [
        TargetReport(
            target=requirement.target,
            name=requirement.name,
            kind=requirement.kind,
            after_loss=requirement.after_loss,
            limit=requirement.limit.model_dump() if requirement.limit else None,
            before=standing(setting, requirement, before),
            after=standing(setting, requirement, after) if after else None,
            best=standing(setting, requirement, best),
        )
        for requirement in setting.requirements.all
    ]


def purchases(setting: Setting, design: Flags) -> list[Purchase]:
    network, listed = setting.network, []
    for at, candidate in setting.bought(design).items():
        outcome = network.evaluate(network.choices.minus(design, at))
        missed = setting.requirements.goal.missed(outcome.variance)
        failures = [
            Failure(name=requirement.name, kind=requirement.kind, standing=standing(setting, requirement, outcome))
            for requirement in setting.requirements.all
            if missed[requirement.demands].any()
        ]
        listed.append(
            Purchase(
                **candidate.model_dump(include={"name", "measures", "cost", "replaces"}),
                fails_without=failures,
                precision_without=precision(setting, outcome.variance),
            )
        )
    return listed


def next_sensors(setting: Setting, before: Outcome, clock: Clock) -> list[NextSensor]:
    """By the targets that each meets, then by its gain, then by its cost."""
    network, requirements, ranked = setting.network, setting.requirements, []
    failing = requirements.goal.missed(before.variance)
    for at, candidate in setting.bought(~setting.installed).items():
        clock.tick()
        variance = network.evaluate(network.choices.plus(setting.installed, at)).variance
        gains, missed = 1 - np.sqrt(variance / before.variance), requirements.goal.missed(variance)
        gain = float(np.mean([np.nan_to_num(gains[r.demands], neginf=-1.0).mean() for r in requirements.all]))
        meets = [r.name for r in requirements.all if failing[r.demands].any() and not missed[r.demands].any()]
        if gain > _NO_GAIN or meets:
            named = candidate.model_dump(include={"name", "measures", "cost"})
            ranked.append(NextSensor(**named, meets=list(dict.fromkeys(meets)), gain=gain))
    return sorted(ranked, key=lambda sensor: (-len(sensor.meets), -round(sensor.gain, 9), sensor.cost))


def front_points(setting: Setting, front: list[Found]) -> list[FrontPoint]:
    points = []
    for design, proven, *_ in front:
        assert design is not None
        variance = setting.network.evaluate(design).variance
        points.append(
            FrontPoint(
                cost=setting.network.choices.cost[design].sum(),
                precision=np.sqrt(setting.requirements.goal.spread(variance)),
                chosen=[candidate.name for candidate in setting.bought(design).values()],
                removed=setting.removed(design),
                meets_targets=setting.requirements.goal.is_met(variance),
                proven_optimal=proven,
            )
        )
    return points
