"""Prometheus metrics."""

from collections.abc import Callable

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from unsalt_service.work.task import Result

BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 120, 600)


class Metrics:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self.requests = Counter(
            "unsalt_requests", "Requests answered.", ["route", "status"], registry=registry
        )
        self.backend = Gauge(
            "unsalt_devices", "Devices of the default back end.", ["backend"], registry=registry
        )
        self.jobs = Gauge(
            "unsalt_jobs", "Stored jobs, as of the last sweep.", ["state"], registry=registry
        )
        self._stages = Histogram(
            "unsalt_stage_seconds", "Time per stage.", ["stage"], buckets=BUCKETS, registry=registry
        )
        self._pixels = Counter("unsalt_pixels", "Samples examined.", ["backend"], registry=registry)
        self._flagged = Counter(
            "unsalt_flagged_pixels", "Samples found corrupted.", ["backend"], registry=registry
        )

    def watch(self, name: str, meaning: str, value: Callable[[], float]) -> None:
        Gauge(f"unsalt_{name}", meaning, registry=self.registry).set_function(value)

    def record(self, result: Result) -> None:
        for stage, seconds in result.seconds.items():
            self._stages.labels(stage).observe(seconds)
        self._pixels.labels(result.report["backend"]).inc(result.report["samples"])
        self._flagged.labels(result.report["backend"]).inc(result.report["count"])
