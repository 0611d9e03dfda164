"""The BEM against the analytic sphere, and how little the vernix's thickness matters (thesis, 3.4)."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fetalmcg.forward.bem import lead_field
from fetalmcg.forward.sphere import sphere_lead_field
from fetalmcg.geometry.sensors import SensorArray
from fetalmcg.geometry.shapes import sphere, spiral
from fetalmcg.geometry.surface import Surface

MODELS = {
    "3 spheres": ([0.06, 0.08, 0.15], [0.22, 1.4, 0.05]),
    "4 spheres": ([0.06, 0.062, 0.08, 0.15], [0.22, 2e-6, 1.4, 0.05]),
}
ECCENTRICITIES = np.linspace(0.1, 0.9, 9)
THICKNESSES_MM = [0.3, 1, 2, 3, 4, 5]


def run(cases: int | None) -> dict[str, Any]:
    places = spiral(300)[:83]
    # Parallel coils, as in a flat dewar. Radial ones would not see the volume currents, which are what is tested.
    sensors = SensorArray(0.17 * places, np.tile([0, 0, 1.0], (83, 1)), 0.05, 0.018)
    sources = np.outer(0.06 * ECCENTRICITIES, [1, 0, 0])
    analytic = sphere_lead_field(np.zeros(3), sensors, sources)
    errors = {}
    for name, (radii, conductivities) in MODELS.items():
        for count in (642, 1500)[: 1 if cases else 2]:
            gain = lead_field([sphere(radius, count) for radius in radii], conductivities, sensors, sources)
            errors[f"{name}, {count} vertices each"] = [
                _percent(gain[:, k, 1:], analytic[:, k, 1:]) for k in range(len(sources))
            ]

    def shifted(thickness_mm: float) -> np.ndarray:
        sac, body = np.array([0, 0.03, 0.03]), np.array([0.01, 0.03, 0.03])
        shells = zip((0.06, 0.06 + thickness_mm / 1000, 0.08, 0.15), (body, body, sac, 0 * sac), strict=True)
        surfaces = [
            Surface(sphere(radius, 642).vertices + centre, sphere(1, 642).triangles) for radius, centre in shells
        ]
        return lead_field(surfaces, MODELS["4 spheres"][1], sensors, body + sources[4:5])[:, 0, 1:]

    fields = {thickness: shifted(thickness) for thickness in THICKNESSES_MM}
    vernix = [_percent(fields[thickness], fields[2]) for thickness in THICKNESSES_MM]
    summary = {
        "error_percent_at_eccentricity_0.2_0.5_0.8": {
            name: [row[k] for k in (1, 4, 7)] for name, row in errors.items()
        },
        "largest_change_with_vernix_thickness_percent": max(vernix),
    }
    return {
        "summary": summary,
        "eccentricity": ECCENTRICITIES.tolist(),
        "error_percent": errors,
        "thickness_mm": THICKNESSES_MM,
        "change_percent": vernix,
    }


def draw(figure: Figure, findings: dict[str, Any]) -> None:
    left, right = figure.subplots(1, 2)
    for name, errors in findings["error_percent"].items():
        left.plot(findings["eccentricity"], errors, "o-" if name[0] == "3" else "s--", label=name, markersize=4)
    left.set(
        xlabel="Eccentricity in the innermost sphere",
        ylabel="Error, %",
        title="Tangential dipoles against Sarvas's formula",
        ylim=0,
    )
    left.legend()
    right.plot(findings["thickness_mm"], findings["change_percent"], "o-")
    right.set(xlabel="Vernix thickness, mm", ylabel="Change from 2 mm, %", title="Eccentric spheres", ylim=0)


def _percent(found: np.ndarray, true: np.ndarray) -> float:
    return round(float(100 * np.linalg.norm(found - true) / np.linalg.norm(true)), 3)
