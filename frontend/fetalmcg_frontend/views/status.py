"""The server's state, and the user's own runs in its queues."""

from django.http import HttpRequest, HttpResponse
from django.shortcuts import render

from fetalmcg_backend.models import Run
from fetalmcg_backend.selectors.operations import status
from fetalmcg_frontend.views.lists import listing


def status_page(request: HttpRequest) -> HttpResponse:
    own = Run.objects.visible_to(request.user).filter(finished=None).select_related("session__subject", "session__site")
    own = own.defer("manifest", "session__manifest").order_by("-status", "-queue", "created")
    texts = {"subject": "session__subject__code", "site": "session__site__code"}
    return render(request, "status.html", listing(request, own, texts, "created", "status") | {"status": status()})
