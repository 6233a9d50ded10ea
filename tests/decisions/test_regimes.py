import json

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score
from support import tee

import recon
from recon import InputError, KnownRegimes, find_regimes

UNLIKE = "unlike any known regime"


def table(points):
    return pd.DataFrame(points).rename(columns="x{}".format)


def clusters(seed=0, sizes=(90, 30, 10), scales=(2.0, 1.0, 0.3)):
    """They differ in x0 and x1. x2 and x3 are noise on scales of their own, and x4 is constant."""
    random, truth = np.random.default_rng(seed), np.repeat(range(len(sizes)), sizes)
    centres = np.array([[0, 0], [20, 5], [5, 22]])[truth]
    telling = centres + random.normal(size=centres.shape) * np.array(scales)[truth, None]
    idle = random.normal([1e6, 0, 7], [1e4, 1e-4, 0], (len(truth), 3))
    return table(np.column_stack([telling * [1, 1e-3], idle])), truth


BLOBS = {
    "round": lambda r: r.normal(size=(150, 3)),
    "few and wide": lambda r: r.normal(size=(25, 20)),
    "elongated": lambda r: r.normal(size=(120, 1)) * [30, 20, 10] + r.normal(size=(120, 3)),
    "unequal scales": lambda r: r.normal(size=(80, 4)) * [1e-6, 1, 1e3, 1e8],
    "even": lambda r: r.random((200, 2)),
    "skewed": lambda r: r.lognormal(size=(120, 2)),
    "coarse digits": lambda r: r.normal(20, 0.06, (100, 2)).round(1),
    "with spikes": lambda r: np.vstack([r.normal(size=(80, 2)), [[900, 0], [0, -400]]]),
    "sent five times": lambda r: r.normal(size=(20, 2)).repeat(5, axis=0),
    "constant": lambda r: np.full((20, 2), 0.1),
}


@pytest.mark.parametrize("shape", BLOBS)
def test_one_cloud_is_one_regime(shape):
    found = find_regimes(table(BLOBS[shape](np.random.default_rng(1))))
    assert list(found.regimes.index) == ["regime 1"] and found.drivers.empty
    assert "alike" in repr(found) and json.dumps(found.to_dict(), allow_nan=False)


@pytest.fixture(scope="module")
def three():
    return find_regimes(clusters()[0])


def test_unequal_clusters_are_numbered_by_size_and_explained(three):
    assert list(three.labels) == [f"regime {number + 1}" for number in clusters()[1]]
    assert list(three.regimes["share"]) == pytest.approx([9 / 13, 3 / 13, 1 / 13])
    assert set(three.drivers.index) == {"x0", "x1"} and "x4" in three.advice[0]
    assert three.regimes["description"]["regime 2"].startswith("High x0 (19.5, against 0.0 to 5.2)")
    assert three.variables.loc[("regime 3", "x1"), "typical"] == pytest.approx(0.022, abs=3e-4)
    assert three.variables.xs("regime 3")["contribution"].idxmax() == "x1"


def test_scores_and_loadings_are_those_of_a_reference_pca(three):
    from sklearn.decomposition import PCA

    points = clusters()[0].drop(columns="x4")
    reference = PCA().fit(standard := (points - points.mean()) / points.std(ddof=0))
    kept = len(three.explained)
    assert three.explained.to_numpy() == pytest.approx(reference.explained_variance_ratio_[:kept])
    assert abs(three.scores.iloc[:, :kept].to_numpy()) == pytest.approx(abs(reference.transform(standard)[:, :kept]))


def test_order_gaps_and_spikes_do_not_change_the_regimes():
    points, truth = clusters(2)
    random = np.random.default_rng(0)
    points["x2"] = points["x2"].mask(random.random(len(points)) < 0.2)
    points.loc[[3, 95], "x0"], points.loc[7, "x3"] = np.nan, 50.0
    found = find_regimes(points.sample(frac=1, random_state=0))
    assert len(found.regimes) == 3 and adjusted_rand_score(truth, found.labels.sort_index()) > 0.95


def test_a_chance_gap_in_an_even_spread_is_seldom_a_border():
    def is_split(seed):
        return len(find_regimes(table(np.random.default_rng(seed).random((40, 3)))).regimes) > 1

    # About one sample in ten has a gap that passes for a border.
    split = [seed for seed in range(100, 140) if is_split(seed)]
    assert len(split) <= 8, f"split with the seeds {split}"
    assert not set(split) & {100, 101, 102, 103}


