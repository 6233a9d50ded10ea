from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from histories import noise, table

import recon
from recon import history as h


def at(minutes, **tags):
    return pd.DataFrame(tags, pd.Timestamp("2024-05-01") + pd.to_timedelta(minutes, "min"))


@pytest.mark.parametrize(
    ("text", "spelt"),
    [("2h", "2h"), ("2H", "2h"), ("1.5 hours", "90min"), ("1h30m", "90min"), ("PT2H", "2h"), ("shift", "8h")],
)
def test_durations(text, spelt):
    assert h.detect(table(A=noise(9)), window=text).options["window"] == spelt


@pytest.mark.parametrize("text", [60, "60", "soon", "2 fortnights", "-1h", "0s", "9" * 30 + "d", "P1M", [1], True])
def test_a_duration_needs_a_known_unit(text):
    with pytest.raises(recon.InputError, match="window: expected a duration"):
        h.detect(table(A=noise(9)), window=text)


def test_means_are_by_time_and_not_by_sample():
    frame = at([0, 7, 8, 9, 10, 19], A=[10, 20, 20, 20, 30, 30])
    held = h.prepare(frame, synchronise={"step": "10min"})
    assert held.frame["A"].tolist() == pytest.approx([13, 30]) and held.samples["A"].tolist() == [4, 2]
    drawn = h.synchronise(frame, step="10min", interpolation={"A": "linear"})
    assert drawn["A"].iloc[0] == pytest.approx((7 * 15 + 2 * 20 + 25) / 10)


def test_regular_rows_pass_unchanged_in_any_order_and_zone():
    frame = table("7min", "2024-10-27 00:03+02:00", A=noise(100)).tz_convert("Europe/Oslo")
    grid = h.prepare(pd.concat([frame, frame[:5]]).sample(frac=1, random_state=0))
    assert grid.step == timedelta(minutes=7) and list(grid.frame.index) == list(frame.index)
    assert grid.frame["A"].tolist() == frame["A"].tolist()


def test_a_bad_sample_ends_the_hold():
    lines = [
        f"A,2024-05-01 00:{minute:02}:30,{'I/O Timeout' if minute == 20 else minute}" for minute in (0, 10, 20, 30, 40)
    ]
    history = recon.read("\n".join(["tag,time,value", *lines]).encode())
    values = h.synchronise(history, step="1min")["A"]
    assert values.iloc[19] == 10 and values.iloc[20:30].isna().all() and values.iloc[30] == 30


def test_an_outage_is_never_bridged_and_a_stray_time_costs_nothing():
    minutes = np.cumsum(np.random.default_rng(0).uniform(0.5, 1.5, 400))
    minutes[200:] += 300
    frame = at(np.append(-20_000_000, minutes), A=50 + noise(401))
    values = h.prepare(frame).frame["A"]
    assert len(values) < 3000 and values.iloc[1:2000].isna().all()
    assert values[frame.index[200] + timedelta(minutes=3) : frame.index[201] - timedelta(minutes=3)].isna().all()
    assert values[frame.index[2] : frame.index[199]].notna().all()


def test_a_slower_logging_rate_is_no_gap():
    minutes = np.append(np.arange(700), np.arange(700, 1000, 10))
    assert h.prepare(at(minutes, A=noise(len(minutes)))).frame["A"].notna().all()


def test_only_short_gaps_are_filled():
    values = np.arange(40.0)
    values[[0, 5, 6, *range(20, 30)]] = np.nan
    filled = h.impute(table(A=values), max_gap="2min")["A"].to_numpy()
    assert filled[5:7].tolist() == [5, 6] and np.isnan(filled[[0, *range(20, 30)]]).all()


def test_readings_outside_the_range_are_missing_and_counted():
    values = 50 + noise(200)
    values[100:130] = 500
    prepared = h.prepare(table(A=values), ranges={"A": (0, 100)})
    assert prepared.tags.loc["A", "out_of_range"] == prepared.frame["A"].isna().sum() == 30


