"""Searching and sorting, as every list does them."""

from collections.abc import Mapping
from typing import Any, TypeVar

from django.db.models import Expression, Q, QuerySet

Rows = TypeVar("Rows", bound=QuerySet[Any])


def searched(rows: Rows, search: str, *lookups: str) -> Rows:
    if not (search := search.replace("\0", "").strip()):
        return rows
    return rows.filter(Q(*((lookup, search) for lookup in lookups), _connector=Q.OR))


def ordered(rows: Rows, order: str, columns: Mapping[str, str | Expression]) -> Rows:
    """`order` is a column's name, with a minus for descending. Rows that lack a computed value come last either way."""
    column, down = columns.get(order.removeprefix("-")), order.startswith("-")
    if column is None:
        return rows
    key = "-" * down + column if isinstance(column, str) else (column.desc if down else column.asc)(nulls_last=True)
    return rows.order_by(key, *(rows.query.order_by or rows.model._meta.ordering), "pk")
