"""How often the right regimes are found, and how well the cumene hybrid predicts. All data are simulated."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

import recon
from recon.flowsheets import brownstock, cooling_water, cumene, newsprint

TRIALS, HISTORIES = 20, 3
# Multiples of the design's settings.
UNSEEN = [
    (0.8, 0.9, 0.985, 0.9, 1.1),
    (0.95, 1, 0.997, 1.15, 0.85),
    (1.05, 1, 1.004, 0.85, 0.9),
    (1.22, 1.08, 1.02, 1.1, 1.15),
]
PREDICTED = ["product.flow", "product.fraction[benzene]", "product.fraction[dipb]"]


def clusters(random, sizes: Sequence[int], apart: float, scales: Sequence[float] = (1, 1, 1)):
    """In three columns, beside three of noise. The closest two lie `apart` times their mean sd."""
    centres, sds, truth = random.normal(size=(len(sizes), 3)), np.array(scales), np.repeat(range(len(sizes)), sizes)
    a, b = np.triu_indices(len(sizes), 1)
    centres *= apart / (2 * np.linalg.norm(centres[a] - centres[b], axis=1) / (sds[a] + sds[b])).min()
    points = random.normal(centres[truth], sds[truth, None])
    return np.hstack([points, random.normal(size=points.shape)]), truth


CASES: dict[str, Callable] = {
    "one normal cloud, 60 by 8": lambda r: (r.normal(size=(60, 8)), np.zeros(60)),
    "one elongated cloud, 200 by 4": lambda r: (r.normal(size=(200, 4)) @ r.normal(size=(4, 4)), np.zeros(200)),
    "one even spread, 70 by 5": lambda r: (r.random((70, 5)), np.zeros(70)),
    "one skewed cloud, 150 by 3": lambda r: (r.lognormal(size=(150, 3)), np.zeros(150)),
    "2 of 10 points, 8 sds apart": lambda r: clusters(r, [10] * 2, 8),
    "3 of 20 points, 6 sds apart": lambda r: clusters(r, [20] * 3, 6),
    "3 of 20 points, 10 sds apart": lambda r: clusters(r, [20] * 3, 10),
    "200, 40 and 10 points of unequal sds, 10 apart": lambda r: clusters(r, [200, 40, 10], 10, [3, 1, 0.3]),
    "150 and 10 points, 7 sds apart": lambda r: clusters(r, [150, 10], 7),
    "5 of 25 points, 8 sds apart": lambda r: clusters(r, [25] * 5, 8, [1] * 5),
}


def agreement(truth, labels) -> float:
    known = labels.notna().to_numpy()
    return adjusted_rand_score(np.asarray(truth)[known], labels[known])


def hybrid_errors(plant: recon.Flowsheet, results: recon.Results) -> pd.DataFrame:
    """In percent, by model and unseen point. The reactor and the flash are given their true behaviour."""
    hybrid = constant = cumene.flowsheet("constant")
    splits = [name for name in cumene.specifications() if "_column." in name]
    for split in splits:
        hybrid = recon.fit_hybrid(results, split, list(cumene.DESIGN), flowsheet=plant).into(hybrid)
    design, errors = plant.simulate(cumene.specifications()), {}
    for at, multiples in enumerate(UNSEEN):
        true = cumene.specifications({n: v * m for (n, v), m in zip(cumene.DESIGN.items(), multiples, strict=True)})
        truth = plant.simulate(true, start=design).variables["value"][PREDICTED]
        for key, model in (("hybrid", hybrid), ("constant", constant)):
            found = model.simulate({name: value for name, value in true.items() if name not in splits}, start=design)
            errors[key, at] = 100 * abs(found.variables["value"][PREDICTED] / truth - 1)
    return pd.DataFrame(errors).T


def main() -> None:
    for name, make in CASES.items():
        right = 0
        for seed in range(TRIALS):
            points, truth = make(np.random.default_rng(seed))
            found = recon.find_regimes(pd.DataFrame(points))
            right += len(found.regimes) == len(set(truth)) and agreement(truth, found.labels) >= 0.9
        print(f"{name}: right in {right} of {TRIALS}", flush=True)
    for example in (cooling_water, brownstock, newsprint, cumene):
        study, indices = {"regimes": newsprint.study()["regimes"]} if example is newsprint else None, []
        for history in map(example.simulated_history, range(HISTORIES)):
            run = recon.run(example.flowsheet(), history.readings, study, workers=0)
            indices.append(agreement(history.operation["regime"][run.spans.table["end"]], run.regimes.labels))
        print(f"{run.flowsheet.name}: adjusted Rand index {np.round(indices, 2)}", flush=True)
    plant, errors, indices = cumene.flowsheet(), [], []
    for seed in range(HISTORIES):
        history = cumene.simulated_history(seed, faults=False)
        steady = history.operation[history.operation["steady"]]
        results = plant.reconcile(history.readings.loc[steady.index].groupby(steady["hold"]).mean(), workers=0)
        indices.append(agreement(steady.groupby("hold")["regime"].first(), recon.find_regimes(results).labels))
        errors.append(hybrid_errors(plant, results))
    print(f"cumene's 70 operating points: adjusted Rand index {np.round(indices, 2)}")
    print("Errors at unseen points, %", pd.concat(errors).groupby(level=0).agg(["min", "max"]).round(3).T, sep="\n")
