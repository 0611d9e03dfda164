"""Cohort statistics over what a user may see."""

from typing import Any

import numpy as np

from fetalmcg.norms.cohort import Observations, cohort_statistics
from fetalmcg.norms.quantities import QUANTITIES
from fetalmcg_backend.models import Metric


def statistics(
    *, user: Any, metric: str, by: str, method: str, simulated: bool, cohort: str = "", site: str = ""
) -> dict[str, Any]:
    """Simulated and real sessions never mix, and neither do methods."""
    method = method if QUANTITIES[metric].source == "vector" else ""
    metrics = Metric.objects.visible_to(user).filter(
        name=metric, method=method, counts=True, fetus__session__simulated=simulated
    )
    if cohort:
        metrics = metrics.filter(fetus__session__cohort=cohort.lower())
    if site:
        metrics = metrics.filter(fetus__session__site__code__iexact=site)
    columns = ("gestational_age", "site__code", "subject__code", "id", "cohort")
    rows = list(
        metrics.order_by("pk").values_list("value", "fetus__label", *(f"fetus__session__{name}" for name in columns))
    )
    weeks = np.array([row[2] for row in rows], float)
    observations = Observations(
        x=weeks,
        y=np.array([row[0] for row in rows], float),
        weeks=weeks,
        subjects=[f"{row[3]}/{row[4]}" for row in rows],
        sources=[{"session": str(row[5]), "fetus": row[1], "cohort": row[6]} for row in rows],
    )
    return cohort_statistics(observations, metric, by) | {"method": method or None, "simulated": simulated}
