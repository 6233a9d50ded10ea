import json

import numpy as np
import pandas as pd
import pytest
from sklearn.cross_decomposition import PLSRegression

import recon
from recon import Flowsheet, InputError, fit_hybrid
from recon.hybrids.regression import cross_validate, partial_least_squares


def sample(count=60, seed=0):
    random = np.random.default_rng(seed)
    return pd.DataFrame(random.uniform([50, -5, 1], [100, 5, 9], (count, 3)), columns=["a", "b", "TI 7"]), random


def test_best_subset_finds_the_true_terms():
    # Squares are taken about the middle of the range, so b**2 is two terms.
    points, random = sample()
    truth = 3 + 0.2 * points["b"] ** 2 + 4 * np.log(points["TI 7"])
    fit = fit_hybrid(points.assign(y=truth + random.normal(0, 0.02, 60)), "y", list(points))
    assert "best subset with 3 terms" in repr(fit) and "log(`TI 7`)" in fit.expression
    assert fit.rmsecv == pytest.approx(0.02, rel=0.3) and fit.r2 > fit.q2 > 0.99
    assert fit.predict({"a": 70, "b": 1, "TI 7": 3})["value"][0] == pytest.approx(3.2 + 4 * np.log(3), abs=0.02)
    assert json.dumps(fit.to_dict(), allow_nan=False) and "Q²" in repr(fit)


def test_pls_agrees_with_the_plain_library_fit():
    random = np.random.default_rng(0)
    load = random.normal(size=(50, 1))
    columns, target = load * [1, 20, 300] + random.normal(0, 0.01, (50, 3)), load[:, 0] + random.normal(0, 0.3, 50)
    coefficients, size = partial_least_squares(columns, target, np.ones(50))
    reference = PLSRegression(size).fit(columns, target).predict(columns)
    assert size == 1 and coefficients[0] + columns @ coefficients[1:] == pytest.approx(reference.ravel())
    assert np.abs(cross_validate(partial_least_squares, columns, target, np.ones(50)) - target).std() < 0.4


def test_noise_is_not_mistaken_for_a_model():
    random = np.random.default_rng(0)
    points = pd.DataFrame(random.normal(size=(30, 7)), columns=list("yabcdef"))
    fit = fit_hybrid(points, "y", list("abcdef"), method="subset")
    assert fit.q2 < 0.1 and "predicts poorly" in fit.advice[0]


def test_a_fraction_stays_one_and_strange_points_are_flagged():
    points, random = sample()
    points["b"] = points["a"] / 10 + random.normal(0, 0.05, 60)
    fit = fit_hybrid(points.assign(y=((points["a"] - 52) / 46).clip(0, 1)), "y", ["a", "b"])
    found = fit.predict(pd.DataFrame({"a": [75, 55, 1e3, -1e3, None], "b": [7.5, 9.5, 100, -100, 7]}))
    assert found["value"][:4].between(0, 1).all() and np.isnan(found["value"][4])
    assert list(found["warning"][:3]) == ["", "an unseen combination of inputs", "a and b outside the fitted range"]


def screen(ratio="estimate", metered=("feed", "accepts", "rejects")):
    plant = Flowsheet("screen")
    plant.separator("screen", inlets="feed", outlets=["accepts", "rejects"], reject_ratio=ratio)
    for stream in metered:
        plant.sensor(stream, f"{stream}.flow", sigma="0.5%")
    return plant


def true_ratio(feed):
    return 1 / (1 + np.exp(3 - 0.015 * feed))


@pytest.fixture(scope="module")
def fitted():
    random = np.random.default_rng(0)
    feed = random.uniform(80, 140, 40)
    flows = pd.DataFrame({"feed": feed, "accepts": feed * (1 - true_ratio(feed)), "rejects": feed * true_ratio(feed)})
    flows.loc[5, "rejects"] *= 2
    plant = screen()
    results = plant.reconcile(flows * random.normal(1, 0.005, (40, 3)), workers=0, gross_errors="none", alpha=1e-4)
    return fit_hybrid(results, "screen.reject_ratio", "feed.flow", flowsheet=plant)


@pytest.mark.parametrize("ratio", ["estimate", 0.3, {"value": 0.3, "tolerance": 0.1}])
def test_the_fit_replaces_what_was_assumed_and_can_be_saved(fitted, ratio, tmp_path):
    assert "1 inconsistent" in fitted.advice[0]
    original = screen(ratio)
    before, hybrid = original.to_document(), fitted.into(original)
    inside, outside = (hybrid.simulate({"feed.flow": feed}) for feed in (100, 200))
    assert inside.variables["value"]["rejects.flow"] == pytest.approx(100 * true_ratio(100), rel=0.003)
    assert inside.warnings == [] and "outside the range" in outside.warnings[0] and original.to_document() == before
    hybrid.save(tmp_path / "hybrid.yaml")
    again = recon.load(tmp_path / "hybrid.yaml").simulate({"feed.flow": 200})
    low, high = fitted.ranges.loc["feed.flow"]
    assert again.warnings == outside.warnings
    assert again.variables["value"].to_dict() == pytest.approx(outside.variables["value"].to_dict())
    assert again.kpis["value"]["screen.reject_ratio extrapolation"] == pytest.approx((200 - high) / (high - low))


def test_as_a_soft_sensor_it_stands_in_for_a_meter(fitted):
    plant = fitted.into(fitted.into(screen(metered=["feed"])), "soft_sensor")
    ratio = (result := plant.reconcile({"feed": 100})).variables.loc["screen.reject_ratio"]
    slope = 0.015 * true_ratio(100) * (1 - true_ratio(100))
    assert ratio["value"] == pytest.approx(true_ratio(100), rel=0.003) and ratio["needs_soft"] and not result.warnings
    assert ratio["sigma"] == pytest.approx(np.hypot(fitted.sigma, 0.5 * slope), rel=0.02)
    assert "outside the range" in plant.reconcile({"feed": 300}).warnings[-1]


@pytest.mark.parametrize(
    ("change", "keys", "words"),
    [
        (lambda p: p[:9], {}, "9 usable spans"),
        (lambda p: p.assign(y=np.nan), {}, "60 in which y is unknown"),
        (lambda p: p.assign(y=0.2), {}, "0.2 in every span"),
        (lambda p: p.assign(b=1.0), {}, "b is constant"),
        (lambda p: p.drop(columns="b"), {}, "no variable or tag 'b'"),
        (lambda p: p, {"bounds": (0, 1)}, "Widen them"),
        (lambda p: p, {"method": "lasso"}, "hybrids.y.method"),
    ],
)
def test_mistakes_are_named(change, keys, words):
    with pytest.raises(InputError, match=words):
        fit_hybrid(change(sample()[0].rename(columns={"TI 7": "y"})), "y", ["a", "b"], **keys)
