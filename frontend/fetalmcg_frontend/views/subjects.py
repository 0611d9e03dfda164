"""A mother's visits, drawn across the centiles, with her loops side by side."""

from uuid import UUID

from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.urls import reverse
from django.views.decorators.http import require_POST

from fetalmcg.errors import InputError
from fetalmcg.norms import published
from fetalmcg.norms.pooling import on_whole_weeks
from fetalmcg.norms.quantities import QUANTITIES
from fetalmcg.settings import Settings
from fetalmcg_backend.models import Metric, Role, Subject
from fetalmcg_backend.selectors.rights import has_role
from fetalmcg_backend.selectors.scores import norms_for
from fetalmcg_backend.services import audit, erasure
from fetalmcg_frontend.views.refusals import flashed

_CHARTED = ("peak_nAm", "qrs_ms", "integral_nAm_s", "heart_rate_bpm")


def subject_page(request: HttpRequest, subject_id: UUID) -> HttpResponse:
    subject = get_object_or_404(Subject.objects.visible_to(request.user), pk=subject_id)
    audit.record(request.user, audit.Action.VIEW, subject)
    simulated = (
        not subject.observations.filter(simulated=False).exists() and subject.sessions.filter(simulated=True).exists()
    )
    counted = Metric.objects.filter(
        observation__subject=subject, observation__simulated=simulated, counts=True, name__in=_CHARTED
    )
    methods = sorted(set(counted.exclude(method="").values_list("method", flat=True))) or [Settings().method]
    method = request.GET["method"] if request.GET.get("method") in methods else methods[0]
    values = list(
        counted.filter(method__in=("", method)).select_related("observation").order_by("observation__gestational_age")
    )
    norms = norms_for(user=request.user, subject=subject, simulated=simulated, choice=request.GET.get("norms", ""))
    charts, shown = [], on_whole_weeks if norms.pooled else lambda table: table
    for name in _CHARTED:
        centiles = norms.without(subject, name, method)[0]
        points = [
            {"x": m.observation.gestational_age, "y": m.value, "fetus": m.observation.fetus}
            for m in values
            if m.name == name
        ]
        chart = {"label": QUANTITIES[name].label, "points": points, "centiles": centiles and shown(centiles.table())}
        charts += [chart | {"reference": published.for_metric(name)[:1]}] if points else []
    sessions = subject.sessions.order_by("gestational_age").select_related("counted_run", "latest_run")
    loops = [
        {
            "age": session.age,
            "fetus": fetus["label"],
            "evidence": reverse("api:run-evidence", args=[session.counted_run_id]),
        }
        for session in sessions
        for fetus in (session.counted_run.summary if session.counted_run and session.outcome == "included" else ())
        if fetus["peak_nAm"]
    ]
    context = {
        "subject": subject,
        "simulated": simulated,
        "sessions": sessions,
        "imported": subject.observations.exclude(imported=None).count(),
        "norms": norms,
        "manages": has_role(user=request.user, site=subject.site, role=Role.MANAGER),
        "method": method,
        "methods": methods,
        "figures": {"charts": charts, "loops": loops},
    }
    return render(request, "subject.html", context)


@require_POST
def erase(request: HttpRequest, subject_id: UUID) -> HttpResponse:
    subject = get_object_or_404(Subject.objects.visible_to(request.user), pk=subject_id)
    with flashed(request):
        require_typed_code(request, subject)
        marked = erasure.erase_subject(user=request.user, subject=subject)
        messages.success(
            request, f"The subject is erased. Frozen releases marked: {marked}. Older backups still hold her."
        )
        return redirect("sessions")
    return redirect("subject", subject_id)


def require_typed_code(request: HttpRequest, subject: Subject) -> None:
    if request.POST.get("code", "").strip().casefold() != subject.code.casefold():
        raise InputError("Subject code", "that is not hers, so nothing was deleted", "Type it as it is shown.")
