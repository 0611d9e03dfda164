"""Whether the server can do its job: for a load balancer, for a person, and for Prometheus."""

from collections.abc import Iterator

from django.contrib.auth.decorators import login_not_required
from django.http import HttpRequest, HttpResponse, JsonResponse
from django.views.decorators.http import require_safe
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema
from prometheus_client import generate_latest
from prometheus_client.core import GaugeMetricFamily, HistogramMetricFamily, Metric
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.views import APIView

from fetalmcg_backend.selectors import operations

_GAUGES = {
    "broker": "Whether Redis answers",
    "workers": "Workers alive",
    "schedulers": "Schedulers alive",
    "open_uploads": "Uploads begun and not finished",
    "staged_sessions": "Uploads that have no clean copy",
    "overdue_deletions": "Files that should have been deleted",
    "free_bytes": "Free space for stored files",
}
_OF_QUEUES = {"waiting": "waiting_runs", "running": "running_runs", "longest_wait_s": "longest_wait_seconds"}


@login_not_required
@require_safe
def healthz(request: HttpRequest) -> JsonResponse:
    parts = operations.health()
    return JsonResponse(parts, status=200 if all(parts.values()) else 503)


class StatusView(APIView):
    @extend_schema(responses=OpenApiTypes.OBJECT)
    def get(self, request: Request) -> Response:
        """Workers, queues and storage, over all sites."""
        return Response(operations.status())


class MetricsView(APIView):
    @extend_schema(responses={(200, "text/plain"): OpenApiTypes.STR})
    def get(self, request: Request) -> HttpResponse:
        """The status, and the runs' counts and times, for Prometheus."""
        return HttpResponse(generate_latest(self), content_type="text/plain; version=0.0.4; charset=utf-8")

    def collect(self) -> Iterator[Metric]:
        """From the database, so that any web process gives the same answer."""
        status, totals = operations.status(), operations.run_totals()
        for name, meaning in _GAUGES.items():
            if status[name] is not None:
                yield GaugeMetricFamily(f"fetalmcg_{name}", meaning, status[name])
        for field, name in _OF_QUEUES.items():
            yield _labelled(f"queue_{name}", "queue", {queue["name"]: queue[field] for queue in status["queues"]})
        yield _labelled("runs", "status", totals["by_status"])
        yield GaugeMetricFamily("fetalmcg_repeated_runs", "Runs that took more than one attempt", totals["repeated"])
        yield HistogramMetricFamily(
            "fetalmcg_run_seconds", "Of runs that succeeded", totals["within"], totals["seconds"]
        )


def _labelled(name: str, label: str, values: dict[str, float]) -> Metric:
    family = GaugeMetricFamily(f"fetalmcg_{name}", f"{name.replace('_', ' ').capitalize()}, by {label}", labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family
