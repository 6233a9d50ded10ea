"""Sixteen clients on a loopback service for a set time: python -m benchmarks.soak SECONDS.

Every answer is compared with the library's, and every acknowledged run is read back. Then, still under load, a worker
and the server are killed, and the runs are read back again. RECON_TEST_POSTGRES puts the store in that database.
"""

import argparse
import hashlib
import http.client
import itertools
import os
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import orjson
import psutil

from .measuring import report
from .plants import noisy_case
from .service import Caller
from .serving import serving

CLIENTS, SPANS = 16, 400
MAX_GROWTH = 0.02  # from the second quarter to the last; the first is for warming up


class Load:
    def __init__(self, port):
        self.plant, table = noisy_case("membrane", SPANS)
        self._port, self._readings = port, table.to_dict("records")
        self._expected = self.plant.reconcile(table, workers=0).to_dict()["results"]
        self.answers, self.wrong, self.runs, self.killed = [0] * CLIENTS, [], {}, threading.Event()

    def client(self, number):
        call, document = Caller(self._port), self.plant.to_document()
        for turn in itertools.count():
            at, id = (number * 25 + turn) % SPANS, f"{number}-{turn}"
            body = {"spans": [{"id": id, "readings": self._readings[at]}], "store": number % 2 == 0}
            try:
                reply = orjson.loads(call("POST", "/reconcile", body | {"flowsheet": "m" if number < 12 else document}))
            except (OSError, http.client.HTTPException):
                if self.killed.is_set():
                    return
                raise
            self.answers[number] += 1
            if not _agrees(reply["results"][0], self._expected[at] | {"id": id}):
                self.wrong.append(id)
            if body["store"]:
                self.runs[reply["run"]] = _fingerprint(reply)


def _agrees(found, expected):
    close = (
        abs(found["variables"][name][key] - wanted[key]) <= 1e-4 * wanted["sigma"] + 1e-12
        for name, wanted in expected["variables"].items()
        for key in ("value", "sigma")
    )
    return all(found[key] == expected[key] for key in ("id", "status")) and all(close)


def _fingerprint(reply):
    return hashlib.sha256(orjson.dumps(reply["results"])).digest()


def soak(seconds):
    database = {"RECON_DATABASE": url} if (url := os.environ.get("RECON_TEST_POSTGRES")) else {}
    with tempfile.TemporaryDirectory() as data:
        with serving("--data", data, **database) as client, ThreadPoolExecutor(CLIENTS) as threads:
            load, process, memory = Load(client.base_url.port), psutil.Process(client.process.pid), []
            client.put("/flowsheets/m", json=load.plant.to_document()).raise_for_status()
            clients = [threads.submit(load.client, number) for number in range(CLIENTS)]
            try:
                for _ in range(60):
                    time.sleep(seconds / 60)
                    memory.append([process.memory_info().rss, sum(w.memory_info().rss for w in process.children())])
                report(f"Answers to {CLIENTS} clients in {seconds:g} s", f"{sum(load.answers):,}")
                process.children()[0].kill()
                time.sleep(15)
            finally:
                load.killed.set()
                process.kill()
            for finished in clients:
                finished.result()
        with serving("--data", data, **database) as client:
            call = Caller(client.base_url.port)
            lost = [
                id for id, kept in load.runs.items() if _fingerprint(orjson.loads(call("GET", f"/runs/{id}"))) != kept
            ]

    quarters = np.median(np.reshape(memory, (4, -1, 2)), axis=1).T / 2**20
    for part, sizes in zip(("server", "workers"), quarters, strict=True):
        report(f"Memory of the {part} by quarter, MB", " ".join(f"{size:.1f}" for size in sizes))
    report(f"Wrong answers, of {sum(load.answers):,}", len(load.wrong), "0")
    report(f"Runs lost after killing a worker and the server, of {len(load.runs):,}", len(lost), "0")
    return not (load.wrong or lost or (quarters[:, 3] > (1 + MAX_GROWTH) * quarters[:, 1]).any())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seconds", type=float)
    sys.exit(not soak(parser.parse_args().seconds))
