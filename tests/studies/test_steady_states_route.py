import numpy as np
import pandas as pd
import pytest


def history(zone="Z"):
    random, level = np.random.default_rng(0), np.repeat([1.0, 1.3], 300)
    shares = {"FI1": 100, "FI2": 64, "FI3": 36, "FI6": 100}
    tags = {tag: random.normal(share * level, 0.5).tolist() for tag, share in shares.items()}
    tags["FI1"][50] = None
    times = pd.date_range("2024-05-01", periods=600, freq="min")
    return {"time": [time.isoformat() + zone for time in times], "tags": tags}


@pytest.mark.parametrize(("zone", "written"), [("Z", "+00:00"), ("", ""), ("+05:30", "+05:30")])
def test_spans_go_to_reconcile_as_they_are(server, zone, written):
    reply = server.post("/steady-states", json={"history": history(zone)}).json()
    assert reply["spans"][0]["start"] == f"2024-05-01T00:00:00{written}" and reply["options"]["window"] == "1h"
    assert reply["statistics"]["spans"][0]["scatter"]["FI1"] == pytest.approx(0.5, rel=0.1)
    results = server.post("/reconcile", json={"flowsheet": "cooling_water", "spans": reply["spans"]}).json()["results"]
    assert [result["variables"]["supply.flow"]["value"] for result in results] == pytest.approx([100, 130], abs=0.2)


def test_a_key_tags_gap_is_in_no_span(server):
    body = history()
    body["tags"]["FI1"][100:130] = [None] * 30
    options = {"key_tags": ["FI1"], "window": "30min", "scatter": {"FI1": 0.5}}
    spans = server.post("/steady-states", json={"history": body, "options": options}).json()["spans"]
    assert (len(spans), spans[0]["end"][11:16], spans[1]["start"][11:16]) == (3, "01:39", "02:10")


def test_frozen_data_gives_no_spans_and_a_reason(server):
    body = history() | {"tags": {"FI1": [5.0] * 600}}
    reply = server.post("/steady-states", json={"history": body, "options": None}).json()
    assert reply["spans"] == [] and "FI1 is frozen" in reply["advice"][0]


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        ({"tags": {"FI1": [1, 2]}}, {}, "history.tags.FI1: 2 values for 600 times"),
        ({"tags": {"FI1": ["Bad"] * 600}}, {}, "history.tags.FI1[0]"),
        ({"tags": {}}, {}, "history.tags"),
        ({"time": ["yesterday"] * 600}, {}, "history.time[0]: expected an ISO 8601 time"),
        ({"time": [*history()["time"][:-1], "2024-05-02T00:00:00"]}, {}, "history.time[599]"),
        ({}, {"key_tags": ["FI11"]}, "Did you mean 'FI1'"),
        ({}, {"windw": "1h"}, "Did you mean 'window'"),
        ({}, {"scatter": {"FI1": 0}}, "options.scatter.FI1"),
        ({}, {"step": "1ms"}, "too many rows"),
    ],
)
def test_bad_requests(server, change, options, words):
    reply = server.post("/steady-states", json={"history": history() | change, "options": options})
    assert reply.status_code == 422 and words in reply.json()["detail"]


def test_the_route_wants_the_token(server):
    assert server.post("/steady-states", json={}, headers={"Authorization": ""}).status_code == 401
