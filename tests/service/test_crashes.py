"""A worker and then the whole server are killed under load."""

import contextlib
import itertools
import json
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection

import httpx2
import psutil
import pytest
from support import tee
from waiting import all_pages, caught_up, minute, ok, refused, scans, steps_of, until

from benchmarks.serving import serving

SCANS = scans(5000)


def test_nothing_acknowledged_is_lost(database, tmp_path):
    settings = {"RECON_TOKEN": "n3ver-logged", "RECON_WORKERS": "1", "RECON_MAX_JOBS": "2", "RECON_JOB_WORKERS": "1"}
    runs, pushed, log = {}, [], tmp_path / "log"

    @contextlib.contextmanager
    def service():
        with serving("--data", tmp_path / "data", log=log, **settings, **database) as client:
            client.headers["Authorization"] = "Bearer n3ver-logged"
            yield client

    def store_runs(first):
        with contextlib.suppress(httpx2.TransportError):
            for flow in itertools.count(first, 3):
                body = {"flowsheet": "tee", "spans": [{"readings": {"A": flow}}], "store": True}
                reply = ok(client.post("/reconcile", json=body))
                assert reply["results"][0]["variables"]["a.flow"]["value"] == flow
                runs[reply["run"]] = reply["results"]

    def push():
        with contextlib.suppress(httpx2.TransportError):
            for scan in SCANS:
                ok(client.post("/monitors/m/readings", json={"scans": [scan]}))
                pushed.append(scan)

    def job_status(job):
        return ok(client.get(f"/jobs/{job}"))["status"]

    with service() as client, ThreadPoolExecutor(4) as threads:
        server = psutil.Process(client.process.pid)
        try:
            ok(client.put("/flowsheets/tee", json=tee().to_document()))
            ok(client.put("/monitors/m", json={"flowsheet": "tee", "options": {"window": "10min"}}))
            load = [*(threads.submit(store_runs, first) for first in (1, 2, 3)), threads.submit(push)]
            until(lambda: len(runs) > 10)
            (worker,) = server.children()
            worker.kill()
            count = len(runs)
            until(lambda: len(runs) > count + 10 and len(pushed) > 15)
            assert "recon_workers_lost_total 1.0" in client.get("/metrics").text

            jobs = [ok(client.post("/uploads?wait=0", content=b"A,B\n1,2\n3,4\n"))["id"] for _ in range(2)]
            refused(full := client.post("/uploads", content=b"A\n1\n"), 503, "RECON_MAX_JOBS")
            assert full.headers["Retry-After"]
            until(lambda: job_status(jobs[0]) == "running" and len(server.children()) == 2)
            orphans = server.children()
        finally:
            server.kill()
        for work in load:
            work.result()
    until(lambda: not any(map(is_alive, orphans)))

    with service() as client:
        assert ok(client.post(f"/jobs/{jobs[1]}/cancel"))["status"] in ("cancelled", "done")
        assert {id: ok(client.get(f"/runs/{id}"))["results"] for id in runs} == runs
        assert len(all_pages(client, "/trend", flowsheet="tee", sensor="A")) == len(all_pages(client, "/runs"))
        job = ok(client.get(f"/jobs/{jobs[0]}?wait=60"))
        assert (job["status"], job["attempts"], job["result"]["rows"]) == ("done", 2, 2)

        assert ok(client.post("/monitors/m/readings", json={"scans": pushed}))["accepted"] == 0
        end = len(pushed) + 5
        ok(client.post("/monitors/m/readings", json={"scans": SCANS[:end], "complete_until": minute(end)}))
        assert caught_up(client, "m")["counts"]["accepted"] == 3 * end
        steps = steps_of(client, "m")
        assert [(step["time"], step["readings"]) for step in steps] == [
            (minute(at + 1), scan["readings"]) for at, scan in enumerate(SCANS[:end])
        ]
        assert {step["result"]["status"] for step in steps if step["result"]} == {"consistent"}

        body = json.dumps({"flowsheet": "tee", "spans": [{"readings": {"A": 1}}]}).encode()
        with (
            client.stream("GET", "/monitors/m/stream") as stream,
            contextlib.closing(HTTPConnection("127.0.0.1", client.base_url.port, timeout=60)) as slow,
        ):
            headers = {"Authorization": client.headers["Authorization"], "Content-Length": len(body)}
            slow.request("POST", "/reconcile", body[:-1], headers)
            until(lambda: "recon_requests_in_hand 1.0" in client.get("/metrics").text)
            client.process.send_signal(signal.SIGTERM)
            stream.read()  # it would raise if the stream were cut off instead of ended
            client.process.send_signal(signal.SIGTERM)
            with pytest.raises(subprocess.TimeoutExpired):
                client.process.wait(0.5)
            slow.send(body[-1:])
            assert slow.getresponse().status == 200
        assert client.process.wait(30) == 0

    lines = [json.loads(line) for line in log.read_text().splitlines()]
    assert "n3ver-logged" not in log.read_text()
    assert [line for line in lines if line["level"] == "error"] == []
    assert sum(line.get("route") == "/runs/{id}" for line in lines) == len(runs)


def is_alive(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False
