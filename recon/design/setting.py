"""A study made ready for the search."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import Flags, Indices
from ..errors import listing
from ..flowsheet import Flowsheet, compiled_of, plant_of
from .catalogue import list_candidates
from .choices import list_choices
from .draft import altered, as_sensors, target_kpis, with_everything
from .linearisation import shared_errors, tableau_at
from .network import Network
from .points import State, settle
from .requirements import Requirements
from .study import Candidate, DesignStudy


@dataclass
class Setting:
    flowsheet: Flowsheet
    study: DesignStudy
    everything: Flowsheet  # with every candidate
    candidates: list[Candidate]
    tags: list[str]  # of the installed sensors, then of the candidates
    real: Indices  # where those are among the sensors of `everything`
    states: list[State]
    network: Network
    requirements: Requirements
    warnings: list[str]

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, flowsheet: Flowsheet, study: DesignStudy) -> Self:
        plant, warnings = plant_of(flowsheet), list(study.warnings)
        offered = list_candidates(plant, study)
        everything, candidates = with_everything(flowsheet, study, offered), [entry.candidate for entry in offered]
        problem, tags = (
            compiled_of(everything).reconciler.problem,
            [*plant.instruments.tags, *(c.name for c in candidates)],
        )
        position = {tag: at for at, tag in enumerate(plant_of(everything).instruments.tags)}
        real = np.array([position[tag] for tag in tags], np.int64)
        states = [
            settle(flowsheet, everything, place, point, study.guesses, real, warnings)
            for place, point in study.operating_points().items()
        ]
        kpis = np.array([problem.kpis.index(name) for name in target_kpis(study)], np.int64)
        tableaus, defined = zip(*(tableau_at(problem, state, real, kpis) for state in states), strict=True)

        own, shared = shared_errors(problem, real)
        noise = np.ones((len(states), len(tags) + shared.shape[1]))
        for row, state, reads in zip(noise, states, defined, strict=True):
            row[: len(tags)] = np.where(reads[: len(tags)], (own * state.data.sigma[0, real]) ** 2, np.inf)
        listed = len(plant.instruments.tags) + sum(entry.place.startswith("candidates") for entry in offered)
        if mute := [tags[at] for at in np.flatnonzero(np.isinf(noise[:, :listed]).all(axis=0))]:
            warnings.append(f"Out of range or on a closed stream at every point, so of no use: {listing(mute)}.")

        linked = np.append(own < 1, np.zeros(shared.shape[1], bool))
        choices = list_choices(plant, study, candidates, noise, linked)
        outputs = [reads[len(tags) :] for reads in defined]
        requirements = Requirements(everything, study, real, states, choices, outputs, warnings)
        network = Network(choices, list(tableaus), noise, requirements.demands)
        warnings += plant_of(everything).instruments.warnings
        return cls(flowsheet, study, everything, candidates, tags, real, states, network, requirements, warnings)

    @property
    def installed(self) -> Flags:
        """The plant as it is."""
        design, count = np.ones(len(self.network.choices.cost), bool), len(self.tags)
        design[count - len(self.candidates) : count] = False
        return design

    def bought(self, design: Flags) -> dict[int, Candidate]:
        first = len(self.tags) - len(self.candidates)
        return {at: candidate for at, candidate in enumerate(self.candidates, first) if design[at]}

    def removed(self, design: Flags) -> list[str]:
        return [self.tags[at] for at in np.flatnonzero(self.installed & ~design)]

    def built(self, design: Flags) -> Flowsheet:
        return altered(self.flowsheet, as_sensors(self.bought(design).values()), removed=self.removed(design))
