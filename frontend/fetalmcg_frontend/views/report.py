"""A session's page: its run's progress, failure or report."""

from collections import Counter
from typing import Any
from uuid import UUID

from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.views.decorators.http import require_POST
from django_htmx.http import HttpResponseClientRefresh

from fetalmcg.settings import STAGES
from fetalmcg_backend.models import Role, Session
from fetalmcg_backend.services import runs
from fetalmcg_frontend.forms import RerunForm
from fetalmcg_frontend.views.refusals import told


def report_page(request: HttpRequest, session_id: UUID, run_id: UUID | None = None) -> HttpResponse:
    session = get_object_or_404(Session.objects.visible_to(request.user), pk=session_id)
    run = get_object_or_404(session.runs, pk=run_id or session.latest_run_id)
    if "HX-Request" in request.headers:
        return (
            render(request, "report/progress.html", {"run": run, "stages": STAGES})
            if run.active
            else HttpResponseClientRefresh()
        )
    result = run.result or {}
    context = {
        "session": session,
        "run": run,
        "stages": STAGES,
        "result": result,
        "fetuses": [_for_page(fetus) for fetus in result.get("fetuses", ())],
        "history": session.runs.defer("result", "manifest"),
        "may_edit": Session.objects.visible_to(request.user, Role.RESEARCHER).filter(pk=session.pk).exists(),
        "rerun_form": RerunForm.showing(run.settings),
    }
    return render(request, "report/page.html", context)


@require_POST
def rerun(request: HttpRequest, session_id: UUID) -> HttpResponse:
    session = get_object_or_404(Session.objects.visible_to(request.user), pk=session_id)
    form = RerunForm(request.POST)
    if form.is_valid():
        # What the form does not show is kept, except the tolerances, which are the site's present ones.
        kept = {
            name: value
            for name, value in (session.latest_run.settings if session.latest_run else {}).items()
            if name != "tolerances"
        }
        with told(lambda message: messages.error(request, message)):
            runs.rerun(user=request.user, session=session, choices=kept | form.choices())
    for name, texts in form.errors.items():
        messages.error(request, f"{form[name].label}: {texts[0]}")
    return redirect("report", session.id)


def _for_page(fetus: dict[str, Any]) -> dict[str, Any]:
    """Postgres does not keep the order of a JSON object's keys, so what the page lists is ordered here."""
    spectrum, vector = fetus["spectrum"], fetus["vector"]
    spectrum["power_ms2"] = dict(sorted(spectrum["power_ms2"].items(), key=lambda band: spectrum["bands_hz"][band[0]]))
    if vector:
        vector["error_shares"] = dict(sorted(vector["error_shares"].items(), key=lambda share: -share[1]))
        vector["by_method"] = dict(sorted(vector["by_method"].items()))
    return fetus | {"event_counts": dict(Counter(event["kind"] for event in fetus["events"]))}
