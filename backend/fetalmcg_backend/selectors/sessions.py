"""Lists of sessions."""

from typing import Any

from django.db.models import Q, QuerySet

from fetalmcg_backend.models import Session


def session_list(*, user: Any, search: str = "", status: str = "") -> QuerySet[Session]:
    """Newest first, with all that a row shows and none of the bulky columns."""
    sessions = Session.objects.visible_to(user).select_related("site", "subject", "latest_run")
    if search := search.replace("\0", "").strip():
        sessions = sessions.filter(Q(subject__code__icontains=search) | Q(cohort__icontains=search))
    if status:
        sessions = sessions.filter(latest_run__status=status.replace("\0", ""))
    return sessions.defer("manifest", "latest_run__result", "latest_run__manifest")
