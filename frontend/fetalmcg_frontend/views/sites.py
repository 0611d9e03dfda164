"""A site's releases, imports, calibrations and tolerances."""

from typing import Any

from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render

from fetalmcg import limits
from fetalmcg.norms.earlier import Earlier, read_earlier
from fetalmcg.norms.quantities import METRICS
from fetalmcg_backend.api.fields import validated
from fetalmcg_backend.api.sites import CalibrationSerializer, ImportSerializer, ReleaseSerializer
from fetalmcg_backend.models import Membership, Site
from fetalmcg_backend.services import imports, releases, sites
from fetalmcg_frontend.forms import tolerances_form
from fetalmcg_frontend.views.refusals import told


def site_list_page(request: HttpRequest) -> HttpResponse:
    memberships = Membership.objects.filter(user=request.user.pk).select_related("site").order_by("site__code")
    return render(request, "sites/list.html", {"memberships": memberships})


def site_page(request: HttpRequest, code: str) -> HttpResponse:
    site = get_object_or_404(Site.objects.visible_to(request.user), code=code)
    if request.method == "POST":
        with told(lambda message: messages.error(request, message)):
            messages.success(request, _act(request, site))
        return redirect("site", code)
    context = {
        "site": site,
        "role": site.memberships.get(user=request.user.pk).role,
        "releases": site.releases.defer("content"),
        "tolerances": tolerances_form(None, site.tolerances),
    }
    return render(request, "sites/page.html", context)


def import_page(request: HttpRequest, code: str) -> HttpResponse:
    """A table is read and shown first. It waits in the login's session until it is confirmed."""
    site, table = get_object_or_404(Site.objects.visible_to(request.user), code=code), None
    with told(lambda message: messages.error(request, message)):
        if "confirm" in request.POST and (waiting := request.session.pop(f"import {code}", None)):
            imports.import_results(user=request.user, site=site, table=Earlier.model_validate(waiting))
            messages.success(request, f"{len(waiting['rows'])} rows were imported.")
            return redirect("site", code)
        if request.method == "POST":
            sent = validated(ImportSerializer, request.POST.dict() | request.FILES.dict())
            table = read_earlier(sent["file"].read(limits.SMALL_TEXT_BYTES + 1), sent["file"].name, sent["method"])
            request.session[f"import {code}"] = table.model_dump()
    return render(
        request, "sites/import.html", {"site": site, "table": table and table.model_dump(), "metrics": METRICS}
    )


def _act(request: HttpRequest, site: Site) -> str:
    action, by = request.POST.get("action"), dict[str, Any](user=request.user, site=site)
    if action == "freeze":
        return f"The release {releases.freeze(**by, **validated(ReleaseSerializer, request.POST))} is frozen."
    if action == "calibration":
        sent = validated(CalibrationSerializer, request.POST.dict() | request.FILES.dict())
        sites.store_calibration(
            **by, name=sent["name"], file_name=sent["file"].name, content=sent["file"].read(limits.SMALL_TEXT_BYTES + 1)
        )
        return "The calibration is stored."
    if action == "withdraw":
        imports.withdraw_import(
            user=request.user,
            batch=get_object_or_404(site.imports, fingerprint=request.POST.get("import", "").replace("\0", "")),
        )
        return "The import is withdrawn."
    typed = {name: request.POST.get(name, "").replace(",", ".") for name in tolerances_form(None, {}).fields}
    sites.set_tolerances(**by, tolerances=typed)
    return "The tolerances apply to runs from now on."
