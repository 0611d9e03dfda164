"""The server's state, and the user's own runs in its queues."""

from django.http import HttpRequest, HttpResponse
from django.shortcuts import render

from fetalmcg_backend.models import Run
from fetalmcg_backend.selectors.operations import status
from fetalmcg_frontend.views.lists import listed


def status_page(request: HttpRequest) -> HttpResponse:
    own = Run.objects.visible_to(request.user).filter(finished=None).select_related("session__subject", "session__site")
    page = listed(request, own.defer("manifest", "session__manifest").order_by("-status", "-queue", "created"))
    return render(request, "status.html", {"status": status(), "page": page})
