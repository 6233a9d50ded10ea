"""Seeded random flowsheets with their true states, and a dense reconciliation that shares no code with recon."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg


@dataclass
class RandomPlant:
    document: dict
    truth: dict

    def readings(self, random, missing=0.0):
        sensors = self.document["sensors"]
        errors = random.multivariate_normal(np.zeros(len(sensors)), correlation(self.document), method="cholesky")
        return {
            tag: None if random.random() < missing else self.truth[sensor["measures"]] + sensor["sigma"] * error
            for (tag, sensor), error in zip(sensors.items(), errors, strict=True)
        }


def random_plant(seed, units=None, components=None, measured=None, noise=0.01, scale=1.0):
    """Mixers, splitters and separators with recycles; some variables unmeasured, some measured twice."""
    random = np.random.default_rng(seed)
    count = units or int(random.integers(1, 8))
    names = ["x", "y", "z"][: random.integers(0, 4) if components is None else components]
    complete = len(names) > 1 and random.random() < 0.5
    species = len(names) + (not complete)

    ends = []  # (source, target); None is the surroundings
    for unit in range(count):
        if not any(target == unit for _, target in ends) or random.random() < 0.3:
            ends.append((None, unit))
        for outlet in range(random.integers(1, 4)):
            target = int(random.integers(0 if outlet else unit + 1, count + 2))
            ends.append((unit, target if target < count and target != unit else None))
    document = {"components": names, "composition": "complete" if complete else "partial", "units": {}}
    passed_on, fed = np.zeros((species, len(ends), len(ends))), np.zeros((species, len(ends)))
    for unit in range(count):
        inlets, outlets = ([at for at, end in enumerate(ends) if end[side] == unit] for side in (1, 0))
        kind = "splitter" if len(inlets) == 1 and random.random() < 0.5 else "process" if outlets[1:] else "mixer"
        shares = random.uniform(0.2, 1, (1 if kind == "splitter" else species, len(outlets)))
        passed_on[np.ix_(range(species), outlets, inlets)] = (shares / shares.sum(1, keepdims=True))[:, :, None]
        document["units"][f"u{unit}"] = {
            "kind": kind,
            "inlets": [f"s{at}" for at in inlets],
            "outlets": [f"s{at}" for at in outlets],
        }
    for at, (source, _) in enumerate(ends):
        fed[:, at] = random.uniform(10, 100, species) * scale * (source is None)
    amounts = np.linalg.solve(np.eye(len(ends)) - passed_on, fed[:, :, None])[:, :, 0]

    truth = {}
    for at, flow in enumerate(amounts.sum(axis=0)):
        truth[f"s{at}.flow"] = flow
        truth |= {f"s{at}.fraction[{name}]": amounts[c, at] / flow for c, name in enumerate(names)}
    share = measured or random.uniform(0.4, 1)
    chosen = [name for name in truth if random.random() < share] or list(truth)[:1]
    chosen += [name for name in chosen if random.random() < 0.1]
    document["sensors"] = {
        f"T{at}": {"measures": name, "sigma": truth[name] * noise * random.uniform(0.3, 2)}
        for at, name in enumerate(chosen)
    }
    if len(chosen) > 3 and random.random() < 0.3:
        a, b, c = (f"T{at}" for at in random.choice(len(chosen), 3, replace=False))
        document["correlations"] = [[a, b, 0.5], [b, c, -0.3]]
    return RandomPlant(document, truth)


def correlation(document):
    tags = list(document["sensors"])
    matrix = np.eye(len(tags))
    for first, second, coefficient in document.get("correlations", []):
        matrix[tags.index(first), tags.index(second)] = matrix[tags.index(second), tags.index(first)] = coefficient
    return matrix


def _balances(document, x):
    rows, components = [], document["components"]
    for unit in document["units"].values():
        signed = [(1, s) for s in unit["inlets"]] + [(-1, s) for s in unit["outlets"]]
        rows.append(sum(sign * x[f"{s}.flow"] for sign, s in signed))
        for c in components:
            if unit["kind"] == "splitter":
                rows += [x[f"{s}.fraction[{c}]"] - x[f"{unit['inlets'][0]}.fraction[{c}]"] for s in unit["outlets"]]
            else:
                rows.append(sum(sign * x[f"{s}.flow"] * x[f"{s}.fraction[{c}]"] for sign, s in signed))
    if document["composition"] == "complete":
        streams = [name.removesuffix(".flow") for name in x if name.endswith(".flow")]
        rows += [sum(x[f"{s}.fraction[{c}]"] for c in components) - 1 for s in streams]
    return np.array(rows)


def dense_reference(plant, readings):
    """The expected result, by SVD and Gauss-Newton from the truth. None if that is not clear-cut."""
    document, names, unit = plant.document, list(plant.truth), np.array(list(plant.truth.values()))
    present = [at for at, tag in enumerate(document["sensors"]) if readings[tag] is not None]
    tags = [list(document["sensors"])[at] for at in present]
    if not tags:
        return None
    sensors = [document["sensors"][tag] for tag in tags]
    sigma, y = np.array([s["sigma"] for s in sensors]), np.array([readings[tag] for tag in tags])
    whiten = np.linalg.inv(np.linalg.cholesky(correlation(document)[np.ix_(present, present)])) / sigma
    picks = np.array([[name == s["measures"] for name in names] for s in sensors]) * unit

    def residual(z):
        return _balances(document, dict(zip(names, (z * unit).T, strict=True)))

    z = np.ones(len(names))
    for _ in range(100):
        jacobian = residual(z + 1e-30j * np.eye(len(z))).imag * 1e30
        norms = np.linalg.norm(jacobian, axis=1)
        jacobian /= norms[:, None]
        back = -np.linalg.pinv(jacobian, 1e-9) @ (residual(z) / norms)
        moves = linalg.null_space(jacobian, 1e-9)
        seen = whiten @ picks @ moves
        gain = linalg.pinv(seen, atol=1e-6)
        step = back + moves @ gain @ whiten @ (y - picks @ (z + back))
        z = z + step
        if np.abs(step).max() < 1e-12:
            break
    else:
        return None
    spectrum = linalg.svdvals(seen)
    fractions = np.array(["fraction" in name for name in names])
    if ((spectrum > 1e-9) & (spectrum < 0.3)).any() or z.min() < 0.05 or (z * unit)[fractions].max(initial=0) > 0.99:
        return None

    blind = np.linalg.norm(moves - moves @ gain @ seen, axis=1)
    sigmas = np.linalg.norm(moves @ gain, axis=1) * unit
    leftover = np.eye(len(tags)) - seen @ gain
    errors = whiten @ (y - picks @ z)
    spread = np.linalg.norm(leftover @ whiten, axis=0)
    if ((blind > 1e-10) & (blind < 1e-6)).any() or ((spread * sigma > 1e-10) & (spread * sigma < 1e-6)).any():
        return None
    tests = {
        tag: abs(score) / width if width * s > 1e-8 else None
        for tag, score, width, s in zip(tags, whiten.T @ errors, spread, sigma, strict=True)
    }
    variables = {}
    for at, name in enumerate(names):
        own = [tests[tag] for tag, sensor in zip(tags, sensors, strict=True) if sensor["measures"] == name]
        kind = "observable" if not own else "nonredundant" if own[0] is None else "redundant"
        variables[name] = {"value": z[at] * unit[at], "sigma": sigmas[at], "class": kind}
        if blind[at] > 1e-8:
            variables[name] = {"value": None, "sigma": None, "class": "unobservable"}
    return {
        "objective": errors @ errors,
        "redundancy": len(tags) - int((spectrum > 1e-6).sum()),
        "variables": variables,
        "sensors": {tag: {"test": test} for tag, test in tests.items()},
    }