@pytest.mark.parametrize("autocorrelation", [0, 0.9])
@pytest.mark.parametrize("pca", [False, True])
def test_cleaning_takes_spikes_but_no_bias_or_set_point_change(autocorrelation, pca):
    truth = 100 + 30.0 * (np.arange(2000) >= 700)
    truth[1200:1210] += 12
    clean = table(**{tag: truth + noise(2000, autocorrelation, seed) for seed, tag in enumerate("ABC")})
    clean.iloc[1500:, 2] += 4
    spiky = clean.copy()
    spiky.iloc[[100, 400, 401, 900], 0] += [25, -20, -20, 15]
    prepared = h.prepare(spiky, clean={"pca": pca})
    assert (
        prepared.outliers["A"].iloc[[100, 400, 401, 900]].all() and prepared.outliers["B"].mean() < 0.005 + 0.04 * pca
    )
    assert (prepared.frame - clean).abs().max().max() < 7
    assert (prepared.frame - clean).iloc[1500:, 2].mean() == pytest.approx(0, abs=0.03)


def test_pca_finds_a_row_that_breaks_a_correlation():
    common = 5 * noise(1000)
    frame = table(**{tag: common + 0.3 * noise(1000, seed=seed + 1) for seed, tag in enumerate("ABCD")})
    frame.iloc[500] = [5, -5, 5, -5]
    assert not h.find_outliers(frame).iloc[500].any()
    assert h.find_outliers(frame, pca=True).iloc[500].all()


def test_frozen_is_judged_by_the_tags_own_habits():
    stuck = 50 + noise(3000)
    stuck[1000:1030] = stuck[1000]
    analyser, coarse = np.repeat(50 + noise(100), 30), np.round(50 + 0.7 * noise(3000, 0.9))
    frozen = h.find_frozen(table(stuck=stuck, analyser=analyser, coarse=coarse, dead=7.0))
    assert frozen.sum().to_dict() == {"stuck": 30, "analyser": 0, "coarse": 0, "dead": 3000}


@pytest.mark.parametrize("rest", [0.0, 0.003])
def test_a_closed_lines_reading_is_kept(rest):
    prepared = h.prepare(table(A=np.append(np.full(100, rest), 20 + noise(100))))
    assert (prepared.frame["A"].iloc[:100] == rest).all() and prepared.tags.loc["A", "frozen"] == 0


def test_a_coarse_digit_that_rests_and_then_moves_on_was_not_frozen():
    values = np.append(np.full(600, 50.0), np.round(50.5 + 0.5 * noise(600)))
    assert not h.find_frozen(table(A=values))["A"].any()


def test_shutdowns_and_their_margins():
    flow = 100 + noise(600)
    flow[300:360] = 1
    down = h.find_shutdowns(table(F=flow), below={"F": 10}, before="20min", after="1h")
    assert np.flatnonzero(down).tolist() == list(range(280, 420))


def test_lags_within_and_between_sections():
    signal = 10 * noise(3100, 0.98)
    shifts = {"A": 0, "B": 4, "C": 15, "D": 22}
    frame = table(**{tag: signal[50 - lag :][:3000] + noise(3000, seed=lag + 1) for tag, lag in shifts.items()})
    frame["D"], frame["E"] = -frame["D"], noise(3000, 0.98, 99)
    options = {"estimate": True, "sections": {"up": ["A", "B", "E"], "down": ["C", "D"]}}
    found = h.estimate_lags(frame, **options)
    assert (found["delay"] / timedelta(minutes=1)).to_dict() == shifts | {"E": 0}
    assert found.loc["D", "reference"] == "C"
    for aligned in (
        h.correct_lags(frame, found["delay"]),
        h.prepare(frame, lags=options).frame,
    ):
        assert (aligned["A"] + aligned["D"]).std() < 1.6


def test_denoising_nears_the_truth_and_keeps_gaps_zeros_and_odd_lengths():
    truth = 20 * np.sin(np.arange(2001) / 100) + 15 * (np.arange(2001) > 900)
    frame = table(A=truth + noise(2001), zero=0.0, own=truth + noise(2001))
    frame.iloc[500:520, 0] = np.nan
    smooth = h.denoise(frame, levels={"own": 0})
    assert (smooth["A"] - truth).std() < 0.6 and smooth["A"].isna().equals(frame["A"].isna())
    assert (smooth["zero"] == 0).all() and smooth["own"].equals(frame["own"])


def test_a_step_that_needs_a_grid_says_so():
    with pytest.raises(recon.InputError, match="synchronise"):
        h.detect(at([0, 1, 5, 6], A=[1, 2, 3, 4]))
    with pytest.raises(recon.InputError, match="too many rows"):
        h.synchronise(table(A=noise(500)), step="1ms")


