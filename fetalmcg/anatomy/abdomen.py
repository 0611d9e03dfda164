"""A closed maternal torso from skin points that cover only its front.

An ellipsoid, held near an adult's proportions, supplies the unseen back. A smooth correction then carries the
front onto the measured skin.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from fetalmcg.geometry import shapes
from fetalmcg.geometry.surface import Surface

_USUAL_RADII = np.array([0.17, 0.36, 0.125])  # side to side, head to foot, back to front
_RADII_SPREAD = np.array([0.2, 0.3, 0.2])  # relative
_SKIN_ERROR = 0.002
_INDEPENDENT_POINTS = 60  # a sweep's thousands of points are not thousands of measurements
_BUMP_WIDTH, _BUMP_HEIGHT = 0.06, 0.005
_MOST_POINTS = 700
_GRADING = 0.55  # triangles at the front are this much the size of even ones, and at the back its inverse


@dataclass(frozen=True)
class Abdomen:
    centre: np.ndarray
    axes: np.ndarray  # rows: side, long, front
    radii: np.ndarray
    bumps: np.ndarray  # (n, 3) where the correction is anchored
    bump_weights: np.ndarray
    own: Surface | None = None  # a supplied surface; the ellipsoid then only says which way is front

    def height(self, points: np.ndarray) -> np.ndarray:
        """Distance above the skin, exact near it; negative inside."""
        if self.own:
            return self.own.distance(points)
        scaled = (points - self.centre) @ self.axes.T / self.radii
        size = np.linalg.norm(scaled, axis=1) + 1e-12
        on_ellipsoid = self.centre + (points - self.centre) / size[:, None]
        return (size - 1) * size / (np.linalg.norm(scaled / self.radii, axis=1) + 1e-9) - self._lift(on_ellipsoid)

    def surface(self, side: float) -> Surface:
        """Triangles of about `side` over the front, coarser towards the back."""
        if self.own:
            return self.own.remeshed(side)
        area = 4 * np.pi * np.prod(self.radii[:2]) * _GRADING**2
        x, y, z = shapes.spiral(max(150, round(area / (np.sqrt(0.75) * side**2)))).T
        # Shrinking the stereographic plane gathers points at the front and keeps triangles' shapes.
        u, v = _GRADING * x / (1 + z), _GRADING * y / (1 + z) * np.sqrt(self.radii[0] / self.radii[1])
        directions = np.column_stack([2 * u, 2 * v, 1 - u**2 - v**2]) / (1 + u**2 + v**2)[:, None]
        points = self.centre + directions * self.radii @ self.axes
        points += self._lift(points)[:, None] * shapes.unit(directions / self.radii) @ self.axes
        return Surface(points, shapes.hull(directions), "the abdomen")

    def _lift(self, points: np.ndarray) -> np.ndarray:
        return _closeness(points, self.bumps) @ self.bump_weights


def fit_abdomen(skin: np.ndarray, inside: np.ndarray, sensors: np.ndarray, measured: bool = True) -> Abdomen:
    """The torso through `skin` that holds the points `inside`.

    It gives way to `sensors` only where no skin was measured: elsewhere a sensor inside it must come to light.
    """
    skin = skin[np.unique(np.linspace(0, len(skin) - 1, _MOST_POINTS).astype(int))]
    axes = _first_axes(skin, inside.mean(axis=0))
    front = skin.mean(axis=0) + np.quantile((skin - skin.mean(axis=0)) @ axes[2], 0.95) * axes[2]
    origin = front - _USUAL_RADII[2] * axes[2]
    outside = sensors[KDTree(skin).query(sensors)[0] > 0.05] if measured else sensors
    error = (_SKIN_ERROR if measured else 0.01) * np.sqrt(max(1, len(skin) / _INDEPENDENT_POINTS))

    def shape(p: np.ndarray) -> Abdomen:
        turned = Rotation.from_rotvec(0.3 * p[3:6]).apply(axes)
        return Abdomen(
            origin + 0.06 * p[:3], turned, _USUAL_RADII * np.exp(_RADII_SPREAD * p[6:]), skin[:0], np.zeros(0)
        )

    def misfit(p: np.ndarray) -> np.ndarray:
        trial = shape(p)
        misses = trial.height(skin)
        softened = misses / (1 + (misses / 0.006) ** 2) ** 0.25  # the probe lifts off now and then
        crowded = np.r_[np.maximum(0, trial.height(inside) + 0.005), np.minimum(0, trial.height(outside) - 0.005)]
        return np.r_[softened / error, p, crowded / (0.004 if measured else 0.001)]

    abdomen = shape(least_squares(misfit, np.zeros(9), xtol=1e-4).x)
    if not measured:
        return abdomen
    misses = abdomen.height(skin)
    sound = abs(misses) < max(0.008, 5 * np.median(abs(misses)))
    noise = (1.5 * _SKIN_ERROR / _BUMP_HEIGHT) ** 2 * max(1, sound.sum() / _INDEPENDENT_POINTS)
    weights = np.linalg.solve(_closeness(skin[sound], skin[sound]) + noise * np.eye(sound.sum()), misses[sound])
    return replace(abdomen, bumps=skin[sound], bump_weights=weights)


def _closeness(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return shapes.closeness(a, b, _BUMP_WIDTH)


def _first_axes(skin: np.ndarray, within: np.ndarray) -> np.ndarray:
    """The front is the patch's normal, and the long axis the direction in which it curves least."""
    offsets = skin - skin.mean(axis=0)
    axes = np.linalg.svd(offsets, full_matrices=False)[2]
    front = axes[2] * np.sign(axes[2] @ (skin.mean(axis=0) - within) + 1e-12)
    u, v, w = offsets @ axes[0], offsets @ axes[1], offsets @ front
    uu, uv, vv = np.linalg.lstsq(np.column_stack([u * u, u * v, v * v, u, v, u * 0 + 1]), w, rcond=None)[0][:3]
    long = np.linalg.eigh([[uu, uv / 2], [uv / 2, vv]])[1][:, 1] @ axes[:2]
    return np.array([np.cross(long, front), long, front])
