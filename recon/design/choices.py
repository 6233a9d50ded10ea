"""Which sensors are given, which may be bought or removed, and which exclude each other."""

import numpy as np

from ..arrays import Flags, Floats, Indices
from ..model.plant import Plant
from .network import Choices
from .study import Candidate, DesignStudy


def list_choices(
    plant: Plant, study: DesignStudy, candidates: list[Candidate], noise: Floats, linked: Flags
) -> Choices:
    """In the order of the tableaus' rows: installed sensors, candidates, then the errors that some share."""
    installed, count = {tag: at for at, tag in enumerate(plant.instruments.tags)}, noise.shape[1]
    bought = slice(len(installed), len(installed) + len(candidates))
    cost, optional, losable = np.zeros(count), np.zeros(count, bool), np.arange(count) < bought.stop
    losable[: len(installed)] = ~plant.instruments.soft
    cost[bought], optional[bought] = [candidate.cost for candidate in candidates], True
    for tag, upkeep in study.removable.items():
        cost[installed[tag]], optional[installed[tag]] = upkeep, True

    upgrades: dict[int, list[int]] = {}
    for at, candidate in enumerate(candidates, bought.start):
        if candidate.replaces:
            upgrades.setdefault(installed[candidate.replaces], []).append(at)
    needed = ~optional[list(upgrades)]
    optional[list(upgrades)] = True
    groups = [np.array([old, *new], np.int64) for old, new in upgrades.items()]

    named = {target.sensor for target in study.targets}
    unique = linked | ~losable
    unique[bought] |= np.array([candidate.name in named for candidate in candidates], bool)
    beats = {sensor: _beaten(sensor, group, noise, unique) for group in groups for sensor in group.tolist()}
    return Choices(cost, ~optional, optional, losable, groups, needed, beats)


def _beaten(sensor: int, group: Indices, noise: Floats, unique: Flags) -> list[int]:
    """Of equals the later wins. A `unique` sensor has a part that no other can play."""
    own = noise[:, sensor]
    return [
        rival
        for rival in group.tolist()
        if not unique[[sensor, rival]].any()
        and (own <= noise[:, rival]).all()
        and (sensor > rival or (own < noise[:, rival]).any())
    ]
