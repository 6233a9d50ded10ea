"""Simulated plants and readings for the benchmarks."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import spsolve

from recon import Flowsheet


def case(name):
    return json.loads((Path(__file__).parent.parent / "tests" / "cases" / f"{name}.json").read_text())


def noisy_case(name, count, seed=0):
    """A case's flowsheet, and spans scattered around its reconciled state by its sensors' sigmas."""
    document, state = case(name)["request"]["flowsheet"], case(name)["expected"]["variables"]
    true, sigma = np.array([(state[s["measures"]]["value"], s["sigma"]) for s in document["sensors"].values()]).T
    readings = np.random.default_rng(seed).normal(true, sigma, (count, len(true)))
    return Flowsheet.from_document(document), pd.DataFrame(readings, columns=list(document["sensors"]))


def long_plant(streams, components, unmeasured, seed=0):
    """A train of separators with side feeds, products, bypasses and recycles. Returns document and readings.

    `unmeasured` is the share of flows without a meter; every composition has an analyser.
    """
    random, names = np.random.default_rng(seed), [f"c{at}" for at in range(components)]
    ends, unit = [(-1, 0)], 0  # -1 is the surroundings
    while len(ends) < streams - 5:
        ends += [(unit, unit + 1), (unit, -1) if unit % 2 else (-1, unit)]
        if unit > 0 and random.random() < 0.4:
            ends.append((unit, max(0, unit - int(random.integers(1, 20)))))
        unit += 1
    ends += [(unit, -1)] * (streams - len(ends))
    source, target = np.array(ends).T
    amounts = []
    for _ in range(components + 1):
        weight = random.uniform(0.3, 1, streams) * np.where(target == source + 1, 3, np.where(target < 0, 1, 0.3))
        inner = np.flatnonzero(source >= 0)
        share = weight[inner] / np.bincount(source[inner], weight[inner])[source[inner]]
        leaves = sparse.csr_array((share, (inner, source[inner])), shape=(streams, unit + 1))
        entering = np.flatnonzero(target >= 0)
        enters = sparse.csr_array((np.ones(len(entering)), (target[entering], entering)), shape=(unit + 1, streams))
        fed = np.where(source < 0, random.uniform(10, 100, streams), 0.0)
        amounts.append(spsolve((sparse.eye_array(streams) - leaves @ enters).tocsc(), fed))
    flows = np.sum(amounts, axis=0)

    units = {f"u{at}": {"kind": "process", "inlets": [], "outlets": []} for at in range(unit + 1)}
    sensors, readings = {}, {}
    for at, (leaving, entering) in enumerate(ends):
        for end, side in ((leaving, "outlets"), (entering, "inlets")):
            if end >= 0:
                units[f"u{end}"][side].append(f"s{at}")
        true = {f"fraction[{name}]": amounts[c][at] / flows[at] for c, name in enumerate(names)}
        if random.random() >= unmeasured:
            true["flow"] = flows[at]
        for quantity, value in true.items():
            sensors[f"{quantity}@{at}"] = {"measures": f"s{at}.{quantity}", "sigma": 0.01 * value}
            readings[f"{quantity}@{at}"] = value * (1 + 0.01 * random.normal())
    return {"name": "long", "components": names, "units": units, "sensors": sensors}, readings
