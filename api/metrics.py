"""Prometheus metrics, and the record of each request."""

import logging
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, get_args

import numpy as np
from prometheus_client import CollectorRegistry, Counter, Histogram, Metric, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from recon import Results
from recon.records import Status
from recon.results.contents import contents_of

from .store import jobs, monitors
from .store.common import now
from .store.readings import Counts

if TYPE_CHECKING:
    from .service import Service

_BUCKETS = (0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5, 30, 120)
_METHODS = ("GET", "HEAD", "POST", "PUT", "DELETE")
_SAFE = [(b"x-content-type-options", b"nosniff"), (b"x-frame-options", b"SAMEORIGIN")]
_log = logging.getLogger("recon.requests")


class Metrics:
    def __init__(self, service: "Service") -> None:
        self._service, self.registry = service, CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.requests = Counter("recon_requests", "Answered", ["method", "route", "status"], registry=self.registry)
        self.seconds = Histogram("recon_request_seconds", "Taken", ["route"], registry=self.registry, buckets=_BUCKETS)
        self._spans = Counter("recon_spans", "Reconciled for requests and monitors", ["status"], registry=self.registry)
        self.registry.register(self)

    def count_spans(self, results: Results) -> None:
        for code, count in enumerate(np.bincount(contents_of(results).records.status).tolist()):
            if count:
                self._spans.labels(Status(code).name).inc(count)

    def collect(self) -> Iterator[Metric]:
        service = self._service
        yield CounterMetricFamily("recon_workers_lost", "Died or timed out", getattr(service.executor, "lost", 0))
        yield GaugeMetricFamily("recon_requests_in_hand", "With a body, at work or waiting", service.turns.in_hand)
        yield GaugeMetricFamily("recon_store_up", "It answers, and has this version's format", service.store_answers)
        if service.store_answers:  # the rest are needed most when it does not
            yield from self._stored()

    def _stored(self) -> Iterator[Metric]:
        service = self._service
        queue, counts = GaugeMetricFamily("recon_jobs", "In the store", labels=["status"]), jobs.counts(service.store)
        for status in get_args(jobs.JobStatus):
            queue.add_metric([status], counts.get(status, 0))
        up = GaugeMetricFamily("recon_monitor_up", "Running, with no problem", labels=["monitor"])
        age = GaugeMetricFamily("recon_monitor_age_seconds", "Since the end of its last step", labels=["monitor"])
        readings = CounterMetricFamily("recon_monitor_readings", "Received", labels=["monitor", "kind"])
        for row in monitors.listed(service.store):
            up.add_metric([row.name], row.running and not monitors.problems(row))
            if row.processed_until is not None:
                age.add_metric([row.name], (now() - row.processed_until) / 1e6)
            for kind, count in Counts(**row.counts):
                readings.add_metric([row.name, kind], count)
        yield from (queue, up, age, readings)


class Recorded:
    """Counts and logs each request. Headers, queries and bodies are left out, since they may hold secrets."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        began, status = time.perf_counter(), 500

        async def noting(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message.get("headers", ()), *_SAFE]
            await send(message)

        try:
            return await self._app(scope, receive, noting)
        finally:
            seconds, route = time.perf_counter() - began, getattr(scope.get("route"), "path", "other")
            method = scope["method"] if scope["method"] in _METHODS else "other"
            if service := getattr(scope["app"].state, "service", None):
                service.metrics.requests.labels(method, route, status).inc()
                service.metrics.seconds.labels(route).observe(seconds)
            level = logging.DEBUG if route in ("/health", "/metrics") and status == 200 else logging.INFO
            fields = {"method": method, "route": route, "status": status, "ms": round(1000 * seconds, 1)}
            client = (scope.get("client") or [None])[0]
            _log.log(level, "Request", extra={"fields": fields | {"client": client}})
