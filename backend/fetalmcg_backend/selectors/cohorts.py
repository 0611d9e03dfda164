"""Cohort statistics over what a user may see. Simulated and real data never mix, nor do estimators or models."""

import hashlib
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from django.core.cache import cache
from django.db.models import CharField, Count, Exists, Min, Q, QuerySet
from django.db.models.functions import Cast

from fetalmcg.errors import InputError
from fetalmcg.norms import pooling, published
from fetalmcg.norms.cohort import Observations, cohort_statistics
from fetalmcg.norms.comparison import compare, group_differences
from fetalmcg.norms.curves import Form
from fetalmcg.norms.quantities import QUANTITIES
from fetalmcg_backend.models import Metric, Observation, Outcome, Session, Site

Answer = TypeVar("Answer")
_ABOUT = {
    "subject": "subject__code",
    "site": "site__code",
    "fetus": "fetus",
    "visit": "visit",
    "cohort": "cohort",
    "system": "system",
    "twin": "twin",
}


@dataclass(frozen=True)
class Query:
    metric: str = "peak_nAm"
    by: str = "gestational_age"
    method: str = "anchored"
    simulated: bool = False
    cohort: str = ""
    versus: str = ""
    site: str = ""
    system: str = ""
    plurality: str = ""  # "singleton" or "twin"
    quality: str = ""  # "good" leaves out the moderate
    min_weeks: float | None = None
    max_weeks: float | None = None
    form: Form | None = None
    pooled: bool = False  # with the aggregates of other sites that have opted in
    model: str = ""  # of the body, for a metric of the vector; by default the one that has most values

    def visits(self, prefix: str = "") -> Q:
        """The filter on what sessions and observations both record."""
        given = {
            "cohort": self.cohort.lower(),
            "gestational_age__gte": self.min_weeks,
            "gestational_age__lte": self.max_weeks,
        }
        return Q(
            **{prefix + name: value for name, value in given.items() if value}, **{f"{prefix}simulated": self.simulated}
        )


def remembered(user: Any, site: str, about: object, compute: Callable[[list[int]], Answer]) -> Answer:
    """`compute(site ids)`, kept until the norms of one of those sites change."""
    sites = Site.objects.visible_to(user)
    versions = list((sites.filter(code__iexact=site) if site else sites).values_list("pk", "norms_version"))
    key = hashlib.sha256(repr((about, versions)).encode()).hexdigest()
    if (answer := cache.get(key)) is None:
        cache.set(key, answer := compute([pk for pk, _ in versions]))
    return answer


def pool_for(user: Any, site: str = "") -> list[tuple[int, int]]:
    """The id and version of each other site that has opted in."""
    own = Site.objects.visible_to(user)
    others = Site.objects.filter(Exists(own), pooled=True).exclude(pk__in=own)
    return list((others.filter(code__iexact=site) if site else others).values_list("pk", "norms_version"))


def with_pool(sites: list[int], pool: list[tuple[int, int]], query: Query) -> Observations:
    query = with_model([*sites, *(pk for pk, _ in pool)], query)
    own = observations(sites, query)
    return pooling.pooled(own, observations([pk for pk, _ in pool], query)) if pool else own


def models_of(sites: list[int], query: Query) -> dict[str, int]:
    """How many values each model of the body has, most first. Imported values state none, and come under ""."""
    if QUANTITIES[query.metric].source != "vector":
        return {}
    metrics = _counted(sites, query).filter(name=query.metric, method=query.method)
    return dict(metrics.values_list("model").annotate(count=Count("pk")).order_by("-count", "-model"))


def with_model(sites: list[int], query: Query) -> Query:
    return query if query.model else replace(query, model=next(filter(None, models_of(sites, query)), ""))


def _counted(sites: list[int], query: Query) -> QuerySet[Metric]:
    counted = Metric.objects.filter(query.visits("observation__"), counts=True, observation__site__in=sites)
    if query.system:
        counted = counted.filter(observation__system=query.system)
    if query.plurality:
        counted = counted.filter(observation__twin=query.plurality == "twin")
    return counted


