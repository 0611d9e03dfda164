"""Files that are made on request. Their names never come from a user."""

import mimetypes

from django.http import HttpResponse


def download(content: bytes, name: str) -> HttpResponse:
    kind = mimetypes.guess_type(name)[0] or "application/octet-stream"
    return HttpResponse(content, content_type=kind, headers={"Content-Disposition": f'attachment; filename="{name}"'})
