"""The cohort explorer. The query is in the page's address."""

from dataclasses import replace
from typing import get_args

from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import render
from rest_framework.exceptions import ValidationError

from fetalmcg.errors import InputError
from fetalmcg.norms.quantities import COVARIATES, METRICS, QUANTITIES
from fetalmcg.settings import Method
from fetalmcg_backend.api.statistics import StatisticsQuery
from fetalmcg_backend.models import Role, Site
from fetalmcg_backend.selectors.cohorts import cohorts_by_arrival, filter_choices, pool_for, statistics
from fetalmcg_backend.selectors.rights import has_role
from fetalmcg_backend.services import audit


def cohort_page(request: HttpRequest) -> HttpResponse:
    known = filter_choices(user=request.user)
    given = {"simulated": str(known["only_simulated"]).lower()} | request.GET.dict()
    try:
        query = StatisticsQuery.parse(given)
    except ValidationError as error:
        return render(request, "400.html", {"faults": error.detail}, status=400)
    audit.record_at_sites(request.user, audit.Action.VIEW, "cohort statistics", query.site)
    try:
        found = statistics(user=request.user, query=query)
    except InputError as error:
        messages.warning(request, f"Only your own sites are shown: {error.cause}.")
        found = statistics(user=request.user, query=(query := replace(query, pooled=False)))

    def named(names: list[str], everything: str) -> dict[str, str]:
        return {"": everything} | {name: name for name in names}

    menus = {
        "metric": ("Metric", {name: QUANTITIES[name].title for name in METRICS}),
        "by": ("Against", {name: QUANTITIES[name].title for name in COVARIATES}),
        "cohort": ("Cohort", named(known["cohorts"], "All")),
        "versus": ("Compare it with", named(known["cohorts"], "Nothing")),
        "simulated": ("Data", {"false": "Real", "true": "Simulated"}),
        "site": ("Site", named([site.code for site in Site.objects.visible_to(request.user)], "All of mine")),
        "method": ("Estimator", {name: name for name in get_args(Method)}),
        "quality": ("Quality", {"": "Good and moderate", "good": "Good only"}),
        "system": ("Sensor system", named(known["systems"], "All")),
        "plurality": ("Pregnancy", {"": "All", "singleton": "Singletons", "twin": "Twins"}),
        "form": ("Curve", {"": "Best by r²", "linear": "Linear", "power": "Power"}),
    }
    if len(known["models"]) > 1:
        menus["model"] = ("Model of the body", named(known["models"], "The one with most values"))
    if query.pooled or pool_for(request.user):
        menus["pooled"] = ("Other sites", {"false": "Left out", "true": "Pooled, as aggregates"})
    chosen = vars(query) | {name: str(getattr(query, name)).lower() for name in ("simulated", "pooled")}
    context = {
        "query": query,
        "menus": [
            {"name": name, "label": label, "options": options, "chosen": chosen[name]}
            for name, (label, options) in menus.items()
        ],
        "statistics": found,
        "editable": [
            s
            for s in Site.objects.visible_to(request.user)
            if has_role(user=request.user, site=s, role=Role.RESEARCHER)
        ]
        if found["left_out_by_model"]
        else [],
        "cohorts": cohorts_by_arrival(user=request.user),
        "shown": [(query.cohort, found), *([(query.versus, found["versus"])] if found["versus"] else [])],
        "metric": QUANTITIES[query.metric],
        "by": QUANTITIES[query.by],
    }
    return render(request, "cohorts/page.html", context)
