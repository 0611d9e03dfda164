"""Show a service's refusal on the page, in the words that the API would use."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rest_framework.exceptions import ValidationError

from fetalmcg_backend.api.errors import refusal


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
