"""The routes, on a real server."""

import contextlib
import csv
import json
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from http.client import HTTPConnection
from statistics import median

import pytest
from support import CASES, assert_matches, public_data, run_cli, tee

import recon
from recon.results.reply import Reply

REQUEST = {"flowsheet": tee().to_document(), "spans": [{"readings": {"A": 100, "B": 61, "C": 42}}]}


@pytest.mark.parametrize("name", CASES)
def test_case_over_http(server, name):
    reply = server.post("/reconcile", json=CASES[name]["request"]).raise_for_status().json()
    Reply.model_validate(reply)
    assert_matches(reply["results"][0], CASES[name]["expected"])


def test_the_openapi_examples_run_and_every_reference_resolves(server):
    text = server.get("/openapi.json").text
    spec = json.loads(text)
    examples = spec["paths"]["/reconcile"]["post"]["requestBody"]["content"]["application/json"]["examples"]
    replies = [Reply.model_validate(server.post("/reconcile", json=e["value"]).json()) for e in examples.values()]
    assert [reply.results[0].status for reply in replies] == ["consistent", "corrected"]
    assert {part.split('"')[0] for part in text.split("#/components/schemas/")[1:]} <= set(
        spec["components"]["schemas"]
    )


def test_spans_keep_their_ids_times_and_order(server):
    spans = [
        {"id": 7, "start": "2024-05-01T06:00:00Z", "readings": {"A": 5}},
        {"readings": {"A": None, "B": 2}},
    ]
    results = server.post("/reconcile", json=REQUEST | {"spans": spans}).json()["results"]
    assert [(result["id"], result["start"]) for result in results] == [
        ("7", "2024-05-01T06:00:00+00:00"),
        ("1", None),
    ]


@pytest.mark.parametrize(
    ("body", "status", "words"),
    [
        ("{", 400, "line 1"),
        (b"\xff\xfe\xfd", 400, "UTF-8"),
        pytest.param("[" * 200000, 400, "nested", id="deep"),
        pytest.param(" " * 5000001, 413, "RECON_MAX_BODY_BYTES", id="large"),
        ('{"spans": [], "spans": []}', 400, "twice"),
        ("[]", 422, "keys and values"),
        ({"spans": []}, 422, "spans"),
        ({"flowsheet": 5}, 422, "flowsheet"),
        ({"flowsheet": "coal_boyler"}, 404, "coal_boiler"),
        ({"flowsheet": "\udc00"}, 400, "surrogate"),
        ({"flowsheet": {"unit": {}}}, 422, "'units'"),
        (
            {"flowsheet": REQUEST["flowsheet"] | {"equations": {"e": "a.flow = b.flow + c.flow + 1"}}},
            422,
            "contradict",
        ),
        ({"spans": [{"readings": {"A": "x"}}]}, 422, "spans[0].readings.A"),
        ({"spans": [{"readings": {"A": 10**400}}]}, 422, "spans[0].readings.A"),
        ({"spans": [{"readings": {"Z": 1}}]}, 422, "No tag matches"),
        ({"spans": [{"readings": {"A": 1, "\ud800": 2}}]}, 400, "surrogate"),
        ({"spans": [{"reading": {"A": 1}}]}, 422, "'readings'"),
        ({"options": {"solver": "magic"}}, 422, "options.solver"),
    ],
)
def test_bad_requests_get_problem_bodies(server, body, status, words):
    reply = server.post("/reconcile", content=json.dumps(REQUEST | body) if isinstance(body, dict) else body)
    assert (reply.status_code, reply.headers["content-type"]) == (status, "application/problem+json")
    assert reply.json()["status"] == status
    assert words in reply.json()["detail"]


def test_the_token_guards_data_but_not_health(server):
    for header in ("", "Bearer wrong", "Basic s3cret"):
        assert server.post("/reconcile", json=REQUEST, headers={"Authorization": header}).status_code == 401
    assert server.get("/health", headers={"Authorization": ""}).json()["status"] == "ok"


def test_concurrent_requests_get_their_own_answers(server):
    def ask(flow):
        reply = server.post("/reconcile", json=REQUEST | {"spans": [{"readings": {"A": flow}}]})
        return reply.json()["results"][0]["variables"]["a.flow"]["value"]

    with ThreadPoolExecutor(8) as threads:
        assert list(threads.map(ask, range(1, 41))) == list(range(1, 41))


def test_a_long_reply_is_streamed_and_is_the_librarys(server):
    spans = [{"readings": {"A": 100 + at / 3000, "B": 60, "C": 40}} for at in range(3000)]
    reply = server.post("/reconcile", json=REQUEST | {"spans": spans})
    assert reply.headers["Transfer-Encoding"] == "chunked"
    assert reply.json() == tee().reconcile(spans, workers=0).to_dict()


def test_work_that_nobody_waits_for_is_dropped(server):
    def in_hand(count):
        deadline = time.monotonic() + 120
        while f"recon_requests_in_hand {count}.0" not in server.get("/metrics").text:
            assert time.monotonic() < deadline
            time.sleep(0.02)

    flowsheet = REQUEST["flowsheet"] | {"name": "abandoned"}
    body = {"flowsheet": flowsheet, "spans": REQUEST["spans"] * 5000, "options": {"solver": "ipopt"}, "store": True}
    with contextlib.closing(HTTPConnection("127.0.0.1", server.base_url.port)) as caller:
        caller.request("POST", "/reconcile", json.dumps(body), {"Authorization": server.headers["Authorization"]})
        in_hand(1)
        time.sleep(0.3)  # for the body to be read
    in_hand(0)
    assert server.get("/runs?flowsheet=abandoned").json()["items"] == []


def test_the_coal_plant_by_command_line_and_over_http(server, capsys):
    path = public_data("coal_plant/data_small.csv")
    status, out, _ = run_cli(capsys, "reconcile", "coal_boiler", path, "--json")
    tags = recon.load("coal_boiler").to_document()["sensors"]
    with path.open() as file:
        spans = [
            {
                "start": datetime.strptime(row[""], "%m/%d/%Y %H:%M").isoformat(),
                "readings": {tag: float(row[tag]) for tag in tags},
            }
            for row in csv.DictReader(file)
        ]
    printed = json.loads(out)
    posted = server.post("/reconcile", json={"flowsheet": "coal_boiler", "spans": spans[::20]}).json()
    assert (status, len(printed["results"])) == (0, 1846)
    for here, there in zip(printed["results"][::20], posted["results"], strict=True):
        assert (there["start"], there["status"]) == (here["start"], here["status"])
        for name, variable in here["variables"].items():
            assert there["variables"][name] == pytest.approx(variable)

    low_load = [result for result in printed["results"] if result["sensors"]["1JT66801S"]["measured"] < 102]
    assert median(result["imbalances"]["boiler.flow"]["percent"] for result in low_load) == pytest.approx(9, abs=0.5)
    assert sum(result["status"] == "inconsistent" for result in low_load) > 0.95 * len(low_load)
    assert not any(result["gross_errors"] for result in printed["results"])
    first, second = printed["suspects"][:2]
    assert {first["name"], second["name"]} == {"1FWS-FWFLW-A", "1FWS-STMFLW-A"}
    assert first["share"] == pytest.approx(second["share"])
