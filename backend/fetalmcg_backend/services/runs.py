"""A run's life. Each step is one conditional update, so a message delivered twice, or a worker that comes back
from the dead, changes nothing."""

import json
from datetime import timedelta
from typing import Any
from uuid import UUID

from django.core.files.base import ContentFile
from django.db import transaction
from django.db.models import F, Q, QuerySet
from django.db.models.functions import Now

from fetalmcg.result import Result
from fetalmcg.settings import Settings
from fetalmcg_backend import broker
from fetalmcg_backend.errors import ConflictError
from fetalmcg_backend.models import Outcome, Role, Run, Session, Site
from fetalmcg_backend.services.accounts import require_role
from fetalmcg_backend.services.metrics import outcome_of, store_metrics, summary_of

ATTEMPTS = 3
HEARTBEAT_S = 3
STALE = timedelta(seconds=30)


@transaction.atomic
def rerun(*, user: Any, session: Session, choices: dict[str, Any]) -> Run:
    """Analyse again with other settings. Earlier runs are kept."""
    require_role(user=user, site=session.site, role=Role.RESEARCHER)
    session = Session.objects.select_for_update(no_key=True).get(pk=session.pk)
    if session.runs.filter(finished=None).exists():
        raise ConflictError("This session is being analysed. Wait until that run ends.")
    return queue_run(session=session, choices=choices)


def reusable_choices(session: Session) -> dict[str, Any]:
    """The newest run's settings, but for the tolerances, which are the site's present ones."""
    return {
        name: value
        for name, value in (session.latest_run.settings if session.latest_run else {}).items()
        if name != "tolerances"
    }


def queue_run(*, session: Session, choices: dict[str, Any], queue: Run.Queue = Run.Queue.INGEST) -> Run:
    """Call inside a transaction: the message goes only once the row is committed."""
    settings = Settings.model_validate({"tolerances": session.site.tolerances} | choices)
    run = Run.objects.create(
        session=session,
        settings=settings.model_dump(mode="json"),
        manifest=session.manifest,
        input_sha256=session.archive_sha256,
        queue=queue,
    )
    session.latest_run = run
    session.save(update_fields=["latest_run"])
    transaction.on_commit(lambda: _send(run), robust=True)
    return run


def claim(*, run_id: UUID | str) -> Run | None:
    """The run, if it was waiting and this caller is the one that got it."""
    with transaction.atomic():
        taken = Run.objects.filter(pk=run_id, status=Run.Status.QUEUED).update(
            status=Run.Status.RUNNING, stage="", attempts=F("attempts") + 1, started=Now(), heartbeat=Now()
        )
        return Run.objects.select_related("session").get(pk=run_id) if taken else None


def beat(*, run: Run, stage: str) -> bool:
    """Show that the worker is alive. False means that the run is no longer its to finish."""
    name, _, percent = stage.partition(" ")
    return bool(_held(run).update(heartbeat=Now(), stage=name, stage_percent=int(percent) if percent else None))


def succeed(*, run: Run, result: Result) -> None:
    content = ContentFile(json.dumps(result.evidence, allow_nan=False).encode())
    run.evidence.save(f"sessions/{run.session_id}/runs/{run.id}/evidence.json", content, save=False)
    with transaction.atomic():
        Site.objects.select_for_update(no_key=True).get(pk=run.session.site_id)  # always the first lock taken
        held = _held(run).update(
            status=Run.Status.SUCCEEDED,
            stage="",
            finished=Now(),
            result=result.to_dict(),
            summary=summary_of(result),
            outcome=outcome_of(result),
            evidence=run.evidence.name,
            code_version=result.version,
        )
        if held:
            store_metrics(run=run, result=result)
    if not held:
        run.evidence.delete(save=False)


def fail(*, run: Run, reason: str) -> None:
    """For faults that another attempt would only repeat."""
    printable = reason.replace("\0", "").encode(errors="replace").decode()
    if _held(run).update(status=Run.Status.FAILED, finished=Now(), error=printable, outcome=Outcome.FAILED):
        Session.objects.filter(runs=run.pk, outcome=Outcome.PENDING).update(outcome=Outcome.FAILED)
        Site.objects.filter(sessions__runs=run.pk).update(norms_version=F("norms_version") + 1)


def interrupt(*, run: Run, reason: str) -> None:
    """The attempt died. Queue another, or fail visibly after the last."""
    if run.attempts >= ATTEMPTS:
        fail(run=run, reason=f"The analysis was interrupted {ATTEMPTS} times: {reason}. Tell the server's operator.")
    elif _held(run).update(status=Run.Status.QUEUED, stage="", sent=None):
        _send(run)


def release(*, run: Run) -> None:
    """The worker was asked to stop. That is no fault of the run's, so it costs no attempt."""
    _held(run).update(status=Run.Status.QUEUED, stage="", sent=None, attempts=F("attempts") - 1)


def sweep() -> None:
    """Take back the runs of dead workers, and send those whose message never left or was lost."""
    unfinished = Run.objects.filter(finished=None).only("attempts", "queue").order_by("created")
    for run in unfinished.filter(status=Run.Status.RUNNING, heartbeat__lt=Now() - STALE):
        interrupt(run=run, reason="its worker stopped answering")
    for queue in Run.Queue:
        # While a queue holds messages, an old one may simply be waiting its turn.
        lost = Q(sent__lt=Now() - STALE) if broker.waiting(queue) == 0 else Q(pk=None)
        for run in unfinished.filter(Q(sent=None) | lost, status=Run.Status.QUEUED, queue=queue)[:500]:
            if not _send(run):
                return


def _held(run: Run) -> QuerySet[Run]:
    return Run.objects.filter(pk=run.pk, status=Run.Status.RUNNING, attempts=run.attempts)


def _send(run: Run) -> bool:
    if taken := broker.send(broker.ANALYZE, str(run.id), queue=run.queue):
        Run.objects.filter(pk=run.pk).update(sent=Now())
    return taken
