"""The rigid move from the ultrasound tracker's frame to the sensors', from fiducials paired with coils by name."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from fetalmcg.errors import GeometryError, NoVectorError

DOUBTFUL, USELESS = 0.005, 0.012  # root-mean-square residual, m


@dataclass(frozen=True)
class Registration:
    rotation: np.ndarray
    translation: np.ndarray
    coils: dict[str, np.ndarray]  # the paired ones, m
    residuals: dict[str, float]  # m

    @property
    def rms(self) -> float:
        return float(np.sqrt(np.mean(np.square(list(self.residuals.values())))))

    def tracker_to_sensors(self, points: np.ndarray) -> np.ndarray:
        return points @ self.rotation.T + self.translation


def register(fiducials: Mapping[str, np.ndarray], coils: Mapping[str, np.ndarray]) -> Registration:
    """Least squares (Kabsch); never a reflection. Positions in metres."""
    if not coils:
        raise NoVectorError("the positions of the localisation coils are missing; give coils_mm")
    if not fiducials:
        raise NoVectorError("the ultrasound fiducials are missing; give ultrasound.fiducials_mm")
    names = [name for name in fiducials if name in coils]
    if len(names) < 3:
        raise NoVectorError(
            f"three fiducials must share their names with coils, but the fiducials are {', '.join(fiducials)} "
            f"and the coils are {', '.join(coils)}"
        )
    source, target = (np.array([points[name] for name in names], float) for points in (fiducials, coils))
    spreads = [np.linalg.svd(points - points.mean(axis=0), compute_uv=False) for points in (source, target)]
    if spreads[1][0] and not 0.5 < (ratio := spreads[0][0] / spreads[1][0]) < 2:
        raise GeometryError(f"the fiducials are {ratio:.3g} times as far apart as the coils; both must be in mm")
    if min(spread[1] for spread in spreads) < 0.015:
        raise GeometryError("the fiducials lie almost on one line or too close together; check that they are in mm")
    rotation = Rotation.align_vectors(target - target.mean(axis=0), source - source.mean(axis=0))[0].as_matrix()
    translation = target.mean(axis=0) - rotation @ source.mean(axis=0)
    misses = np.linalg.norm(source @ rotation.T + translation - target, axis=1)
    return Registration(
        rotation, translation, dict(zip(names, target, strict=True)), dict(zip(names, map(float, misses), strict=True))
    )
