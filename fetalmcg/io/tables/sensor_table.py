"""Sensor positions from a table, for recordings that hold none. Each axis of a sensor is its own row."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from fetalmcg import limits
from fetalmcg.errors import InputError
from fetalmcg.geometry.sensors import SensorArray
from fetalmcg.io.tables.table import key, names_positions, read_table, write_table
from fetalmcg.session.recording import Recording

_COLUMNS = "name, x_mm, y_mm, z_mm, nx, ny, nz"
_LABELS = ("name", "channel", "label", "sensor")


def with_sensor_table(
    recording: Recording, path: Path, baseline_mm: float | None, unit: str | None = None
) -> Recording:
    """The channels that the table places, with their sensors. `unit` serves where its header gives none."""
    table = read_table(path, names_positions, _COLUMNS)
    label = table.find(*_LABELS)
    prefix = next((prefix for prefix in ("n", "o", "normal_", "ori_") if table.find(f"{prefix}x")), None)
    if label is None or prefix is None:
        raise InputError(path, "it lacks the channels' names or normals", f"Give it the columns {_COLUMNS}.")
    positions = table.positions(blanks=True, unit=unit)
    normals = table.numbers(*(prefix + axis for axis in "xyz"), blanks=True)
    rows: dict[str, int] = {}
    for row, name in enumerate(table.texts(label)):
        if np.isfinite(positions[row] + normals[row]).all() and rows.setdefault(key(name), row) != row:
            raise InputError(path, f"it lists {name} twice", "Give each channel one row.")
    channels = [k for k, name in enumerate(recording.names) if key(name) in rows]
    if not channels:
        remedy = f"Name them as the recording does: {', '.join(recording.names[:3])}…"
        raise InputError(path, "none of its sensors is a channel of the recording", remedy)
    order = [rows[key(recording.names[k])] for k in channels]
    spread = np.ptp(positions[order], axis=0).max()
    if len(order) > 8 and not 0.03 <= spread <= 1.5:
        raise InputError(path, f"its sensors span {spread * 1000:.4g} mm", "Check the unit in its column names.")
    baseline, diameter = (
        table.numbers(column)[order, 0] / 1000 if table.find(column) else np.zeros(len(order))
        for column in ("baseline_mm", "coil_diameter_mm")
    )
    if max(abs(positions[order]).max(), abs(normals[order]).max(), baseline.max(), diameter.max()) > 1e4:
        raise InputError(path, "one of its numbers is absurdly large", "Correct it.")
    if np.linalg.norm(normals[order], axis=1).min() < 1e-9:
        raise InputError(path, "a sensor's normal is 0, 0, 0", "Give the direction that it measures.")
    sensors = SensorArray(
        positions[order], normals[order], baseline if baseline_mm is None else baseline_mm / 1000, diameter
    )
    return replace(recording.placed(channels, "are not in the sensor table"), sensors=sensors)


def read_layout(path: Path, unit: str | None = None) -> tuple[tuple[str, ...], SensorArray]:
    """Every sensor of a table, with no recording."""
    table = read_table(path, names_positions, _COLUMNS)
    names = tuple(table.texts(label) if (label := table.find(*_LABELS)) else ())
    names = tuple(name for name in names if key(name) not in ("total", "sum"))  # a spreadsheet's last row
    if label and not 0 < len(names) <= limits.CHANNELS:
        raise InputError(path, f"it lists {len(names)} sensors", f"List from 1 to {limits.CHANNELS}.")
    placed = with_sensor_table(
        Recording(np.zeros((len(names), 1), np.float32), 1, names, ("T",) * len(names)), path, None, unit
    )
    assert placed.sensors
    return placed.names, placed.sensors


def write_sensor_table(path: Path, names: tuple[str, ...], sensors: SensorArray) -> None:
    columns = np.column_stack(
        [1000 * sensors.positions, sensors.normals, 1000 * sensors.baseline, 1000 * sensors.coil_diameter]
    )
    header = [*_COLUMNS.split(", "), "baseline_mm", "coil_diameter_mm"]
    write_table(path, header, ([name, *row] for name, row in zip(names, columns.tolist(), strict=True)))
