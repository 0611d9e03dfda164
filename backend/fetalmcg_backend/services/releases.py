"""Freeze a site's norms under a name."""

import hashlib
import json
from importlib.metadata import version
from typing import Any, get_args

from django.db import transaction

from fetalmcg.norms.cohort import cohort_statistics
from fetalmcg.norms.quantities import METRICS, QUANTITIES
from fetalmcg.settings import Method
from fetalmcg_backend.errors import ConflictError
from fetalmcg_backend.models import Observation, Release, Role, Site
from fetalmcg_backend.selectors.cohorts import Query, observations, with_model
from fetalmcg_backend.selectors.rights import require_role
from fetalmcg_backend.services import audit


@transaction.atomic
def freeze(*, user: Any, site: Site, name: str, cohort: str, simulated: bool = False) -> Release:
    require_role(user=user, site=site, role=Role.MANAGER)
    Site.objects.select_for_update(no_key=True).get(pk=site.pk)  # no recount can happen while we read
    if site.releases.filter(name=name).exists():
        raise ConflictError("The site already has a release of that name. Choose another.")
    norms, cohort = {}, cohort.lower()
    for metric in METRICS:
        for method in get_args(Method) if QUANTITIES[metric].source == "vector" else ("",):
            query = with_model([site.pk], Query(metric=metric, method=method, cohort=cohort, simulated=simulated))
            data = observations([site.pk], query)
            if len(data.x):
                fitted = cohort_statistics(data, metric, "gestational_age")
                norms[f"{metric}/{method}"] = {part: fitted[part] for part in ("n", "model", "centiles", "bins")} | {
                    "body_model": query.model,
                    "values": {"gestational_age": data.x.tolist(), "value": data.y.tolist(), "subject": data.subjects},
                }
    if not norms:
        raise ConflictError(f"No {'simulated' if simulated else 'real'} value of that cohort counts at this site yet.")
    counted = Observation.objects.filter(site=site, cohort=cohort, simulated=simulated, metrics__counts=True).distinct()
    runs = counted.exclude(run=None).values_list("run", "run__settings", "run__input_sha256", "run__code_version")
    content = json.dumps(
        {
            "format": 1,
            "name": name,
            "site": site.code,
            "cohort": cohort,
            "simulated": simulated,
            "frozen_by": user.username,
            "code_version": version("fetalmcg"),
            "runs": {
                str(run): {"settings": s, "input_sha256": digest, "code_version": v} for run, s, digest, v in runs
            },
            "imports_sha256": sorted(counted.exclude(imported=None).values_list("imported__fingerprint", flat=True)),
            "norms": norms,
        },
        sort_keys=True,
    )
    digest = hashlib.sha256(content.encode()).hexdigest()
    release = Release.objects.create(
        site=site, name=name, cohort=cohort, simulated=simulated, content=content, sha256=digest
    )
    audit.record(user, audit.Action.EDIT, release, f"frozen as “{name}”")
    return release
