"""The Prometheus metrics that `GET /metrics` reports."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from typing import get_args

import numpy as np
from prometheus_client import CollectorRegistry, Counter, Histogram, Metric, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

from recon import Results
from recon.records import Status
from recon.results.contents import contents_of

from .request_queue import RequestQueue
from .store import jobs, monitors
from .store.database import Store
from .store.readings import Counts
from .store.values import now

# Upper edges of the histogram of request times: from one small span up to the default time limit of a span.
_BUCKET_SECONDS = (0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5, 30, 120)
_MICROSECONDS_PER_SECOND = 1e6


class StateCollector:
    """Reads the metrics that describe the service's present state, each time that Prometheus asks.

    Parameters
    ----------
    store : Store
        Holds the jobs and monitors.
    executor : Executor
        The workers.
    request_queue : RequestQueue
        The requests in hand.
    store_is_up : callable
        Returns whether the store answered when it was last asked. It must not wait for the store.
    """

    def __init__(
        self, store: Store, executor: Executor, request_queue: RequestQueue, store_is_up: Callable[[], bool]
    ) -> None:
        self._store = store
        self._executor = executor
        self._request_queue = request_queue
        self._store_is_up = store_is_up

    def collect(self) -> Iterator[Metric]:
        """Yield the metrics. Prometheus's registry calls this."""
        workers_lost = getattr(self._executor, "lost", 0)  # Dask's executor keeps no such count
        yield CounterMetricFamily("recon_workers_lost", "Died or timed out", workers_lost)
        in_hand = self._request_queue.in_hand
        yield GaugeMetricFamily("recon_requests_in_hand", "With a body, at work or waiting", in_hand)
        yield GaugeMetricFamily("recon_store_up", "It answers, and has this version's format", self._store_is_up())
        # The metrics above are needed most when the store is down, so it must not fail them.
        if self._store_is_up():
            yield self._job_counts()
            yield from self._monitor_metrics()

    def _job_counts(self) -> Metric:
        """Return the number of jobs with each status."""
        metric = GaugeMetricFamily("recon_jobs", "In the store", labels=["status"])
        counts = jobs.count_by_status(self._store)
        for status in get_args(jobs.JobStatus):
            metric.add_metric([status], counts.get(status, 0))
        return metric

    def _monitor_metrics(self) -> list[Metric]:
        """Return whether each monitor is up, how old its last step is, and how many readings it has had."""
        up = GaugeMetricFamily("recon_monitor_up", "Running, with no problem", labels=["monitor"])
        age = GaugeMetricFamily("recon_monitor_age_seconds", "Since the end of its last step", labels=["monitor"])
        readings = CounterMetricFamily("recon_monitor_readings", "Received", labels=["monitor", "kind"])
        for monitor in monitors.list_monitors(self._store):
            up.add_metric([monitor.name], monitor.running and not monitors.problems_of(monitor))
            if monitor.processed_until is not None:
                age.add_metric([monitor.name], (now() - monitor.processed_until) / _MICROSECONDS_PER_SECOND)
            for kind, count in Counts(**monitor.counts):
                readings.add_metric([monitor.name, kind], count)
        return [up, age, readings]


class Metrics:
    """All the metrics of one service.

    Parameters
    ----------
    state : StateCollector
        Gives the metrics that are read when they are asked for. The others are counted here.

    Attributes
    ----------
    registry : CollectorRegistry
        The service's own registry, so that several services can live in one process.
    """

    def __init__(self, state: StateCollector) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self._requests = Counter("recon_requests", "Answered", ["method", "route", "status"], registry=self.registry)
        self._seconds = Histogram(
            "recon_request_seconds", "Taken", ["route"], registry=self.registry, buckets=_BUCKET_SECONDS
        )
        self._spans = Counter("recon_spans", "Reconciled for requests and monitors", ["status"], registry=self.registry)
        self.registry.register(state)

    def count_request(self, method: str, route: str, status: int, seconds: float) -> None:
        """Count a request that has been answered.

        Parameters
        ----------
        method : str
            The HTTP method.
        route : str
            The route's pattern, such as `/jobs/{id}`. Each distinct label is kept for good, so it is never the path.
        status : int
            The reply's status code.
        seconds : float
            How long the request took.
        """
        self._requests.labels(method, route, status).inc()
        self._seconds.labels(route).observe(seconds)

    def count_spans(self, results: Results) -> None:
        """Count the spans of some results by their status."""
        counts = np.bincount(contents_of(results).records.status)  # (status codes,)
        for code, count in enumerate(counts.tolist()):
            if count:
                self._spans.labels(Status(code).name).inc(count)
