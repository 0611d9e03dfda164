"""The list of sessions."""

from django.core.paginator import Paginator
from django.http import HttpRequest, HttpResponse
from django.shortcuts import render

from fetalmcg_backend.models import Run
from fetalmcg_backend.selectors.sessions import session_list


def session_list_page(request: HttpRequest) -> HttpResponse:
    search, status = request.GET.get("search", ""), request.GET.get("status", "")
    page = Paginator(session_list(user=request.user, search=search, status=status), 30).get_page(
        request.GET.get("page")
    )
    context = {
        "page": page,
        "search": search,
        "status": status,
        "statuses": Run.Status.values,
        "busy": any(session.latest_run and session.latest_run.active for session in page),
    }
    return render(request, "session_table.html" if "HX-Request" in request.headers else "sessions.html", context)
