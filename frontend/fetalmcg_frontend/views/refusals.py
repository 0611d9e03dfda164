"""Show a service's refusal on the page, in the words that the API would use."""

import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

from django.contrib import messages
from django.db import InterfaceError, OperationalError
from django.http import HttpRequest, HttpResponse, JsonResponse
from django.template.loader import render_to_string
from rest_framework.exceptions import ValidationError

from fetalmcg.errors import is_full_disk
from fetalmcg_backend.api.errors import refusal
from fetalmcg_backend.storage import StorageError


@contextmanager
def told(tell: Callable[[str], None]) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if isinstance(error, ValidationError) and isinstance(error.detail, dict):
            tell(" ".join(f"{name}: {texts[0]}" for name, texts in error.detail.items()))  # type: ignore[index]
        elif refused := refusal(error):
            tell(refused[1])
        else:
            raise


def flashed(request: HttpRequest) -> AbstractContextManager[None]:
    """At the top of the next page."""
    return told(lambda message: messages.error(request, message))


def server_fault(request: HttpRequest) -> HttpResponse:
    """Tells a client whether it is worth trying again. It must not touch the database."""
    error, status, message = sys.exception(), 500, "The fault is the server's, and has been logged."
    if is_full_disk(error) or getattr(getattr(error, "__cause__", None), "pgcode", None) == "53100":
        status, message = 507, "The server's disk is full."
    elif isinstance(error, OperationalError | InterfaceError | StorageError):
        status, message = 503, "The server's database or storage is not answering."
    message += " What it had accepted is safe. Try again in a minute; if this persists, tell the server's operator."
    if "text/html" in request.headers.get("Accept", ""):
        return HttpResponse(render_to_string("500.html", {"message": message}), status=status)
    return JsonResponse({"detail": message, "faults": [message]}, status=status, headers={"Retry-After": "10"})
