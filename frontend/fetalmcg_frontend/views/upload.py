"""The upload form."""

import json
from typing import IO, Any

from django.contrib import messages
from django.http import HttpRequest, HttpResponse, JsonResponse
from django.shortcuts import redirect, render
from django.urls import reverse

from fetalmcg.io.age import format_age, parse_age
from fetalmcg.io.formats import SUPPORTED
from fetalmcg_backend.models import Calibration, Role, Site
from fetalmcg_backend.services import uploads
from fetalmcg_backend.services.accounts import DEMO_SITE
from fetalmcg_frontend.forms import UploadForm
from fetalmcg_frontend.views.refusals import told


def upload_page(request: HttpRequest) -> HttpResponse:
    codes = Site.objects.visible_to(request.user, Role.RESEARCHER).values_list("code", flat=True)
    sites = sorted(codes, key=lambda code: code == DEMO_SITE)
    stored = Calibration.objects.filter(site__code__in=sites).values_list("name", flat=True).distinct()
    form = UploadForm(request.POST if request.method == "POST" else None, sites=sites, calibrations=list(stored))
    scripted = request.headers.get("Accept") == "application/json"
    if form.is_bound and not request.FILES.getlist("files"):
        form.add_error(None, "Choose the session's zip, folder or files.")
    if form.is_valid():
        with told(lambda message: form.add_error(None, message)):
            site = uploads.upload_site(user=request.user, code=form.cleaned_data["site"])
            session, new = uploads.upload_session(
                user=request.user,
                site=site,
                files=_files(request),
                given=form.entries(),
                choices={},
                confirmed=form.cleaned_data["confirmed"],
            )
            if not new:
                messages.info(request, "This session had been uploaded before. Here it is.")
            address = reverse("report", args=[session.id])
            return JsonResponse({"address": address}) if scripted else redirect(address)
    if scripted:  # the page stays, and with it the files that were chosen
        faults = [
            f"{form[name].label}: {text}" if name in form.fields else text
            for name, texts in form.errors.items()
            for text in texts
        ]
        return JsonResponse({"faults": faults, "question": any(" is usual. " in fault for fault in faults)})
    return render(request, "upload.html", {"form": form, "sites": sites, "formats": SUPPORTED})


def age_preview(request: HttpRequest) -> HttpResponse:
    """How a typed gestational age is being read."""
    try:
        weeks = parse_age(typed) if (typed := request.GET.get("gestational_age", "").strip()) else None
    except ValueError as error:
        return render(request, "age_preview.html", {"error": error})
    whole, days = format_age(weeks).split("+") if weeks else (None, None)
    return render(request, "age_preview.html", {"weeks": whole, "days": days})


def _files(request: HttpRequest) -> list[tuple[str, IO[bytes]]]:
    """Django drops the folders from files' names, so the page's script sends the paths beside them."""
    files: list[Any] = request.FILES.getlist("files")
    try:
        paths = [str(path) for path in json.loads(request.POST.get("paths", ""))]
    except (ValueError, TypeError):
        paths = []
    names = paths if len(paths) == len(files) else [file.name for file in files]
    return [(name, file.file) for name, file in zip(names, files, strict=True)]
