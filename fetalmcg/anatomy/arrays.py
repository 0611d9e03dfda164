"""Sensor layouts in the manner of the published systems; not their makers' coordinates."""

import numpy as np

from fetalmcg.anatomy.abdomen import Abdomen
from fetalmcg.geometry import shapes
from fetalmcg.geometry.sensors import SensorArray

COVERAGES_DEG = (120, 180, 280, 360)


def belts(abdomen: Abdomen, coverage_deg: float, level: np.ndarray) -> SensorArray:
    """Eight belts of magnetometers about a point's level, 50 mm apart and 5 mm off the skin; 16 make a ring."""
    count = round(16 * coverage_deg / 360)
    turns = np.radians(coverage_deg) * ((np.arange(count) + 0.5) / count - 0.5)
    along = (level - abdomen.centre) @ abdomen.axes[1] + 0.05 * (np.arange(8) - 3.5)
    along = np.clip(along, -0.85 * abdomen.radii[1], 0.85 * abdomen.radii[1])
    rays = np.tile(np.column_stack([np.sin(turns), 0 * turns, np.cos(turns)]) * abdomen.radii @ abdomen.axes, (8, 1))
    hubs = abdomen.centre + np.outer(np.repeat(along, count), abdomen.axes[1])
    reach, step = np.ones((len(rays), 1)), 0.5
    for _ in range(14):
        reach -= step * np.sign(abdomen.height(hubs + reach * rays) - 0.005)[:, None]
        step /= 2
    points = hubs + reach * rays
    slopes = [abdomen.height(points + shift) - abdomen.height(points - shift) for shift in 0.002 * np.eye(3)]
    return SensorArray(points, np.column_stack(slopes))


def gradiometers(abdomen: Abdomen, count: int = 83, baseline: float = 0.05) -> SensorArray:
    """A dish of axial gradiometers 20 mm above the front of the abdomen."""
    k = np.arange(count) + 0.5
    across = np.sqrt(k / count)[:, None] * np.column_stack([np.cos(2.39996 * k), np.sin(2.39996 * k)])
    across *= np.array([0.125, 0.135]) / abdomen.radii[:2]
    directions = np.column_stack([across, np.sqrt(1 - (across**2).sum(axis=1))])
    normals = shapes.unit(directions / abdomen.radii) @ abdomen.axes
    skin = abdomen.centre + directions * abdomen.radii @ abdomen.axes
    return SensorArray(skin + 0.02 * normals, normals, baseline, coil_diameter=0.018)
