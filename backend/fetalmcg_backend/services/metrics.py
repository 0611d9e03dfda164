"""From a result to rows of the normative database."""

from collections.abc import Iterator
from typing import Any

from django.db.models import F

from fetalmcg.norms.quantities import QUANTITIES
from fetalmcg.result import FetusResult, Result
from fetalmcg_backend.models import Fetus, Metric, Run, Session, Subject

LEAST_SIGNAL_QUALITY = 0.6


def store_metrics(*, run: Run, result: Result) -> None:
    for found in result.fetuses:
        fetus, _ = Fetus.objects.get_or_create(session=run.session, label=found.label)
        Metric.objects.bulk_create(
            Metric(run=run, fetus=fetus, name=name, method=method, value=value, passed=passed)
            for name, method, value, passed in _values(found)
            if value is not None
        )
    choose_run(session=run.session)


def choose_run(*, session: Session) -> None:
    """One run counts for a visit, however often it was uploaded or analysed: the newest, a sphere's last of all."""
    Subject.objects.select_for_update(no_key=True).get(pk=session.subject_id)
    runs = Run.objects.filter(
        session__subject=session.subject_id,
        session__visit=session.visit,
        session__gestational_age=session.gestational_age,
        session__simulated=session.simulated,
        status=Run.Status.SUCCEEDED,
    ).only("pk")
    chosen = runs.exclude(settings__conductor="sphere").first() or runs.first()
    Metric.objects.filter(run__in=runs, counts=True).update(counts=False)
    Metric.objects.filter(run=chosen).update(counts=F("passed"))


def summary_of(result: Result) -> list[dict[str, Any]]:
    return [
        {
            "label": fetus.label,
            "heart_rate_bpm": fetus.heart_rate_bpm,
            "peak_nAm": fetus.vector and fetus.vector.peak_nAm,
            "quality": fetus.vector and fetus.vector.quality,
        }
        for fetus in result.fetuses
    ]


def _values(fetus: FetusResult) -> Iterator[tuple[str, str, float | None, bool]]:
    clear = fetus.signal_quality >= LEAST_SIGNAL_QUALITY
    for name, quantity in QUANTITIES.items():
        if quantity.source in ("rhythm", "intervals"):
            yield name, "", getattr(fetus if quantity.source == "rhythm" else fetus.intervals, name), clear
        elif quantity.source == "vector" and fetus.vector:
            for method, metrics in fetus.vector.by_method.items():
                yield (
                    name,
                    method,
                    getattr(metrics, name),
                    metrics.quality != "poor" and fetus.vector.conductor != "sphere",
                )
