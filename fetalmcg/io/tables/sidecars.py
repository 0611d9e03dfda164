"""The JSON and table files that BIDS, and the FIL's format after it, keep beside a recording."""

import json
from pathlib import Path
from typing import Any

from fetalmcg.io.tables.table import Table, read_table
from fetalmcg.session.folder import sibling
from fetalmcg.session.text import read_text


def sidecar(recording: Path, ending: str) -> Path | None:
    return sibling(recording.with_name(f"{recording.name.rpartition('_')[0]}_{ending}"))


def sidecar_fields(recording: Path, ending: str) -> dict[str, Any]:
    return dict(json.loads(read_text(path))) if (path := sidecar(recording, ending)) else {}


def channel_table(recording: Path) -> Table | None:
    path = sidecar(recording, "channels.tsv")
    return read_table(path, lambda keys: "name" in keys, "name, type, units") if path else None


def marked_bad(table: Table | None) -> tuple[str, ...]:
    if not (table and table.find("status")):
        return ()
    return tuple(
        name for name, status in zip(table.texts("name"), table.texts("status"), strict=True) if status.lower() == "bad"
    )
