"""A study's targets as requirements, each with a demand at every operating point where it has a meaning."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import special

from ..arrays import Flags, Floats, Indices
from ..errors import InputError, did_you_mean
from ..flowsheet import Flowsheet, compiled_of, plant_of
from ..model.document import Accuracy
from ..significance import normal_limit
from .catalogue import parsed
from .draft import target_kpi
from .goal import Goal
from .network import FINITE, Choices, Demand
from .points import State, differs
from .reply import Kind
from .study import DesignStudy, Target


@dataclass
class Requirement:
    target: int
    name: str
    kind: Kind
    after_loss: bool
    limit: Accuracy | None = None
    watched: tuple[int, ...] = ()
    scale: float = 1.0  # from the root of a demand's variance to the figure that is limited
    demands: list[int] = field(default_factory=list)


class Subject(NamedTuple):
    """A requirement's subject at one point."""

    value: float  # NaN if the point leaves it open
    meaningless: bool  # as is the composition of a closed stream
    constant: bool  # as is its flow


class Requirements:
    """`defined` says for each point which of the targets' KPIs have a gradient there."""

    def __init__(
        self,
        everything: Flowsheet,
        study: DesignStudy,
        real: Indices,
        states: list[State],
        choices: Choices,
        defined: list[Flags],
        warnings: list[str],
    ) -> None:
        self._plant, self._problem = plant_of(everything), compiled_of(everything).reconciler.problem
        self._study, self._states, self._choices, self._real = study, states, choices, real
        self._tags = [self._plant.instruments.tags[sensor] for sensor in real]
        self._defined, self._warnings = defined, warnings
        self._outputs = [at for at, target in enumerate(study.targets) if target.variable is not None]
        self.demands: list[Demand] = []
        self.values: list[float] = []
        self.limits: list[float] = []  # on the figure; NaN for none
        self.all = [each for at, target in enumerate(study.targets) for each in self._split(at, target)]
        for requirement in self.all:
            self._add_demands(requirement)
        self.goal = self._goal()

    def failing(self, variance: Floats) -> list[str]:
        missed = self.goal.missed(variance)
        return list(dict.fromkeys(requirement.name for requirement in self.all if missed[requirement.demands].any()))

    def _split(self, at: int, target: Target) -> Iterator[Requirement]:
        name, loss = target.variable or "", target.after_loss
        if target.max_sigma or not (target.observable or target.redundant or target.detectable_bias):
            yield Requirement(at, name, "sigma", loss, target.max_sigma)
        elif target.observable:
            yield Requirement(at, name, "observable", loss)
        if target.redundant:
            yield Requirement(at, name, "redundant", loss)
        if target.detectable_bias:
            options = self._study.options
            # Counting every candidate errs on the safe side, and keeps the limit the same for all designs.
            scale = float(normal_limit(len(self._tags), options.alpha) + special.ndtri(options.power))
            for watched in self._watched(at, target):
                own = target.sensor is not None
                factor = self._plant.instruments.factor[self._real[watched[0]]] if own else 1.0
                label = self._tags[watched[0]] if own or self._is_permanent(watched[0]) else name
                yield Requirement(at, label, "bias", loss, target.detectable_bias, watched, scale / abs(factor))

    def _is_permanent(self, sensor: int) -> bool:
        choices = self._choices
        kept = (group[0] for group, needed in zip(choices.groups, choices.needed, strict=True) if needed)
        return bool(choices.fixed[sensor]) or sensor in kept

    def _watched(self, at: int, target: Target) -> list[tuple[int, ...]]:
        """Sets of sensors. In each, one sensor's bias must show."""

        def with_upgrades(sensor: int) -> tuple[int, ...]:
            group = self._choices.rivals.get(sensor)
            return tuple(group.tolist()) if group is not None and group[0] == sensor else (sensor,)

        if target.sensor is not None:
            if target.sensor not in self._tags:
                hint = did_you_mean(target.sensor, self._tags) or " Name an installed sensor or a candidate."
                raise InputError(f"targets[{at}].sensor: there is no sensor '{target.sensor}'.{hint}")
            return [with_upgrades(self._tags.index(target.sensor))]
        plant, name = self._plant, target.variable or ""
        node = plant.kpis.get(name) or parsed(plant, name)
        on_it = [i for i, tag in enumerate(self._tags) if plant.measured[tag] == node and self._choices.losable[i]]
        if not on_it:
            raise InputError(
                f"targets[{at}].detectable_bias: no sensor or candidate measures {name}, so it can have no bias. "
                "Add a candidate, or ask for `redundant` instead."
            )
        return [with_upgrades(sensor) for sensor in on_it if self._is_permanent(sensor)] or [tuple(on_it)]

    def _read(self, requirement: Requirement, point: int) -> Subject:
        state, problem, instruments = self._states[point], self._problem, self._plant.instruments
        if requirement.watched:
            sensor = int(self._real[requirement.watched[0]])
            value, other = state.point.predicted[0, sensor], state.elsewhere.predicted[0, sensor]
            if self._study.targets[requirement.target].sensor is not None:
                value, other = (np.array([value, other]) - instruments.offset[sensor]) / instruments.factor[sensor]
            row, sound = problem.sensors.start + sensor, np.isfinite(value)
        else:
            kpi = problem.kpis.index(target_kpi(requirement.target))
            value, other = state.point.kpis[0, kpi], state.elsewhere.kpis[0, kpi]
            row = problem.sensors.stop + kpi
            sound = np.isfinite(value) and self._defined[point][self._outputs.index(requirement.target)]
        columns = problem.pattern.columns[problem.pattern.indptr[row] : problem.pattern.indptr[row + 1]]
        moving = {problem.names[c] for c in columns if c < len(problem.names) and state.data.free[0, c]}
        adrift = bool(differs(value, other))
        return Subject(
            np.nan if adrift else float(value),
            not sound or (adrift and not state.idle.isdisjoint(moving)),
            not requirement.watched and moving <= state.idle,
        )

    def _add_demands(self, requirement: Requirement) -> None:
        limit, skipped = requirement.limit, []
        row = -1 if requirement.watched else len(self._choices.cost) + self._outputs.index(requirement.target)
        place = f"targets[{requirement.target}]"
        for point, state in enumerate(self._states):
            value, meaningless, constant = self._read(requirement, point)
            if meaningless:
                skipped.append(f"{requirement.name} has no value at {state.id}, as when a stream is closed")
                continue
            relative = limit is not None and limit.percent > 0
            state.require(relative and np.isnan(value), f"{place} is a percentage of it", self._problem.names)
            size = np.hypot(limit.percent / 100 * value if relative else 0.0, limit.absolute) if limit else np.nan
            if size == 0 and not constant:
                skipped.append(f"{requirement.name} is zero at {state.id}, where a percentage means nothing")
                continue
            requirement.demands.append(len(self.demands))
            losses = requirement.after_loss + (requirement.kind == "redundant")
            self.demands.append(Demand(point, row, losses, requirement.watched))
            self.values.append(value)
            self.limits.append(float(size))
        if not requirement.demands:
            remedy = "Add a point where it has a value, or give an absolute limit."
            # A point that had to be moved may be the cause.
            raise InputError(" ".join([f"{place}: {skipped[0]}. {remedy}", *self._warnings]))
        self._warnings += [f"{place}: {reason}, so it does not apply there." for reason in skipped]

    def _goal(self) -> Goal:
        """The spread is the mean square of sigma over a reference: the value, or else the limit."""
        study, limits, weights = self._study, np.full(len(self.demands), FINITE), np.zeros(len(self.demands))
        for requirement in self.all:
            if requirement.limit:
                limits[requirement.demands] = (np.array(self.limits)[requirement.demands] / requirement.scale) ** 2
        sigmas = [requirement for requirement in self.all if requirement.kind == "sigma"]
        self.of_values = any(requirement.limit is None for requirement in sigmas)
        wanted = study.budget is not None or study.options.front > 0
        for requirement in sigmas:
            for at in requirement.demands if (requirement.limit is None) == self.of_values else ():
                reference = self.values[at] if self.of_values else self.limits[at]
                why = f"the precision of targets[{requirement.target}] is a share of it"
                self._states[self.demands[at].point].require(wanted and np.isnan(reference), why, self._problem.names)
                weights[at] = reference**-2.0 if abs(reference) > 1e-100 else 0.0
        if wanted and not weights.any():
            raise InputError(
                "targets: a budget or a front needs a precision to work on. Add a target with `max_sigma`, "
                "or one with only a `variable` that is not zero."
            )
        return Goal(np.minimum(limits, FINITE), weights / max(1, int(np.count_nonzero(weights))), budget=study.budget)
