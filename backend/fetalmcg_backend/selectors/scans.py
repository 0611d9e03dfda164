"""The landmark editor's images, one at a time."""

import json
from functools import lru_cache
from typing import Any

from fetalmcg_backend import storage
from fetalmcg_backend.models import Session


def scan_index(session: Session) -> dict[str, Any] | None:
    return _read(session.scan_index.name, session.scan_key) if session.scan_index else None


def scan_image(session: Session, series: str, index: int) -> bytes | None:
    """A JPEG: a slice along i, j or k, or one of the frames."""
    starts = (scan_index(session) or {"starts": {}})["starts"].get(series, ())
    if index + 1 >= len(starts):
        return None
    return storage.read(str(session.scan_images), starts[index], starts[index + 1] - starts[index])


@lru_cache(maxsize=8)
def _read(name: str, key: str) -> dict[str, Any]:
    return dict(json.loads(storage.read(name)))
