"""What every long list shares."""

from typing import Any

from django.core.paginator import Page, Paginator
from django.http import HttpRequest


def sought(request: HttpRequest, *names: str) -> dict[str, str]:
    return {name: request.GET.get(name, "") for name in names}


def listed(request: HttpRequest, rows: Any) -> Page[Any]:
    return Paginator(rows, 30).get_page(request.GET.get("page"))
