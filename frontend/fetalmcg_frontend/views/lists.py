"""What every list shares."""

from typing import Any

from django.core.paginator import Page, Paginator
from django.db.models import QuerySet
from django.http import HttpRequest

from fetalmcg_backend.selectors.lists import ordered, searched


def sought(request: HttpRequest, *names: str) -> dict[str, str]:
    return {name: request.GET.get(name, "") for name in names}


def listed(request: HttpRequest, rows: Any) -> Page[Any]:
    return Paginator(rows, 30).get_page(request.GET.get("page"))


def listing(request: HttpRequest, rows: QuerySet[Any], texts: dict[str, str], *others: str) -> dict[str, Any]:
    """The context of a list that only a page shows. `texts` are searched and sorted by; `others` only sorted by."""
    query = sought(request, "search", "order")
    found = searched(rows, query["search"], *(f"{field}__icontains" for field in texts.values()))
    return query | {"page": listed(request, ordered(found, query["order"], texts | {name: name for name in others}))}
