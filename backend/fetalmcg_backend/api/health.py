"""Whether the server can do its job."""

from django.contrib.auth.decorators import login_not_required
from django.db import DatabaseError, connection
from django.http import HttpRequest, JsonResponse
from django.views.decorators.http import require_safe

from fetalmcg_backend import broker
from fetalmcg_backend.models import Run


@login_not_required
@require_safe
def healthz(request: HttpRequest) -> JsonResponse:
    try:
        with connection.cursor() as cursor:
            cursor.execute("SELECT 1")
        database = True
    except DatabaseError:
        database = False
    reachable = broker.waiting(Run.Queue.INGEST) is not None
    parts = {"database": database, "broker": reachable, "worker": reachable and broker.worker_answers()}
    return JsonResponse(parts, status=200 if all(parts.values()) else 503)
