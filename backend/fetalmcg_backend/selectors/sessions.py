"""Lists of sessions and of audit events."""

from typing import Any

from django.db.models import Q, QuerySet

from fetalmcg_backend.models import AuditEvent, Role, Session, Site
from fetalmcg_backend.selectors.rights import require_role

SESSION_ORDERS = {
    "subject": "subject__code",
    "site": "site__code",
    "visit": "visit",
    "cohort": "cohort",
    "gestational_age": "gestational_age",
    "created": "created",
    "status": "latest_run__status",
}
AUDIT_ORDERS = {name: name for name in ("created", "actor", "action")}


def session_list(*, user: Any, search: str = "", status: str = "", order: str = "") -> QuerySet[Session]:
    """By default newest first; with all that a row shows and none of the bulky columns."""
    sessions = Session.objects.visible_to(user).select_related("site", "subject", "latest_run")
    if search := search.replace("\0", "").strip():
        sessions = sessions.filter(Q(subject__code__icontains=search) | Q(cohort__icontains=search))
    if status:
        sessions = sessions.filter(latest_run__status=status.replace("\0", ""))
    return _ordered(sessions, order, SESSION_ORDERS).defer("manifest", "latest_run__result", "latest_run__manifest")


def audit_trail(*, user: Any, site: Site, search: str = "", action: str = "", order: str = "") -> QuerySet[AuditEvent]:
    require_role(user=user, site=site, role=Role.MANAGER)
    events = site.audit_events.filter(**{"action": action.replace("\0", "")} if action else {})
    if search := search.replace("\0", "").strip():
        events = events.filter(Q(actor__icontains=search) | Q(target__startswith=search) | Q(detail__icontains=search))
    return _ordered(events, order, AUDIT_ORDERS)


def _ordered(rows: QuerySet[Any], order: str, columns: dict[str, str]) -> QuerySet[Any]:
    """`order` is a column's name, with a minus for descending."""
    column = columns.get(order.removeprefix("-"))
    return rows.order_by("-" * order.startswith("-") + column, "-created", "pk") if column else rows
