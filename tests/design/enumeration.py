"""Seeded design studies, and their answers by trying every design with dense algebra that shares no code with recon."""

import itertools
from functools import cache

import numpy as np
from random_plants import _balances, correlation, random_plant
from scipy import linalg, stats


class Enumeration:
    def __init__(self, document, study):
        self.study, self.installed, point = study, document["sensors"], study["point"]
        self.sensors = self.installed | {candidate["name"]: candidate for candidate in study["candidates"]}
        names, unit = list(point), np.array(list(point.values()))
        perturbed = (1 + 1e-30j * np.eye(len(names))) * unit
        jacobian = _balances(document, dict(zip(names, perturbed.T, strict=True))).imag * 1e30
        moves = linalg.null_space(jacobian / np.linalg.norm(jacobian, axis=1)[:, None], 1e-9)
        self.rows = dict(zip(names, moves, strict=True))  # of relative changes
        self.correlation = linalg.block_diag(correlation(document), np.eye(len(study["candidates"])))
        self.reach = stats.norm.isf((1 - 0.95 ** (1 / len(self.sensors))) / 2) + stats.norm.ppf(0.9)
        self.analyse = cache(self._analyse)

    def _analyse(self, design):
        """Each variable's sigma, and each sensor's smallest detectable bias."""
        point, tags = self.study["point"], [tag for tag in self.sensors if tag in design]
        if not tags:
            return dict.fromkeys(point, np.inf), {}
        at = [list(self.sensors).index(tag) for tag in tags]
        sigma = np.array([self.sensors[tag]["sigma"] for tag in tags])
        whiten = np.linalg.inv(np.linalg.cholesky(self.correlation[np.ix_(at, at)])) / sigma
        seen = whiten @ [self.rows[name] * point[name] for name in (self.sensors[tag]["measures"] for tag in tags)]
        gain = linalg.pinv(seen, atol=1e-7)
        sigmas = {
            name: point[name] * np.linalg.norm(row @ gain) if np.linalg.norm(row - row @ gain @ seen) < 1e-8 else np.inf
            for name, row in self.rows.items()
        }
        spread = np.linalg.norm((np.eye(len(tags)) - seen @ gain) @ whiten, axis=0)
        biases = [self.reach / width if width * s > 1e-8 else np.inf for width, s in zip(spread, sigma, strict=True)]
        return sigmas, dict(zip(tags, biases, strict=True))

    def after_losses(self, design, count):
        return [design - set(lost) for n in range(count + 1) for lost in itertools.combinations(design, n)]

    def sigma(self, design, name, losses=0):
        return max(self.analyse(rest)[0][name] for rest in self.after_losses(design, losses))

    def meets(self, design, target):
        losses = int(target.get("after_loss", False))
        if "sensor" in target:
            old = target["sensor"]
            return any(
                all(
                    self.analyse(rest | {tag})[1][tag] <= target["detectable_bias"]
                    for rest in self.after_losses(design - {tag}, losses)
                )
                for tag in design
                if old in (tag, self.sensors[tag].get("replaces"))
            )
        sigma = self.sigma(design, target["variable"], losses + target.get("redundant", False))
        return sigma <= target.get("max_sigma", 1e300)

    def designs(self):
        """Every design that meets the targets, with its cost."""
        removable, candidates = self.study.get("removable", {}), self.study["candidates"]
        cost = removable | {candidate["name"]: candidate["cost"] for candidate in candidates}
        for flags in itertools.product([False, True], repeat=len(cost)):
            chosen = set(itertools.compress(cost, flags))
            replaced = [old for tag in chosen if (old := self.sensors[tag].get("replaces"))]
            if len(set(replaced)) == len(replaced) and chosen.isdisjoint(replaced):
                design = frozenset(chosen | (self.installed.keys() - removable.keys() - set(replaced)))
                if all(self.meets(design, target) for target in self.study["targets"]):
                    yield design, sum(cost[tag] for tag in chosen)

    def precision(self, design):
        bare = [target["variable"] for target in self.study["targets"] if list(target) == ["variable"]]
        return np.sqrt(np.mean([(self.sigma(design, name) / self.study["point"][name]) ** 2 for name in bare]))


def random_study(seed, choices=8):
    """Flows and compositions, twins, correlations, upgrades, removals, and targets of every kind."""
    random = np.random.default_rng(seed)
    plant = random_plant(seed, units=int(random.integers(1, 4)), components=seed % 2, measured=random.uniform(0.1, 0.6))
    document, point = plant.document, plant.truth
    names, installed = list(point), list(document["sensors"])
    removable = {
        str(tag): int(random.integers(0, 30)) for tag in random.permutation(installed)[: random.integers(0, 3)]
    }
    candidates = []
    for at in range(choices - len(removable)):
        old = str(random.choice(installed[:2])) if random.random() < 0.25 else None
        name = document["sensors"][old]["measures"] if old else str(random.choice(names))
        cost = float(random.uniform(1, 50)) if seed % 3 else 5 * int(random.integers(0, 10))
        sigma = point[name] * random.uniform(0.003, 0.02)
        candidates.append({"name": f"c{at}", "measures": name, "sigma": sigma, "cost": cost, "replaces": old})
    study = {"point": point, "candidates": candidates, "removable": removable, "targets": []}

    reference = Enumeration(document, study)
    everything = frozenset(reference.sensors)
    for name in random.choice(names, 3).tolist():
        loss, kind, slack = bool(random.random() < 0.3), random.integers(0, 5), random.uniform(1.02, 1.8)
        tag = str(random.choice(list(reference.sensors)))
        if kind == 0 and (bias := reference.analyse(everything)[1][tag]) < np.inf:
            target = {"sensor": tag, "detectable_bias": bias * slack * (1 + loss)}
        elif kind > 1 and (sigma := reference.sigma(everything, name, loss)) < np.inf:
            target = {"variable": name, "max_sigma": sigma * slack}
        else:
            target = {"variable": name, "redundant" if kind == 1 else "observable": True}
        study["targets"].append(target | {"after_loss": loss})
    return document, study
