"""Numbers as a report prints them."""

import math
from typing import Any

from django import template

register = template.Library()


@register.filter
def figures(value: Any, count: int = 3) -> str:
    """So many significant figures, never in exponent form, and whole numbers unrounded; a dash for none."""
    if not isinstance(value, int | float):
        return "–"
    decimals = max(0, count - 1 - math.floor(math.log10(abs(value)))) if value else 0
    return f"{value:,.{decimals}f}".replace("-", "−").replace(",", "\u202f")


@register.filter
def percent(share: Any) -> str:
    return f"{share:.0%}" if isinstance(share, int | float) else "–"


@register.filter
def item(mapping: dict[Any, Any], name: Any) -> Any:
    return mapping.get(name)
