"""The list of sessions."""

from django.http import HttpRequest, HttpResponse
from django.shortcuts import render

from fetalmcg_backend.models import Run
from fetalmcg_backend.selectors.sessions import session_list
from fetalmcg_backend.services import audit
from fetalmcg_frontend.views.lists import listed, sought


def session_list_page(request: HttpRequest) -> HttpResponse:
    audit.record_at_sites(request.user, audit.Action.VIEW, "the list of sessions")
    query = sought(request, "search", "status", "order")
    page = listed(request, session_list(user=request.user, **query))
    context = {
        **query,
        "page": page,
        "statuses": Run.Status.values,
        "busy": any(session.latest_run and session.latest_run.active for session in page),
    }
    return render(request, "session_table.html" if "HX-Request" in request.headers else "sessions.html", context)
