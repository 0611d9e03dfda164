"""The landmark editor, with the form of sizes."""

from uuid import UUID

from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, render

from fetalmcg.anatomy import biometry
from fetalmcg.session.manifest import Landmarks, MMode
from fetalmcg_backend.models import Role, Session
from fetalmcg_backend.selectors.rights import has_role
from fetalmcg_backend.services import audit
from fetalmcg_backend.services.files import scan_key
from fetalmcg_frontend.forms import TITLES


def anatomy_page(request: HttpRequest, session_id: UUID) -> HttpResponse:
    session = get_object_or_404(Session.objects.visible_to(request.user), pk=session_id)
    audit.record(request.user, audit.Action.VIEW, session)
    usual, revisions = biometry.usual_mm(session.gestational_age), list(session.revisions.select_related("author")[:30])
    context = {
        "session": session,
        "has_images": bool(scan_key(session.manifest)),
        "may_edit": has_role(user=request.user, site=session.site, role=Role.RESEARCHER),
        "revisions": revisions,
        "given": {
            "versions": {revision.number: revision.manifest for revision in revisions},
            "manifest": session.manifest,
            "landmarks": {name: TITLES.get(name, name.capitalize()) for name in Landmarks.model_fields},
            "sizes": [
                {
                    "name": name,
                    "title": title,
                    "usual": f"{usual[name]:.3g}",
                    "group": "m_mode_mm" if name in MMode.model_fields else "biometry_mm",
                }
                for name, title in biometry.TITLES.items()
            ],
        },
    }
    return render(request, "anatomy.html", context)
