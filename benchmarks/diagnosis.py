"""Seeded Monte Carlo of the gross-error strategies on simulated faults. No clock is read."""

import copy

import numpy as np
import pandas as pd
from scipy import stats

from recon import Flowsheet
from recon.gross_errors.evidence import AVERAGING_PRIOR

from .plants import case

NETWORKS = {"serth_heenan": 1000, "mineral_faults": 400, "membrane": 100}  # trials
SCENARIOS = [(0, 0, 0), (1, 5, 9), (3, 5, 9), (1, 20, 40), (3, 20, 40)]  # faults, and their size in sigmas
_CLEAN_TRIALS = 20_000
STRATEGIES = ("none", "textbook", "serial", "subset", "bayes")


class Network:
    def __init__(self, name, **keys):
        self.document, state = case(name)["request"]["flowsheet"] | keys, case(name)["expected"]["variables"]
        sensors = self.document["sensors"]
        self.tags, self.measures = list(sensors), [sensor["measures"] for sensor in sensors.values()]
        self.true = np.array([state[variable]["value"] for variable in self.measures])
        self.sigma = np.array([sensor["sigma"] for sensor in sensors.values()])
        self.plant = Flowsheet.from_document(self.document)
        unbounded = copy.deepcopy(self.document) | {"variables": {v: {"lower": None, "upper": None} for v in state}}
        self.unbounded = Flowsheet.from_document(unbounded | {"leaks": False})

    def readings(self, random, biases):
        return pd.DataFrame(random.normal(self.true + biases * self.sigma, self.sigma), columns=self.tags)

    def biases(self, random, trials, faults, low, high):
        chosen = random.random((trials, len(self.tags))).argsort(axis=1) < faults
        return chosen * random.uniform(low, high, chosen.shape) * random.choice([-1, 1], chosen.shape)

    def textbook(self, table):
        """Removes the largest test while it is significant, without bounds."""
        table, values = table.copy(), np.full(table.shape, np.nan)
        going = np.arange(len(table))
        while len(going):
            results = self.unbounded.reconcile(table.iloc[going], gross_errors="none", workers=0)
            tests, values[going] = results.tests.to_numpy().round(6), results.values[self.measures]
            limit = stats.norm.isf((1 - 0.95 ** (1 / np.isfinite(tests).sum(axis=1).clip(1))) / 2)
            flagged = np.nan_to_num(tests).max(axis=1) > limit
            going = going[flagged]
            for trial, sensor in zip(going, np.nan_to_num(tests[flagged]).argmax(axis=1), strict=True):
                table.iloc[trial, sensor] = np.nan
        return table.isna().to_numpy(), values

    def diagnose(self, table, strategy):
        """Which sensors were removed in each trial, the estimates, and the results."""
        if strategy == "textbook":
            return *self.textbook(table), None
        results = self.plant.reconcile(table, gross_errors=strategy, workers=0)
        removed = np.zeros(table.shape, bool)
        for error in results.gross_errors.query("kind == 'bias'").itertuples():
            removed[int(error.span), self.tags.index(error.name)] = True
        return removed, results.values[self.measures].to_numpy(), results

    def score(self, table, biases, strategy):
        """The share of faults found, good meters accused per trial, and the estimates' RMS error in sigmas."""
        removed, values, _ = self.diagnose(table, strategy)
        found = removed[biases != 0].mean() if biases.any() else np.nan
        return (
            found,
            removed[biases == 0].sum() / len(table),
            np.nanmean(((values - self.true) / self.sigma) ** 2) ** 0.5,
        )


def published_check(trials=20_000):
    """do Valle et al. (2018): one bias of 5 to 9 sigma, with both tests tuned to 10% false alarms."""
    network, random = Network("serth_heenan"), np.random.default_rng(0)
    biases = network.biases(random, trials, 1, 5, 9)
    clean, faulty = (
        network.unbounded.reconcile(network.readings(random, each), gross_errors="none", workers=0)
        for each in (0 * biases, biases)
    )
    tests = faulty.tests.to_numpy()
    named = (tests.max(axis=1) > clean.tests.max(axis=1).quantile(0.9)) & (
        tests.argmax(axis=1) == np.abs(biases).argmax(axis=1)
    )
    return (faulty.spans.objective > clean.spans.objective.quantile(0.9)).mean(), named.mean()


def calibration(name, trials):
    """Among sensors given a probability in each band, the share that are faulty, when faults follow the prior."""
    network, random = Network(name), np.random.default_rng(1)
    shape, weights = (trials, len(network.tags)), np.exp(AVERAGING_PRIOR.log_weights)
    widths = random.choice(AVERAGING_PRIOR.widths, shape, p=weights / weights.sum())
    biases = (random.random(shape) < 1 / 21) * random.normal(0, widths)
    given = network.diagnose(network.readings(random, biases), "bayes")[2].probabilities.to_numpy()
    bands = [
        (given >= low) & (given < high) for low, high in ((0, 0.1), (0.1, 0.4), (0.4, 0.7), (0.7, 0.9), (0.9, 1.1))
    ]
    return [(given[band].mean(), (biases[band] != 0).mean(), band.sum()) for band in bands]


