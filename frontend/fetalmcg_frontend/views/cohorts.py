"""A metric across a cohort. The query is in the page's address."""

from django.http import HttpRequest, HttpResponse
from django.shortcuts import render

from fetalmcg.norms.quantities import METRICS, QUANTITIES
from fetalmcg_backend.api.statistics import StatisticsQuery
from fetalmcg_backend.models import Session, Site
from fetalmcg_backend.selectors.statistics import statistics


def cohort_page(request: HttpRequest) -> HttpResponse:
    sessions = Session.objects.visible_to(request.user)
    only_simulated = not sessions.filter(simulated=False).exists() and sessions.exists()
    form = StatisticsQuery(data={"simulated": only_simulated} | request.GET.dict())
    if not form.is_valid():
        return render(request, "400.html", {"faults": form.errors}, status=400)
    query = form.validated_data
    context = {
        "query": query,
        "statistics": statistics(user=request.user, **query),
        "metric": QUANTITIES[query["metric"]],
        "by": QUANTITIES[query["by"]],
        "metrics": {name: QUANTITIES[name] for name in METRICS},
        "methods": form.fields["method"].choices,  # type: ignore[attr-defined]
        "sites": Site.objects.visible_to(request.user),
        "cohorts": sessions.exclude(cohort="").order_by("cohort").values_list("cohort", flat=True).distinct(),
    }
    return render(request, "cohorts.html", context)
