"""Files that are sent, each with its line in the audit trail. Their names never come from a user."""

import mimetypes
from typing import Any, TypeVar

from django.db.models import Model
from django.http import FileResponse, HttpResponse
from rest_framework import viewsets

from fetalmcg_backend import storage
from fetalmcg_backend.services import audit

Row = TypeVar("Row", bound=Model)


def download(content: bytes, name: str) -> HttpResponse:
    kind = mimetypes.guess_type(name)[0] or "application/octet-stream"
    return HttpResponse(content, content_type=kind, headers={"Content-Disposition": f'attachment; filename="{name}"'})


def stored_file(stored: Any, **options: Any) -> FileResponse:
    response = FileResponse(storage.stream(str(stored)), **options)
    response.block_size = 1 << 20
    return response


class Audited(viewsets.GenericViewSet[Row]):
    """Any GET of one object is a view of it, so that a new route cannot forget the trail."""

    def get_object(self) -> Row:
        found = super().get_object()
        if self.request.method in ("GET", "HEAD"):
            audit.record(self.request.user, audit.Action.VIEW, found)
        return found

    def downloading(self, thing: Row, what: str) -> None:
        audit.record(self.request.user, audit.Action.DOWNLOAD, thing, what)
