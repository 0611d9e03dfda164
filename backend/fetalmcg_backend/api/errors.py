"""The one place where a refusal becomes an HTTP answer."""

from typing import Any

import pydantic
from rest_framework.response import Response
from rest_framework.views import exception_handler, set_rollback

from fetalmcg.errors import InputError
from fetalmcg.session.manifest import describe
from fetalmcg_backend.errors import ConflictError, DamagedError, NotAllowedError, TooLargeError

REFUSALS = {
    InputError: 400,
    pydantic.ValidationError: 400,
    NotAllowedError: 403,
    ConflictError: 409,
    TooLargeError: 413,
    DamagedError: 460,  # tus's
}


def refusal(error: Exception) -> tuple[int, str] | None:
    """Its status and message; None for an error that is ours."""
    status = next((status for kind, status in REFUSALS.items() if isinstance(error, kind)), None)
    message = describe(error) if isinstance(error, pydantic.ValidationError) else str(error)
    return (status, message.encode(errors="replace").decode()) if status else None


def handle(error: Exception, context: dict[str, Any]) -> Response | None:
    if refused := refusal(error):
        set_rollback()
        return Response({"detail": refused[1]}, refused[0])
    return exception_handler(error, context)