def test_a_small_regime_beside_a_large_one_is_mostly_told_from_its_tail():
    def sizes(seed):
        points = np.random.default_rng(seed).normal(size=(160, 2)) + np.repeat([[0, 0], [7, 0]], [150, 10], axis=0)
        return list(find_regimes(table(points)).regimes["spans"])

    # Seven sds apart is at the limit of what ten points can show: about two samples in three do.
    missed = {seed: found for seed in range(20) if (found := sizes(seed)) != [150, 10]}
    assert len(missed) <= 10, f"by seed, the sizes were {missed}"
    assert 0 not in missed


def test_copies_of_set_points_are_regimes_and_a_stray_is_named():
    assert list(find_regimes(table(np.repeat([[10, 80], [40, 30]], [9, 6], axis=0))).regimes["spans"]) == [9, 6]
    assert "2 spans unlike the rest" in find_regimes(table(BLOBS["with spikes"](np.random.default_rng(1)))).advice[0]


def test_a_file_of_format_1_keeps_its_meaning(tmp_path):
    # The covariance is diag(1, 4) plus the factor's square, so 5 along a, and the edge is at a mean square of 2.5.
    (path := tmp_path / "regimes.yaml").write_text(
        "format: 1\ndeclared: [{light: grade < 2}]\nvariables: [a, b]\nregimes:\n"
        "- {name: usual, declared: light, centre: [10, 20], scatter: [1, 2], factors: [[2, 0]], limit: 2.5}"
    )
    points = pd.DataFrame({"a": [14, 10, 10], "b": [20, 28, 20], "grade": [1, 1, 2]})
    found = KnownRegimes.load(path).label(points)
    assert list(found["regime"]) == ["usual", UNLIKE, UNLIKE]
    assert list(found["distance"][:2]) == pytest.approx([(16 / 5 / 2 / 2.5) ** 0.5, (64 / 4 / 2 / 2.5) ** 0.5])


def test_a_step_within_the_sensors_accuracy_is_no_regime():
    def regimes(step):
        flow = 100 + step * (np.arange(40) % 2) + np.random.default_rng(0).normal(0, 0.02, 40)
        return find_regimes(tee().reconcile(pd.DataFrame({"A": flow, "B": flow - 40, "C": 40.0}), workers=0))

    assert (len(regimes(1.0).regimes), len(regimes(12.0).regimes)) == (1, 2)


def test_operating_points_that_were_cut_into_several_spans_are_no_regimes():
    plant, times = tee(), pd.date_range("2024-05-01", periods=129, freq="h")
    for seed in range(8):
        flows = np.random.default_rng(seed).normal([300, 200], 40, (32, 2)).repeat(4, axis=0)
        spans = [
            {"start": times[at], "end": times[at + 1], "readings": {"A": b + c, "B": b, "C": c}}
            for at, (b, c) in enumerate(flows)
        ]
        assert len(find_regimes(plant.reconcile(spans, workers=0)).regimes) == 1, f"seed {seed}"


def test_short_campaigns_are_found_whatever_a_side_stream_does():
    plant, times = recon.Flowsheet(), pd.date_range("2024-05-01", periods=31, freq="D")
    plant.mixer("tank", inlets=["feed", "additive"], outlet="product")
    plant.temporary("additive")
    for stream in ("feed", "additive"):
        plant.sensor(stream, f"{stream}.flow", sigma=0.2)
    rates = np.tile(np.repeat([330, 400, 240, 330], [4, 5, 3, 3]), 2)
    spans = []
    for at, feed in enumerate(rates * np.random.default_rng(0).uniform(0.94, 1.06, 30)):
        added = 5.0 * (at % 3 == 0)
        readings = {"feed": feed, "additive": added}
        spans.append({"start": times[at], "end": times[at + 1], "readings": readings, "open": {"additive": added > 0}})
    assert adjusted_rand_score(rates, find_regimes(plant.reconcile(spans, workers=0)).labels) == 1


def test_a_given_count_is_kept_and_doubted():
    found = find_regimes(table(BLOBS["round"](np.random.default_rng(0))), count=3)
    assert len(found.regimes) == 3 and "slices of one operating range" in found.advice[0]


