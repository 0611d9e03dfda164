"""Refuse a request that is too large by its header, before its body fills a disk."""

from collections.abc import Callable

from django.http import HttpRequest, HttpResponse, JsonResponse

from fetalmcg import limits

View = Callable[[HttpRequest], HttpResponse]


def size_limit(answer: View) -> View:
    def limited(request: HttpRequest) -> HttpResponse:
        length = request.headers.get("Content-Length", "")
        if length.isdecimal() and int(length) > limits.ARCHIVE_BYTES:
            message = f"The upload is over {limits.ARCHIVE_BYTES // limits.GB} GB. Upload a shorter recording."
            return JsonResponse({"detail": message, "faults": [message]}, status=413)
        return answer(request)

    return limited