def observations(sites: list[int], query: Query) -> Observations:
    counted, method = _counted(sites, query), query.method if QUANTITIES[query.metric].source == "vector" else ""
    metrics = counted.filter(name=query.metric, method=method, model__in=["", with_model(sites, query).model])
    if query.quality:
        metrics = metrics.filter(quality=query.quality)
    identities = [Cast(f"observation__{name}", CharField()) for name in ("subject", "run__session")]
    columns: list[Any] = [
        "observation",
        "value",
        "observation__gestational_age",
        *identities,
        "quality",
        *(f"observation__{c}" for c in _ABOUT.values()),
    ]
    rows = list(metrics.order_by("observation").values_list(*columns))
    sizes = (
        dict(counted.filter(name=query.by).values_list("observation", "value"))
        if query.by != "gestational_age"
        else None
    )
    rows = [row for row in rows if sizes is None or row[0] in sizes]
    return Observations(
        x=np.array([row[2] if sizes is None else sizes[row[0]] for row in rows], float),
        y=np.array([row[1] for row in rows], float),
        weeks=np.array([row[2] for row in rows], float),
        subjects=[row[3] for row in rows],
        sources=[
            dict(zip(("subject_id", "session", "quality", *_ABOUT), row[3:], strict=True), imported=row[4] is None)
            for row in rows
        ],
    )


def statistics(*, user: Any, query: Query) -> dict[str, Any]:
    narrowed = query.by != "gestational_age" or query.system or query.plurality or query.quality or query.model
    if query.pooled and (narrowed or query.min_weeks or query.max_weeks):
        cause = (
            "pooled norms are by gestational age, cohort and site only, since finer filters could single out a subject"
        )
        raise InputError("pooled", cause, "Clear the other filters, or use your own sites' data.")
    pool = pool_for(user, query.site) if query.pooled else []

    def described(data: Observations) -> dict[str, Any]:
        answer = cohort_statistics(data, query.metric, query.by, query.form)
        if query.pooled:
            answer |= {name: pooling.on_whole_weeks(answer[name]) for name in ("curve", "centiles")}
            answer["notes"].append(
                f"{0 if data.withheld is None else data.withheld.sum()} of the values are from other sites, and have "
                f"no points. Their groups of under {pooling.SMALLEST_GROUP} subjects are withheld."
            )
        return answer

    def compute(sites: list[int]) -> dict[str, Any]:
        # Both cohorts of a comparison get one model.
        chosen, models = with_model([*sites, *(pk for pk, _ in pool)], query), Counter(models_of(sites, query))
        data = with_pool(sites, pool, chosen)
        answer = described(data) | {
            "body_model": chosen.model or None,
            "method": query.method if QUANTITIES[query.metric].source == "vector" else None,
            "simulated": query.simulated,
            "differences": {
                group: group_differences(data, [s[group] for s in data.sources]) for group in ("site", "system")
            },
            "reference": published.for_metric(query.metric),
            "attrition": _attrition(sites, query),
            "versus": None,
        }
        if query.versus and query.cohort and query.versus.lower() != query.cohort.lower():
            other = with_pool(sites, pool, replace(chosen, cohort=query.versus))
            models.update(models_of(sites, replace(query, cohort=query.versus)))
            answer["versus"] = described(other) | {"comparison": compare(data, other)}
        unstated = models.pop("", 0)
        answer["left_out_by_model"] = {name: count for name, count in models.items() if name != chosen.model}
        answer["unstated_model"] = unstated if models else 0
        return answer

    return remembered(user, query.site, (query, pool), compute)


def filter_choices(*, user: Any) -> dict[str, Any]:
    def compute(sites: list[int]) -> dict[str, Any]:
        found = list(Observation.objects.filter(site__in=sites).values_list("cohort", "system", "simulated").distinct())
        cohorts, systems = (sorted({row[k] for row in found} - {""}) for k in (0, 1))
        counted = Metric.objects.filter(observation__site__in=sites, counts=True, name="peak_nAm").exclude(model="")
        models = sorted(counted.values_list("model", flat=True).distinct())
        return {
            "cohorts": cohorts,
            "systems": systems,
            "models": models,
            "only_simulated": {row[2] for row in found} == {True},
        }

    return remembered(user, "", "menus", compute)


def cohorts_by_arrival(*, user: Any) -> list[str]:
    def compute(sites: list[int]) -> list[str]:
        firsts = Observation.objects.filter(site__in=sites).values_list("cohort").annotate(first=Min("pk"))
        return [name for name, _ in firsts.order_by("first")]

    return remembered(user, "", "arrivals", compute)


def _attrition(sites: list[int], query: Query) -> list[dict[str, Any]]:
    counts = dict(
        Session.objects.filter(query.visits(), site__in=sites).order_by().values_list("outcome").annotate(Count("pk"))
    )
    rows = [
        {"outcome": outcome.value, "title": outcome.label, "sessions": counts.get(outcome, 0)} for outcome in Outcome
    ]
    return [{"outcome": "uploaded", "title": "Uploaded", "sessions": sum(counts.values())}, *rows]