def test_rules_are_crossed_and_a_missing_tag_decides_nothing():
    times = pd.to_datetime(["2024-01-05"] * 4 + ["2024-07-05"] * 4)
    points = pd.DataFrame({"grade": [1, 1, 2, 2, 1, 2, 3, None], "feed": np.arange(8.0)}, times)
    seasons = {"summer": "span.month >= 5 and span.month <= 9", "winter": "span.month > 0"}
    found = find_regimes(points, variables=["feed"], declared=[{"A": "grade == 1", "B": "grade == 2"}, seasons])
    assert list(found.labels[1:7]) == ["A, winter", "B, winter", "B, winter", "A, summer", "B, summer", "other, summer"]
    assert pd.isna(found.labels.iloc[7]) and "1 without a value that a rule needs" in found.advice[0]


def test_saved_regimes_label_new_points_and_notice_strange_ones(three, tmp_path):
    find_regimes(clusters()[0], known=three.known, names={"regime 1": "full rate"}).save(
        path := tmp_path / "regimes.json"
    )
    assert json.loads(path.read_text())["format"] == 1
    known, (points, truth) = KnownRegimes.load(path), clusters(5, (300, 300, 300))
    right = known.label(points)["regime"] == np.array(["full rate", "regime 2", "regime 3"])[truth]
    assert right.mean() > 0.98
    strange = points.iloc[[0] * 4].copy()
    strange.iloc[0, :2], strange.iloc[1, 2], strange.iloc[2, 4], strange.iloc[3, 0] = (20, 0.022), 2e6, 8, np.nan
    assert list(known.label(strange)["regime"]) == [UNLIKE, UNLIKE, UNLIKE, "full rate"]
    assert list(find_regimes(strange, known=path).regimes.index) == ["full rate", UNLIKE]

    (study := tmp_path / "study.yaml").write_text("regimes: {known: regimes.json}")
    assert recon.Study.load(study).regimes.known == known == find_regimes(strange, study).known
    with pytest.raises(InputError, match=r"regimes\.known: expected keys"):  # as a request would give it
        recon.Study.load({"regimes": {"known": str(path)}})
    path.write_text(path.read_text().replace('"format": 1', '"format": 2'))
    with pytest.raises(InputError, match="format 1, not 2"):
        KnownRegimes.load(path)


def test_inconsistent_spans_get_no_regime():
    readings = pd.DataFrame({"A": [100.0] * 9 + [160.0], "B": 60.0, "C": 40.0})
    results = tee().reconcile(readings, workers=0, gross_errors="none")
    found = find_regimes(results)
    assert found.labels.isna().sum() == 1 and "1 inconsistent" in found.advice[0]
    assert list(found.known.label(results[0])["regime"]) == ["regime 1"]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"variables": ["x00"]}, "Did you mean 'x0'"),
        ({"declared": {"A": "x0 >"}}, "regimes.declared"),
        ({"declared": {"A": "grade > 1"}}, "no variable or tag 'grade'"),
        ({"count": 7}, "too few spans differ"),
        ({"names": {"regime 9": "idle"}}, "no regime 'regime 9'"),
    ],
)
def test_mistakes_are_named(keys, words):
    with pytest.raises(InputError, match=words):
        find_regimes(clusters()[0][:12], **keys)


def test_the_route_labels_plain_points(server):
    points, truth = clusters(3)
    points = points.to_dict("records")
    points[0]["x2"] = None
    del points[1]["x3"]
    reply = server.post("/regimes", json={"points": points}).json()
    assert reply["labels"] == truth.tolist()
    again = {"points": [points[100], points[100] | {"x0": 500}], "options": {"known": reply["known"]}}
    assert server.post("/regimes", json=again).json()["labels"] == [1, -1]


@pytest.mark.parametrize(
    ("points", "words"),
    [
        ([], "points"),
        ([{"a": 1}, {"a": 2}], "6 or more"),
        ([{}] * 9, "0 columns"),
        ([{"a": None}] * 9, "unknown in most"),
        ([{"a": "high"}] * 9, "points[0].a"),
        ([{"a": at} for at in range(9)] + [{"a": None}], "points[9]"),
    ],
)
def test_the_route_refuses_what_it_cannot_label(server, points, words):
    reply = server.post("/regimes", json={"points": points})
    assert reply.status_code == 422 and words in reply.json()["detail"]
