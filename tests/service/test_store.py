"""Stored flowsheets, runs and trends, in both databases."""

import csv
import io
import json

import pytest
import yaml
from support import tee
from waiting import all_pages, assert_as_described, minute, ok, refused

from recon.api import VERSION


def stored_run(client, flowsheet, *spans):
    return ok(client.post("/reconcile", json={"flowsheet": flowsheet, "spans": list(spans), "store": True}))


def test_versions_never_change_and_their_numbers_are_never_used_again(either_server):
    client, span = either_server, {"readings": {"A": 100}}
    replies = [client.put("/flowsheets/mill 2.ü", json=tee(sigma=sigma).to_document()) for sigma in (1, 1, 3)]
    assert [(reply.status_code, reply.json()["version"]) for reply in replies] == [(201, 1), (200, 1), (201, 2)]
    runs = [stored_run(client, name, span) for name in ("mill 2.ü@1", "mill 2.ü")]
    assert [run["results"][0]["variables"]["a.flow"]["sigma"] for run in runs] == pytest.approx([1, 3])
    first = ok(client.get("/flowsheets/mill 2.ü@1"))
    assert (first["document"], [v["version"] for v in first["versions"]]) == (tee(sigma=1).to_document(), [2, 1])
    assert_as_described(client, "/flowsheets/{name}", first)
    refused(client.get("/flowsheets/mill 2.ü@7"), 404, "newest is 2")

    ok(client.delete("/flowsheets/mill 2.ü"))
    assert "mill 2.ü" not in [entry["name"] for entry in ok(client.get("/flowsheets"))["items"]]
    assert ok(client.post(f"/runs/{runs[0]['run']}/repeat"))["results"] == runs[0]["results"]
    assert ok(client.put("/flowsheets/mill 2.ü", content=yaml.safe_dump(tee().to_document())))["version"] == 3
    assert yaml.safe_load(client.get("/flowsheets/mill 2.ü?format=yaml").text) == tee().to_document()


def test_a_name_is_only_a_key(either_server, tmp_path):
    tee().save(tmp_path / "outside.yaml")
    for name in (str(tmp_path / "outside.yaml"), "../outside", "os.path", "a\0b", "x' or '1'='1"):
        refused(either_server.post("/reconcile", json={"flowsheet": name, "spans": [{"readings": {}}]}), 404, "none")
    for name in ("a@1", "a%00", ".hidden", "x" * 101):
        refused(either_server.put(f"/flowsheets/{name}", json=tee().to_document()), 422, "letters")
    refused(either_server.put("/flowsheets/bad", json={"unit": {}}), 422, "'units'")
    refused(either_server.get("/runs/a%00b"), 404, "no run")


def test_a_run_keeps_all_that_it_takes_to_repeat_it(either_server):
    client, document = either_server, tee().to_document() | {"name": "odd\0name"}
    spans = [{"id": "=1+1", "readings": {"A": 100, "B": {"value": 61, "sigma": 2}, "C": 42}}]
    spans.append({"readings": {"A": float("inf"), "B": 10**30, "C": None}})
    body = {"flowsheet": document, "spans": spans, "options": {"alpha": 0.01}, "store": True}
    reply = ok(client.post("/reconcile", content=json.dumps(body)))
    run = ok(client.get(path := f"/runs/{reply['run']}"))
    assert_as_described(client, "/runs/{id}", run)
    stored = run.pop("stored")
    assert run == reply
    assert (stored["recon_version"], stored["options"]["alpha"], sum(stored["statuses"].values())) == (VERSION, 0.01, 2)

    assert ok(client.post("/reconcile", content=client.get(f"{path}/request").content)) == reply | {"run": None}
    again = ok(client.post(f"{path}/repeat?store=true"))
    assert again["results"] == reply["results"]
    assert ok(client.get(f"/runs/{again['run']}"))["stored"]["repeat_of"] == reply["run"]
    first = next(csv.DictReader(io.StringIO(client.get(f"{path}/results.csv").text)))
    assert (first["span"], float(first["value"])) == ("'=1+1", reply["results"][0]["variables"][first["name"]]["value"])
    ok(client.delete(path))
    refused(client.get(path), 404, "no run")
    assert ok(client.post(f"/runs/{again['run']}/repeat"))["results"] == reply["results"]


