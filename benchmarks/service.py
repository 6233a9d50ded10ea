"""Requests per second and latency for one membrane span, beside /health."""

import http.client
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import orjson

from .measuring import report
from .plants import case
from .serving import serving

SECONDS = 4


class Caller:
    """One kept-open connection. httpx would take more of the shared cores than /health does."""

    def __init__(self, port):
        self._connection = http.client.HTTPConnection("127.0.0.1", port, timeout=180)

    def __call__(self, method, path, body=None):
        try:
            self._connection.request(method, path, body and orjson.dumps(body))
            reply = self._connection.getresponse()
            content = reply.read()
        except (OSError, http.client.HTTPException):
            self._connection.close()
            raise
        assert reply.status < 300, (reply.status, content[:300])
        return content


def latencies(port, clients, *request):
    def client(_):
        call, times, end = Caller(port), [], time.perf_counter() + SECONDS
        while (began := time.perf_counter()) < end:
            call(*request)
            times.append(time.perf_counter() - began)
        return times

    with ThreadPoolExecutor(clients) as threads:
        return np.concatenate(list(threads.map(client, range(clients))))


def main():
    request = case("membrane")["request"]
    named = request | {"flowsheet": "membrane"}
    routes = {
        "GET /health": ("GET", "/health"),
        "One membrane span, by stored name": ("POST", "/reconcile", named),
        "One membrane span, with its document": ("POST", "/reconcile", request),
        "One membrane span, stored as a run": ("POST", "/reconcile", named | {"store": True}),
    }
    with serving() as client:
        client.put("/flowsheets/membrane", json=request["flowsheet"]).raise_for_status()
        for body in (named, request):
            client.post("/reconcile", json=body).raise_for_status()
        for clients in (1, 16):
            for label, route in routes.items():
                began, times = time.perf_counter(), latencies(client.base_url.port, clients, *route)
                rate, (p50, p99) = len(times) / (time.perf_counter() - began), 1e3 * np.percentile(times, [50, 99])
                report(f"{label}; clients: {clients}", f"{rate:.0f} /s", f"p50 {p50:.1f} ms, p99 {p99:.1f} ms")
