"""The live monitor's pages."""

from uuid import UUID

from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render

from fetalmcg_backend.models import Role, Stream
from fetalmcg_backend.selectors.rights import has_role
from fetalmcg_backend.services import streams
from fetalmcg_frontend.views.lists import listing
from fetalmcg_frontend.views.refusals import flashed


def stream_list_page(request: HttpRequest) -> HttpResponse:
    live = (
        Stream.objects.visible_to(request.user).filter(session=None).select_related("site").defer("header", "tracker")
    )
    context = listing(request, live, {"subject": "subject", "site": "site__code"}, "created")
    return render(request, "live/list.html", context | {"address": request.build_absolute_uri("/").rstrip("/")})


def stream_page(request: HttpRequest, stream_id: UUID) -> HttpResponse:
    stream = get_object_or_404(Stream.objects.visible_to(request.user).defer("header", "tracker"), pk=stream_id)
    if request.method == "POST":
        with flashed(request):
            return redirect("report", streams.end(user=request.user, stream=stream).id)
        return redirect("streams")
    may_end = has_role(user=request.user, site=stream.site, role=Role.RESEARCHER)
    return render(request, "live/page.html", {"stream": stream, "may_end": may_end})
