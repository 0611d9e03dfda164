"""Two fully correlated dipoles taken for one (thesis, 4.5)."""

from itertools import product
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fetalmcg.forward.sphere import sphere_lead_field
from fetalmcg.geometry.sensors import SensorArray
from fetalmcg.geometry.shapes import spiral, unit
from fetalmcg.inverse.scanning import rdss

DISTANCES_MM = (6, 12, 20)
ANGLES_DEG = list(range(0, 181, 15))
MEASURES = {
    "position_error_mm": "Position error, mm",
    "amplitude_error_percent": "Net moment error, % of one dipole",
    "subspace_correlation": "Subspace correlation",
}


def run(cases: int | None) -> dict[str, Any]:
    rng, places = np.random.default_rng(0), spiral(400)[:83]
    sensors = SensorArray(0.17 * places, places, 0.05, 0.018)
    steps = np.arange(-0.027, 0.028, 0.003)
    offsets = np.stack(np.meshgrid(steps, steps, steps), axis=-1).reshape(-1, 3)
    found: dict[tuple[int, int], list[list[float]]] = {}
    for case in range(cases or 18):
        centre = np.array([*rng.uniform(-0.03, 0.03, 2), 0.15 - (0.04, 0.06, 0.08)[case % 3]])
        grid = centre + offsets + rng.uniform(-0.0015, 0.0015, 3)
        gain = sphere_lead_field(np.zeros(3), sensors, grid)
        for distance, angle in product(DISTANCES_MM, ANGLES_DEG):
            pair = centre + np.outer([-0.5, 0.5], np.eye(3)[case % 2]) * distance / 1000
            turns = rng.uniform(0, 2 * np.pi) + np.radians([0, angle])
            east = unit(np.cross([0, 1, 0], pair))
            moments = np.cos(turns)[:, None] * east + np.sin(turns)[:, None] * np.cross(unit(pair), east)
            # Fully correlated sources have one time course, so one field map is all the data.
            field = np.tensordot(sphere_lead_field(np.zeros(3), sensors, pair), moments, 2)[:, None]
            fit = rdss(field, gain)
            miss = abs(np.linalg.norm(fit.vector_map @ field) - np.linalg.norm(moments.sum(axis=0)))
            correlation = float(np.linalg.norm(fit.field_map @ field) / np.linalg.norm(field))
            found.setdefault((distance, angle), []).append(
                [1000 * np.linalg.norm(grid[fit.sources[0]] - centre), 100 * miss, correlation]
            )
    means = {
        name: {f"{d} mm": [round(float(np.mean(found[d, a], axis=0)[k]), 4) for a in ANGLES_DEG] for d in DISTANCES_MM}
        for k, name in enumerate(MEASURES)
    }
    summary = {f"{name}_at_0_90_180_deg": {d: row[::6] for d, row in rows.items()} for name, rows in means.items()}
    return {"summary": summary, "angle_deg": ANGLES_DEG, "means": means}


def draw(figure: Figure, findings: dict[str, Any]) -> None:
    for axes, (name, title) in zip(figure.subplots(1, 3), MEASURES.items(), strict=True):
        for (distance, row), marker in zip(findings["means"][name].items(), "osD", strict=True):
            axes.plot(findings["angle_deg"], row, marker=marker, markersize=3, label=f"{distance} apart")
        axes.set(xlabel="Angle between the dipoles, °", ylabel=title, xticks=range(0, 181, 45))
    axes.legend()
