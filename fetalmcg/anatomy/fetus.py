"""A fetus's body, sac and source grid from its landmarks (thesis, 5.2.3)."""

from dataclasses import dataclass

import numpy as np

from fetalmcg.anatomy import shapes
from fetalmcg.anatomy.surface import Surface

GRID_STEP = 0.003
GRID_MARGIN = 0.005  # between any source and the body's surface
_HEART_ALONG = 0.4  # of the way from head centre to coccyx, where no landmark says


@dataclass(frozen=True)
class Fetus:
    """Landmarks in the sensors' frame, and sizes, in metres."""

    label: str
    head_center: np.ndarray
    coccyx: np.ndarray
    heart: np.ndarray | None
    sac_ends: np.ndarray  # (2, 3)
    sac_side: np.ndarray
    head_radius: float
    trunk_radius: float

    @property
    def length(self) -> float:
        return float(np.linalg.norm(self.coccyx - self.head_center))

    @property
    def axis(self) -> np.ndarray:
        """From head to coccyx."""
        return shapes.unit(self.coccyx - self.head_center)

    @property
    def chest(self) -> np.ndarray:
        """The heart's landmark, or failing that the point on the axis at its usual level."""
        return self.head_center + _HEART_ALONG * self.length * self.axis if self.heart is None else self.heart

    @property
    def sac_radii(self) -> np.ndarray:
        """Across, across and along its long axis."""
        axis = self.sac_ends[1] - self.sac_ends[0]
        across = np.linalg.norm(np.cross(self.sac_side - self.sac_ends.mean(axis=0), shapes.unit(axis)))
        return np.array([across, across, np.linalg.norm(axis) / 2])

    def body(self, side: float) -> Surface:
        """A sphere for the head, merged with an ellipsoid from its centre to the coccyx."""
        half = self.length / 2
        trunk = shapes.ellipse_arc(half, half, self.trunk_radius)
        outside_head = np.hypot(*trunk.T)
        neck = float(np.interp(self.head_radius, np.maximum.accumulate(outside_head), trunk[:, 0]))
        arcs = [
            shapes.ellipse_arc(0, self.head_radius, self.head_radius, stop=neck),
            shapes.ellipse_arc(half, half, self.trunk_radius, start=neck),
        ]
        return shapes.revolved(self.head_center, self.axis, arcs, side, f"the body of fetus {self.label}")

    def sac(self, side: float) -> Surface:
        across, _, half = self.sac_radii
        axis = self.sac_ends[1] - self.sac_ends[0]
        arc = shapes.ellipse_arc(0, half, across)
        return shapes.revolved(self.sac_ends.mean(axis=0), axis, [arc], side, f"the sac of fetus {self.label}")

    def depth(self, points: np.ndarray) -> np.ndarray:
        """How far points lie inside the trunk; negative outside."""
        along = (points - self.head_center) @ self.axis
        across = np.linalg.norm(points - self.head_center - along[:, None] * self.axis, axis=1)
        wall = shapes.ellipse_arc(self.length / 2, self.length / 2, self.trunk_radius)[::2]
        distance = np.hypot(along[:, None] - wall[:, 0], across[:, None] - wall[:, 1]).min(axis=1)
        return np.where((2 * along / self.length - 1) ** 2 + (across / self.trunk_radius) ** 2 < 1, distance, -distance)

    def source_grid(self) -> np.ndarray:
        """A regular grid over the third of the trunk that is centred on the chest."""
        along, across = (
            np.arange(-(n := int(r / GRID_STEP)), n + 1) * GRID_STEP for r in (self.length / 6, self.trunk_radius)
        )
        offsets = np.stack(np.meshgrid(across, across, along), axis=-1).reshape(-1, 3)
        level = self.head_center + ((self.chest - self.head_center) @ self.axis) * self.axis
        points = level + offsets @ shapes.frame_along(self.axis)
        return points[self.depth(points) >= GRID_MARGIN]
