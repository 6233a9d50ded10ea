"""Uploads and jobs, on a real server."""

import io

import numpy as np
import pandas as pd
import psutil
import pytest
from support import tee
from waiting import all_pages, assert_as_described, ok, refused, until

import recon
from recon.api.jobs.kinds import DesignJob


@pytest.fixture(scope="module")
def export():
    """Dates that could be read either way round, a unit, and a bad sample."""
    times = pd.date_range("2024-02-01", periods=300, freq="min").strftime("%d/%m/%Y %H:%M")
    values = np.random.default_rng(0).normal([100, 60, 40], 0.5, (300, 3)).round(2)
    table = pd.DataFrame(values, pd.Index(times, name="time"), ["A [t/h]", "B", "C"], dtype=object)
    table.iloc[1, 1] = "I/O Timeout"
    return table.to_csv().encode()


def finished(client, reply):
    assert reply.status_code == 202, reply.text
    job = ok(client.get(reply.headers["Location"], params={"wait": 120}))
    assert_as_described(client, "/jobs/{id}", job)
    return job


def test_from_an_unclear_upload_to_a_report(server, export):
    unclear = server.post("/uploads", params={"filename": '../mill "ü".csv'}, content=export)
    refused(unclear, 422, "date-order")
    read = finished(
        server, server.post("/jobs/read", json={"upload": unclear.json()["job"], "read": {"date_order": "dmy"}})
    )
    found = read["result"]
    assert (found["rows"], found["start"], found["end"]) == (300, "2024-02-01T00:00:00", "2024-02-01T04:59:00")
    assert [(tag["tag"], tag["uom"], tag["readings"], tag["rejected"]) for tag in found["tags"][:2]] == [
        ("A", "t/h", 300, {}),
        ("B", None, 299, {"I/O Timeout": 1}),
    ]
    assert found["first_rows"]["tags"]["B"][1] is None

    ok(server.put("/flowsheets/studied", json=tee().to_document()))
    study = {"steady": {"window": "30min"}, "read": {"timezone": "UTC"}}
    started = server.post("/jobs/study", json={"flowsheet": "studied", "upload": read["id"], "study": study})
    for job in (unclear.json()["job"], read["id"]):  # the study has inputs of its own
        ok(server.delete(f"/jobs/{job}"))
    ok(server.delete("/flowsheets/studied"))
    job = finished(server, started)
    assert (job["status"], job["flowsheet"], job["version"], job["problems"]) == ("done", "studied", 1, [])
    files = {name: server.get(f"/jobs/{job['id']}/files/{name}") for name in job["files"]}
    assert {name: len(reply.content) for name, reply in files.items()} == job["files"]
    assert files["history"].content == export
    assert files["results.xlsx"].content.startswith(b"PK")
    assert files["report.html"].headers["Content-Security-Policy"].startswith("sandbox")
    here = recon.run(tee(), recon.read(export, date_order="dmy", timezone="UTC"), study, workers=0).to_dict()
    assert files["results.json"].json()["results"] == here["results"] != []
    again = server.post("/jobs/read", json={"upload": job["id"]}).headers["Location"]
    assert ok(server.get(f"{again}/files/request.json"))["read"] == {"date_order": "dmy", "timezone": "UTC"}
    ok(server.delete(again))
    refused(server.get(f"/jobs/{job['id']}/files/..%5Crecon.sqlite"), 404, "no file")
    assert job["id"] in [job["id"] for job in all_pages(server, "/jobs", kind="study", status="done", limit=1)]


def test_a_design_job_agrees_with_the_route(server):
    job = finished(server, server.post("/jobs/design", json=DesignJob.example))
    direct = ok(server.post("/design", json=DesignJob.example))
    assert (
        (job["result"]["chosen"], job["result"]["cost"]) == (direct["chosen"], direct["cost"]) == (["magnetic"], 4000)
    )


def test_bad_jobs_are_refused_and_leave_nothing(server, data_folder):
    before = set(data_folder.glob("jobs/*"))
    refused(server.post("/jobs/study", json={"flowsheet": "cooling_water", "upload": "../x"}), 404, "no job")
    refused(server.post("/jobs/study", json={"flowsheet": "nothing", "upload": "x"}), 404, "none named")
    refused(server.post("/jobs/study", json={"flowsheet": "x", "upload": "x", "study": {"stedy": {}}}), 422, "'steady'")
    refused(server.post("/uploads?timezone=Mars", content=b"a\n1"), 422, "timezone")
    refused(server.post("/uploads", files={"file": io.BytesIO(b"a\n1")}), 422, "not a form")
    assert set(data_folder.glob("jobs/*")) == before


def test_a_long_job_shows_progress_starves_nothing_and_can_be_cancelled(server):
    upload = ok(server.post("/uploads", content=b"A,B,C\n" + b"100,61,42\n" * 50_000))
    before = set(psutil.Process(server.process.pid).children())
    body = {"flowsheet": tee().to_document(), "upload": upload["id"], "options": {"solver": "ipopt"}}
    path = server.post("/jobs/reconcile", json=body).headers["Location"]
    until(lambda: (ok(server.get(path))["progress"] or {}).get("total") == 50_000)
    (process,) = set(psutil.Process(server.process.pid).children()) - before
    ok(server.post("/reconcile", json={"flowsheet": body["flowsheet"], "spans": [{"readings": {"A": 1}}]}))
    assert (ok(server.get("/health"))["status"], ok(server.get(path))["status"]) == ("ok", "running")
    assert ok(server.post(f"{path}/cancel"))["status"] == "cancelled"
    until(lambda: not process.is_running())
    assert ok(server.get(path))["status"] == "cancelled"
