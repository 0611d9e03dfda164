"""Sensor layouts in the manner of the published systems; not their makers' coordinates."""

import numpy as np

from fetalmcg.anatomy import shapes
from fetalmcg.anatomy.abdomen import Abdomen
from fetalmcg.forward.sensors import SensorArray


def gradiometers(abdomen: Abdomen, count: int = 83, baseline: float = 0.05) -> SensorArray:
    """A dish of axial gradiometers 20 mm above the front of the abdomen."""
    k = np.arange(count) + 0.5
    across = np.sqrt(k / count)[:, None] * np.column_stack([np.cos(2.39996 * k), np.sin(2.39996 * k)])
    across *= np.array([0.125, 0.135]) / abdomen.radii[:2]
    directions = np.column_stack([across, np.sqrt(1 - (across**2).sum(axis=1))])
    normals = shapes.unit(directions / abdomen.radii) @ abdomen.axes
    skin = abdomen.centre + directions * abdomen.radii @ abdomen.axes
    return SensorArray(skin + 0.02 * normals, normals, baseline, coil_diameter=0.018)
