"""Tokens, foreign pages, limits and metrics."""

import asyncio
import re

import httpx2
import pytest
from fastapi.testclient import TestClient
from prometheus_client.parser import text_string_to_metric_families
from sqlalchemy.exc import OperationalError
from support import run_cli, tee
from waiting import ok, refused, until

from recon.api.app import create_app
from recon.api.settings import Settings

REQUEST = {"flowsheet": tee().to_document(), "spans": [{"readings": {"A": 100}}]}


def test_every_route_but_health_wants_a_token_and_the_second_only_reads(server):
    paths = ok(server.get("/openapi.json"))["paths"]
    routes = [(method, re.sub(r"\{\w+\}", "x", path)) for path in paths for method in paths[path] if path != "/health"]
    assert len(routes) > 30
    for method, path in routes:
        assert server.request(method, path, headers={"Authorization": "Bearer s3cre"}).status_code == 401, path
        status = server.request(method, path, headers={"Authorization": "Bearer l00k"}).status_code
        assert status in ((200, 404, 422) if method == "get" else (403,)), path
    assert ok(server.get("/service", headers={"Authorization": "Bearer l00k"}))["access"] == "read"


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "localhost:8000", "Origin": "http://localhost:8000"}, 200),
        ({"Host": "[::1]:8000"}, 200),
        ({"Host": "other.example", "Origin": "http://other.example"}, 403),
        ({"Host": "127.0.0.1.other.example"}, 403),
        ({"Host": "testserver"}, 403),
        ({"Origin": "https://other.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
    ],
)
def test_only_its_own_pages_may_call_it(server, headers, status):
    assert server.post("/reconcile", json=REQUEST, headers=headers).status_code == status


@pytest.mark.parametrize(
    ("flags", "environment", "words"),
    [
        (["--host", "0.0.0.0"], {}, "Set RECON_TOKEN"),
        ([], {"RECON_READ_TOKEN": "hidden"}, "restricts nothing"),
        ([], {"RECON_WORKERS": "0"}, "RECON_WORKERS"),
        ([], {"RECON_OPCUA": "hidden"}, "RECON_OPCUA"),
        ([], {"RECON_OPCUA__DCS__URL": "http://hidden"}, "opc.tcp"),
    ],
)
def test_unsafe_or_wrong_settings_stop_the_start(capsys, monkeypatch, tmp_path, flags, environment, words):
    monkeypatch.setattr("uvicorn.Server.run", lambda *_: pytest.fail("it would have listened"))
    monkeypatch.delenv("RECON_TOKEN", raising=False)
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    status, _, errors = run_cli(capsys, "serve", "--data", tmp_path, *flags)
    assert (status, words in errors, "hidden" in errors) == (2, True, False)


def test_without_a_token_only_loopback_is_answered_however_it_was_started(tmp_path):
    async def status(**settings):
        in_memory = httpx2.ASGITransport(create_app(Settings(data=tmp_path, **settings)))
        async with httpx2.AsyncClient(transport=in_memory, base_url="http://192.0.2.1") as client:
            return (await client.get("/openapi.json")).status_code

    assert [asyncio.run(status(**settings)) for settings in ({}, {"allow_open": True})] == [403, 200]


@pytest.fixture(scope="module")
def strict(tmp_path_factory):
    limits = {"max_spans": 3, "max_values": 2000, "max_variables": 1000, "max_upload_bytes": 100, "max_requests": 2}
    sites = {"allowed_hosts": "recon.example", "allowed_origins": "https://portal.example"}
    with TestClient(
        create_app(Settings(data=tmp_path_factory.mktemp("strict"), workers=1, **limits, **sites))
    ) as client:
        yield client


def test_listed_hosts_and_origins_are_let_in(strict):
    reply = strict.get("/runs", headers={"Host": "recon.example:443", "Origin": "https://portal.example"})
    assert (reply.status_code, reply.headers["Access-Control-Allow-Origin"]) == (200, "https://portal.example")


def test_limits_name_their_settings(strict):
    def components(count):
        return tee().to_document() | {"components": [f"c{at}" for at in range(count)]}

    refused(strict.post("/reconcile", json=REQUEST | {"spans": REQUEST["spans"] * 4}), 413, "RECON_MAX_SPANS")
    refused(strict.post("/reconcile", json=[[]] * 1001), 413, "RECON_MAX_VALUES")
    refused(strict.put("/flowsheets/wide", json=components(400)), 413, "RECON_MAX_VARIABLES")
    refused(strict.post("/reconcile", json={"flowsheet": components(300), "spans": REQUEST["spans"] * 3}), 413, "reply")
    refused(strict.post("/uploads", content=iter([b"1\n" * 40] * 2)), 413, "RECON_MAX_UPLOAD_BYTES")
    deep = tee().to_document() | {"kpis": {"k": "exp(" * 70 + "a.flow" + ")" * 70}}
    refused(strict.put("/flowsheets/deep", json=deep), 422, "nested")


def test_a_busy_service_says_when_to_come_back_and_stays_healthy(strict, monkeypatch):
    monkeypatch.setattr(strict.app.state.service.request_queue, "in_hand", 2)
    refused(reply := strict.post("/reconcile", json=REQUEST), 503, "RECON_MAX_REQUESTS")
    assert (reply.headers["Retry-After"], strict.get("/health").status_code) == ("5", 200)


def test_metrics_outlast_the_store(strict, monkeypatch):
    def gone():
        raise OperationalError(None, None, OSError())

    monkeypatch.setattr(strict.app.state.service.store, "connect", gone)
    strict.app.state.service.wake()
    until(lambda: "recon_store_up 0.0" in strict.get("/metrics").text)
    refused(strict.get("/health"), 503, "store")
    refused(strict.get("/runs"), 503, "out of reach")


def test_metrics_count_by_route_and_not_by_id(server):
    def counted(name, **labels):
        samples = (s for family in text_string_to_metric_families(server.get("/metrics").text) for s in family.samples)
        return sum(sample.value for sample in samples if (sample.name, sample.labels) == (name, labels))

    def counts():
        missed = counted("recon_requests_total", method="GET", route="/runs/{id}", status="404")
        return missed, counted("recon_spans_total", status="unchecked")

    before = counts()
    server.get("/runs/one"), server.get("/runs/two"), server.post("/reconcile", json=REQUEST)
    assert counts() == (before[0] + 2, before[1] + 1)