def test_trends_follow_a_name_across_versions_and_pages(either_server):
    client, plant, replies = either_server, tee(), {}
    wider = tee()
    wider.process("pump", inlets="0first", outlets="a")
    wider.kpi("share", "b.flow/a.flow")
    for flowsheet, times in ((plant, (4, 0, 2)), (wider, (1, 3))):
        ok(client.put("/flowsheets/trended", json=flowsheet.to_document()))
        spans = [
            {"start": minute(at), "readings": {"A": 100 + at, "B": 60, "C": None if at == 2 else 41}} for at in times
        ]
        replies |= dict(zip(times, stored_run(client, "trended", *spans)["results"], strict=True))

    def trend(**query):
        return all_pages(client, "/trend", flowsheet="trended", limit=2, **query)

    assert [(p["time"], p["version"], p["value"], p["sigma"]) for p in trend(variable="c.flow")] == [
        (minute(at), 1 + at % 2, *(replies[at]["variables"]["c.flow"][key] for key in ("value", "sigma")))
        for at in range(5)
    ]
    assert [
        (p["measured"], p["test"], p["sensor_status"]) for p in trend(sensor="C", since=minute(1), until=minute(3))
    ] == [
        (41, replies[1]["sensors"]["C"]["test"], "ok"),
        (None, None, "missing"),
    ]
    assert [point["value"] for point in trend(kpi="share")] == [replies[at]["kpis"]["share"]["value"] for at in (1, 3)]
    for name in ("sensor=C", "kpi=share"):
        assert_as_described(client, "/trend", ok(client.get(f"/trend?flowsheet=trended&{name}")))
    tables = [client.get(f"/trend?flowsheet={name}&sensor=A&format=csv").text.splitlines() for name in ("trended", "x")]
    assert (len(tables[0]), tables[1]) == (6, tables[0][:1])
    refused(client.get("/trend?flowsheet=trended&variable=c.flo"), 404, "'c.flow'")
    refused(client.get("/trend?flowsheet=trended"), 422, "one of `variable`")


def test_a_query_that_could_be_misread_is_refused(server):
    run = stored_run(server, tee().to_document() | {"name": "spared"}, {"readings": {"A": 1}})["run"]
    for method, path, words in (
        ("DELETE", "/flowsheets/spared?version=1", "no such parameter"),
        ("DELETE", f"/runs/{run}?dry_run=true", "takes none"),
        ("DELETE", "/monitors/spared?until=2024-05-01", "no such parameter"),
        ("DELETE", "/runs?flowsheet=other&flowsheet=spared&until=2100-01-01", "more than once"),
        ("DELETE", "/runs?flowsheet=spared&since=2099&until=2100-01-01", "ISO 8601"),  # not as seconds since 1970
        ("GET", "/runs?since=2024-05-01T06:00:00+02:00", "%2B"),
        ("GET", "/monitors/spared/stream?afer=0", "'after'"),
        ("GET", "/jobs?kind=studies", "study"),
        ("POST", "/reconcile?store=true", "no such parameter"),
    ):
        refused(server.request(method, path), 422, words)
    assert ok(server.get(f"/runs/{run}"))["run"] == run


def test_runs_are_paged_filtered_and_deleted_by_time(either_server):
    client, document = either_server, tee().to_document() | {"name": "paged"}
    ids = [stored_run(client, document, {"readings": {"A": flow}})["run"] for flow in range(1, 6)]
    runs = all_pages(client, "/runs", flowsheet="paged", limit=2)
    assert [run["id"] for run in runs] == ids[::-1]
    middle = {"flowsheet": "paged", "since": runs[3]["created"], "until": runs[1]["created"]}
    assert [run["id"] for run in all_pages(client, "/runs", **middle)] == [ids[2], ids[1]]
    refused(client.delete("/runs?flowsheet=paged"), 422, "until")
    refused(client.delete("/runs", params={"flowshet": "paged", "until": "2100-01-01"}), 422, "no such parameter")
    assert ok(client.delete("/runs", params=middle)) == {"deleted": 2}
    assert [p["value"] for p in all_pages(client, "/trend", flowsheet="paged", variable="a.flow")] == [1, 4, 5]
