"""The audit trail. A write's event is part of its transaction; a read's is written before anything is sent."""

from datetime import timedelta
from typing import Any

from django.db.models import Model
from django.db.models.functions import Now

from fetalmcg_backend.models import AuditEvent, Run, Site

Action = AuditEvent.Action
SAME_LOOK = timedelta(minutes=5)  # pages and clients that wait for a run ask every second


def record(user: Any, action: Action, thing: Any, detail: str = "") -> None:
    """`user` is None for what the server does by itself."""
    site = thing.pk if isinstance(thing, Site) else (thing.session if isinstance(thing, Run) else thing).site_id
    fields = _fields(user, action, thing, detail) | {"site_id": site}
    if not (action == Action.VIEW and _recent().filter(**fields).exists()):
        AuditEvent.objects.create(**fields)


def record_at_sites(user: Any, action: Action, detail: str, code: str = "") -> None:
    """For a list or a cohort, which draws on every site of the user's, or on the one named."""
    sites = Site.objects.visible_to(user).filter(**{"code__iexact": code} if code else {})
    if action == Action.VIEW:
        sites = sites.exclude(pk__in=_recent().filter(actor=user.username, action=action, detail=detail).values("site"))
    AuditEvent.objects.bulk_create(AuditEvent(site=site, **_fields(user, action, site, detail)) for site in sites)


def _fields(user: Any, action: Action, thing: Model, detail: str) -> dict[str, Any]:
    return {
        "actor": user.username if user else "",
        "action": action,
        "kind": thing._meta.model_name,
        "target": thing.code if isinstance(thing, Site) else str(thing.pk),
        "detail": detail[:300],
    }


def _recent() -> Any:
    return AuditEvent.objects.filter(created__gt=Now() - SAME_LOOK)