def test_a_profile_matches_the_closed_forms_of_autoregressive_noise():
    rows, steps = 20_000, 30.0 * (np.arange(20_000) // 2500 % 2)
    frame = table(white=2 * noise(rows), slow=noise(rows, 0.8, 1), A=steps + noise(rows, seed=2))
    frame["twin"] = frame["A"].shift(3) + 0.1 * noise(rows, seed=3)
    frame.iloc[1000:3000, 0] = np.nan
    found = h.profile(frame)
    assert found.tags.loc["white", ["missing_share", "noise", "sd"]].tolist() == pytest.approx([0.1, 2, 2], rel=0.04)
    assert found.tags["scatter"][["slow", "A"]].tolist() == pytest.approx([1, 1], rel=0.1)
    assert found.autocorrelation["slow"].iloc[:4].tolist() == pytest.approx(0.8 ** np.arange(4), abs=0.03)
    assert found.variance_spectrum["slow"].iloc[[0, 8]].tolist() == pytest.approx([0.2, 1], rel=0.08)
    assert found.pairs.set_index("tag").loc["twin", ["companion", "delay"]].tolist() == ["A", timedelta(minutes=3)]
    keys = found.suggested["key_tags"]
    assert keys[0] in ("A", "twin") and not {"A", "twin"} <= set(keys) and "white" not in keys


def test_denoising_does_not_bend_a_ramp_at_its_ends():
    truth = 1000 + 0.5 * np.arange(1001)
    errors = h.denoise(table(**{f"T{seed}": truth + noise(1001, seed=seed) for seed in range(40)})).sub(truth, axis=0)
    assert ((errors**2).mean(axis=1) ** 0.5).max() < 1.25  # the raw readings' error is 1


@pytest.mark.parametrize("step", ["1D", "8h"])
def test_rows_that_follow_the_wall_clock_pass_unchanged_through_a_clock_change(step):
    frame = table(step, "2024-03-28 06:00", A=noise(20))
    grid = h.synchronise(frame.tz_localize("Europe/Oslo"))
    assert list(grid.index) == list(frame.index) and grid["A"].tolist() == frame["A"].tolist()


@pytest.mark.parametrize(
    "respelt",
    [
        lambda frame: frame.rename(index=str),
        lambda frame: frame.rename(index=str).reset_index(),
        lambda frame: frame.to_period(),
        lambda frame: frame.reset_index().convert_dtypes(dtype_backend="pyarrow"),
        lambda frame: frame.set_axis(frame.index.as_unit("s")),
        lambda frame: frame.set_axis(frame.index - frame.index[0]),
        lambda frame: frame["A"],
    ],
)
def test_times_in_any_of_pandas_types(respelt):
    frame = table(start="2000-01-01", A=noise(20))
    assert h.synchronise(respelt(frame))["A"].to_dict() == frame["A"].to_dict()


STEPS = [h.detect, h.find_frozen, h.find_outliers, h.impute, h.denoise, h.estimate_lags, h.prepare, h.profile]


@pytest.mark.parametrize("step", STEPS)
def test_every_step_refuses_what_is_no_table_and_takes_odd_tables(step):
    frame = table(A=noise(60), B=noise(60, seed=1))
    for wrong in ("history.csv", frame[:0], frame[["A", "A"]]):
        with pytest.raises(recon.InputError):
            step(wrong)
    for odd in (frame.set_axis([0, 1], axis=1), frame.replace(frame.iloc[9, 0], np.inf), table("1D", A=[1.0])):
        step(odd)


@pytest.mark.parametrize(
    ("step", "options", "words"),
    [
        (h.detect, {"windw": "1h"}, "Did you mean 'window'"),
        (h.detect, {"sigmas": {"B": 1}}, "no readings of 'B'"),
        (h.prepare, {"clean": {"fence": -1}}, "clean.fence"),
        (h.denoise, {"wavelet": "dmey"}, "not an orthogonal"),
        (h.find_shutdowns, {}, "below="),
        (h.make_spans, {"steadiness": "1h"}, "`period` by keyword"),
    ],
)
def test_wrong_keywords(step, options, words):
    with pytest.raises(recon.InputError, match=words):
        step(table(A=noise(60)), **options)


def test_the_jumps_of_a_deadband_are_no_spikes():
    values, kept = 100 + 0.5 * noise(4000, 0.8), [0]
    for row, value in enumerate(values):
        kept += [row] * bool(abs(value - values[kept[-1]]) > 1.2)
    tags = h.prepare(table(A=values).iloc[kept], synchronise={"step": "10min"}).tags
    assert tags.loc["A", "outliers"] < 0.02 * len(kept)
