"""Several histories as one, and DataFrames through the reader."""

import numpy as np
import pandas as pd
import pytest
from histories import noise, table

from recon import InputError, read

FLOW = table(FI1=100 + noise(200))


def test_periods_follow_each_other_and_tags_stand_side_by_side():
    lab = b"time,Cu (%),note\n2024-05-01 00:10:30,1.5,rush\n2024-05-01 01:00,Bad,\n"
    history = read([FLOW[90:], lab, FLOW[:100].round(3)])
    assert history.frame["FI1"].dropna().to_numpy() == pytest.approx(FLOW["FI1"], abs=1e-3)
    assert history.frame["Cu"].dropna().to_dict() == {pd.Timestamp("2024-05-01 00:10:30"): 1.5}
    assert (history.uom, history.rejected, history.bad.sum().sum()) == ({"Cu": "%"}, {"Cu": {"Bad": 1}}, 1)
    assert history.text["note"].dropna().tolist() == ["rush"] and history.notes[0].startswith("history 1: ")


def test_units_and_zones_become_the_firsts():
    early = FLOW[:120].tz_localize("Europe/Oslo").set_axis(["FI1 (t/h)"], axis=1)
    late = (FLOW[100:] / 3.6).tz_localize("Europe/Oslo").tz_convert("UTC").set_axis(["FI1 (kg/s)"], axis=1)
    history = read([early, late])
    assert history.frame["FI1"].to_numpy() == pytest.approx(FLOW["FI1"]) and history.uom == {"FI1": "t/h"}
    assert str(history.frame.index.tz) == "Europe/Oslo" and "converted" in history.notes[-1]
    assert read([early, late.tz_convert("Europe/Oslo").tz_localize(None)], timezone="Europe/Oslo").frame.equals(
        history.frame
    )


def test_a_repeated_time_a_filled_gap_and_interleaved_samples_lose_nothing():
    twice = FLOW.iloc[[0, 1, 1]].assign(FI1=[1.0, 2.0, 3.0])
    assert read([twice, twice]).frame["FI1"].tolist() == [1, 2, 3]
    assert read([FLOW.drop(FLOW.index[50:90]), FLOW[50:90] + 9]).frame["FI1"].count() == 200
    interleaved = read([FLOW[::2], FLOW[1::2]])
    assert interleaved.frame["FI1"].count() == 200 and "at different times" in interleaved.notes[-1]


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ([FLOW, FLOW[150:] * 1.01], "FI1 at 2024-05-01 02:30:00 is .* in history 1, but .* in history 2"),
        ([FLOW[::2], FLOW[1::2] + 8], "at different times, and differ by about [78]"),
        ([FLOW, FLOW.tz_localize("UTC")], "those of history 1 do not. Give --timezone"),
        ([FLOW[:9], FLOW[9:].add_suffix(" (t/h)")], "no stated unit in history 1"),
        ([FLOW[:9].add_suffix(" (m3/h)"), FLOW[9:].add_suffix(" (t/h)")], "does not convert"),
        ([FLOW, FLOW.reset_index(drop=True)], "history 2: it has no times"),
        ([FLOW, b""], "history 2: "),
        ([], "empty"),
    ],
)
def test_what_would_blend_is_refused(parts, words):
    with pytest.raises(InputError, match=words):
        read(parts)


def test_a_dataframe_reads_as_its_file_does():
    wide = table(FI1=[1.5, "Bad", -9999, None], XV=["OPEN", "CLOSED", "OPEN", "OPEN"], pump=[True, False, True, True])
    wide = wide.assign(grade=pd.Categorical(list("aabb")), n=pd.array([2, None, 3, 4], "Int64")).rename_axis("time")
    long = wide[["FI1", "XV"]].rename_axis(columns="tag").stack().to_frame("value")
    for frame in (wide, wide.reset_index(), long, long.reset_index().astype({"time": str})):
        direct, filed = read(frame), read(frame.to_csv(index=not isinstance(frame.index, pd.RangeIndex)).encode())
        assert direct.frame.equals(filed.frame) and direct.bad.equals(filed.bad) and direct.text.equals(filed.text)
        assert np.array_equal(direct.frame[["FI1", "XV"]].T, [[1.5, *[np.nan] * 3], [1, 0, 1, 1]], equal_nan=True)
