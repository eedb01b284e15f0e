"""Prometheus metrics. Labels hold route templates and queue names, never ids or tokens."""

from collections.abc import Sequence
from typing import Any

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    generate_latest,
)

_BUCKETS = (0.002, 0.005, 0.01, 0.025, 0.1, 0.5, 2, 10, 60)
_TRIAL_STATES = ("completed", "failed", "pending", "leased")


class Metrics:
    def __init__(self) -> None:
        registry = self._registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        labels = ("method", "route")
        self._requests = Counter(
            "lipgrad_requests", "Requests answered", (*labels, "status"), registry=registry
        )
        self._seconds = Histogram(
            "lipgrad_request_seconds", "Time to answer", labels, registry=registry, buckets=_BUCKETS
        )
        self.reports = Counter(
            "lipgrad_reports", "Results and failures reported", ["status"], registry=registry
        )
        self._waiting = Gauge("lipgrad_open_asks", "Asks in progress", registry=registry)
        self._cache = Gauge("lipgrad_cache_bytes", "Estimated size of the cache", registry=registry)
        by_state = ("queue", "state")
        self._studies = Gauge("lipgrad_studies", "Studies", by_state, registry=registry)
        self._trials = Gauge("lipgrad_trials", "Trials", by_state, registry=registry)

    def observe(self, method: str, route: str, status: int, seconds: float) -> None:
        self._requests.labels(method, route, status).inc()
        self._seconds.labels(method, route).observe(seconds)

    def render(self, totals: Sequence[Any], waiting: int, cached_bytes: int) -> bytes:
        self._waiting.set(waiting)
        self._cache.set(cached_bytes)
        self._studies.clear()
        self._trials.clear()
        for queue, state, studies, *trials in totals:
            self._studies.labels(queue, state).set(studies)
            for trial_state, count in zip(_TRIAL_STATES, trials, strict=True):
                self._trials.labels(queue, trial_state).inc(count)
        return generate_latest(self._registry)
