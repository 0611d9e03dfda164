"""Named points from 3D Slicer or from a table, in millimetres. Slicer's RAS becomes LPS, the frame of ITK's volumes."""

import csv
import json
import re
from pathlib import Path

import numpy as np

from fetalmcg.errors import InputError
from fetalmcg.io.tables.table import names_positions, read_table
from fetalmcg.session import text

_TO_LPS = {"LPS": (1, 1, 1), "1": (1, 1, 1), "RAS": (-1, -1, 1), "0": (-1, -1, 1)}

Named = list[tuple[str, np.ndarray]]


def read_markups(path: Path) -> Named:
    try:
        points = {".json": _slicer_json, ".fcsv": _slicer_csv}.get(path.suffix.lower(), _table)(path)
        if not all(point.shape == (3,) and np.isfinite(point).all() for _, point in points):
            raise ValueError("a point lacks three coordinates")
    except InputError:
        raise
    except (KeyError, ValueError, TypeError, IndexError, AttributeError, RecursionError, csv.Error) as error:
        raise InputError(path, f"it is not a file of markups ({error})", "Save it again from 3D Slicer.") from None
    return points


def _slicer_json(path: Path) -> Named:
    return [
        (str(point["label"]), np.array(point["position"], float) * _flip(path, markup.get("coordinateSystem")))
        for markup in json.loads(text.read_text(path))["markups"]
        for point in markup["controlPoints"]
        if point.get("positionStatus", "defined") == "defined"
    ]


def _slicer_csv(path: Path) -> Named:
    content = text.read_text(path)
    system = re.search(r"(?i)CoordinateSystem\s*=\s*(\w+)", content)
    rows = csv.reader(line for line in content.splitlines() if line.strip() and not line.startswith("#"))
    return [(row[11], np.array(row[1:4], float) * _flip(path, system[1] if system else None)) for row in rows]


def _table(path: Path) -> Named:
    table = read_table(
        path, lambda keys: names_positions(keys) or {"label", "s"} <= set(keys), "name, x_mm, y_mm, z_mm"
    )
    names = table.texts(table.find("name", "label", "landmark") or "name")
    slicer = next((system for system in ("LPS", "RAS") if all(map(table.find, system))), None)
    points = table.numbers(*slicer) * _TO_LPS[slicer] if slicer else 1000 * table.positions()
    return list(zip(names, points, strict=True))


def _flip(path: Path, system: str | None) -> tuple[int, int, int]:
    if str(system).upper() not in _TO_LPS:
        raise InputError(path, "it does not say whether it is LPS or RAS", "Save it again from 3D Slicer.")
    return _TO_LPS[str(system).upper()]
