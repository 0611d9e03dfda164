"""Show a service's refusal on the page, in the words that the API would use."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from fetalmcg_backend.api.errors import refusal


@contextmanager
def told(tell: Callable[[str], None]) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if (refused := refusal(error)) is None:
            raise
        tell(refused[1])
