"""Deleting a session, and erasing a subject who has withdrawn her consent."""

from datetime import timedelta
from typing import Any

from django.core.cache import cache
from django.db import transaction
from django.db.models import F

from fetalmcg_backend.models import Role, Session, Site, Stream, Subject, Withdrawal
from fetalmcg_backend.selectors.rights import require_role
from fetalmcg_backend.services import audit, leftovers, streams
from fetalmcg_backend.services.metrics import recount


@transaction.atomic
def erase_subject(*, user: Any, subject: Subject) -> int:
    """Her sessions, files, runs and imported rows. Returns how many frozen releases hold her values, and are marked."""
    require_role(user=user, site=subject.site, role=Role.MANAGER)
    Site.objects.filter(pk=subject.site_id).update(norms_version=F("norms_version") + 1)
    releases = subject.site.releases.filter(content__contains=f'"{subject.pk}"').only("pk")
    marks = Withdrawal.objects.bulk_create(Withdrawal(release=release) for release in releases)
    for session in subject.sessions.all():
        _discard(user, session)
    for stream in Stream.objects.filter(site=subject.site, subject__iexact=subject.code, session=None):
        streams.discard(user=user, stream=stream)
    audit.record(user, audit.Action.DELETE, subject, f"erased; {len(marks)} frozen releases marked")
    subject.delete()
    cache.clear()  # of statistics and previews, which list her
    return len(marks)


@transaction.atomic
def delete_session(*, user: Any, session: Session) -> None:
    """For one that was uploaded by mistake. With her last session and row, the subject goes too."""
    require_role(user=user, site=session.site, role=Role.MANAGER)
    Site.objects.select_for_update(no_key=True).get(pk=session.site_id)
    subject = session.subject
    live = Stream.objects.filter(site=session.site, subject__iexact=subject.code, session=None)
    if subject.sessions.count() == 1 and not (subject.observations.filter(run=None).exists() or live.exists()):
        erase_subject(user=user, subject=subject)
        return
    _discard(user, session)
    session.delete()
    recount(visit=session)
    cache.clear()


def _discard(user: Any, session: Session) -> None:
    folders = f"sessions/{session.id}", f"staging/{session.id}"
    leftovers.discard(*folders)
    leftovers.discard(*folders, after=timedelta(minutes=10))  # a worker may be writing there this moment
    audit.record(user, audit.Action.DELETE, session)