def leaks(name, trials):
    """One unit loses 5 to 9 sigmas of its balance. The share of leaks named, and good meters accused per trial."""
    network, random = Network(name, leaks=True), np.random.default_rng(2)
    units = network.document["units"]
    incidence = np.array(
        [[(m[:-5] in u["inlets"]) - (m[:-5] in u["outlets"]) for m in network.measures] for u in units.values()]
    )
    leaking = random.integers(len(units), size=trials)
    losses = (
        np.eye(len(units))[leaking]
        * np.linalg.norm(incidence * network.sigma, axis=1)
        * random.uniform(5, 9, (trials, 1))
    )
    # The true flows that feed each leak, moved as little as their sigmas allow.
    table = network.readings(random, losses @ np.linalg.pinv(incidence * network.sigma).T)
    for strategy in STRATEGIES[1:]:
        removed, _, results = network.diagnose(table, strategy)
        named, sure = np.zeros(trials, bool), removed.sum()
        if results is not None:
            errors = [[*result.gross_errors, *result.undecided] for result in results]
            named = [
                any(list(units)[at] in (e.name, *e.equivalent_to) for e in found)
                for at, found in zip(leaking, errors, strict=True)
            ]
            sure = sum(
                e.kind == "bias" and list(units)[at] not in e.equivalent_to
                for at, result in zip(leaking, results, strict=True)
                for e in result.gross_errors
            )
        yield strategy, np.mean(named), sure / trials


def across_spans(name, records, spans=30):
    """Records in which sound meters hold a share of their error for good, and one may step by 2.5 sigmas of its test.

    For each share: sound records with a suspect; steps named, alone or in a group; records that accuse only others.
    """
    network, random = Network(name), np.random.default_rng(3)
    shape = (spans, len(network.tags))
    clean = network.plant.reconcile(dict(zip(network.tags, network.true, strict=True))).quality
    step = 2.5 / np.sqrt(1 - (1 - clean.adjustability.to_numpy()) ** 2)

    def suspects(errors):
        table = pd.DataFrame(network.true + errors * network.sigma, columns=network.tags)
        return set(network.plant.reconcile(table, workers=0).suspects.query("pattern != 'chance'").index)

    for constant in (0.0, 0.5, 0.95):
        alarms = named = astray = 0
        for _ in range(records):
            errors = constant**0.5 * random.normal(size=shape[1]) + (1 - constant) ** 0.5 * random.normal(size=shape)
            alarms += bool(suspects(errors))
            sensor = random.choice(np.flatnonzero(step < 15))
            errors[spans // 2 :, sensor] += step[sensor] * random.choice([-1, 1])
            found = suspects(errors)
            named += network.tags[sensor] in found
            astray += bool(found) and network.tags[sensor] not in found
        yield constant, alarms / records, named / records, astray / records


def main():
    print(
        "Global test finds {:.3f} (published 0.624); measurement test names {:.3f} (0.554)".format(*published_check())
    )
    print("\nShare found / good meters accused per trial / RMS error in sigmas")
    for name, trials in NETWORKS.items():
        network = Network(name)
        print(f"\n{f'{name}, {trials} trials':<28}" + "".join(f"{strategy:<24}" for strategy in STRATEGIES))
        for seed, (faults, low, high) in enumerate(SCENARIOS, 100):
            random = np.random.default_rng(seed)
            biases = network.biases(random, trials, faults, low, high)
            table = network.readings(random, biases)
            cells = ("{:.3f} / {:.3f} / {:.2f}".format(*network.score(table, biases, each)) for each in STRATEGIES)
            label = f"{faults} of {low}-{high} sigma" if faults else "no fault"
            print(f"{label:<28}" + "".join(f"{cell.replace('nan', '-'):<24}" for cell in cells), flush=True)
        # False alarms are rare and costly, so their effect takes many more trials to measure.
        none = np.zeros((_CLEAN_TRIALS, len(network.tags)))
        table = network.readings(np.random.default_rng(99), none)
        plain, serial = (network.score(table, none, each)[2] for each in ("none", "serial"))
        print(f"RMS error of serial over that of none, in {_CLEAN_TRIALS:,} fault-free trials: {serial / plain:.3f}")
    for name in ("serth_heenan", "mineral_faults"):
        print(f"\nLeaks in {name}: share named / meters blamed without the leak as an equivalent")
        print("  ".join(f"{strategy} {named:.2f} / {blamed:.2f}" for strategy, named, blamed in leaks(name, 300)))
        print(f"Records of {name}: constant share of the variance: false alarms / small steps named / others accused")
        print("  ".join("{}: {:.2f} / {:.2f} / {:.2f}".format(*row) for row in across_spans(name, 200)))
        print(f"Calibration of bayes on {name}: mean probability given, share faulty (sensors)")
        print(
            "  ".join(f"{given:.2f}, {faulty:.2f} ({count})" for given, faulty, count in calibration(name, 2000)),
            flush=True,
        )
