"""Where the organs' sources may lie, and their lead fields."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fetalmcg.anatomy.fetus import Fetus
from fetalmcg.anatomy.model import COARSENESS, Anatomy
from fetalmcg.forward.bem import INSULATING, BoundaryModel
from fetalmcg.geometry.sensors import SensorArray

_HEART_MARGIN = 0.025


@dataclass(frozen=True)
class Torso:
    anatomy: Anatomy
    sensors: SensorArray
    insulated: frozenset[int] = frozenset()  # the fetuses under vernix

    @cached_property
    def mother(self) -> BoundaryModel:
        """For sources outside the fetuses; with no vernix, for all."""
        conductor = self.anatomy.three_layers()[0]
        inside = conductor.inside.copy()
        inside[list(self.insulated)] *= INSULATING
        return BoundaryModel(replace(conductor, inside=inside), self.sensors)

    def fetal(self, k: int) -> BoundaryModel:
        return BoundaryModel(self.anatomy.insulated(k), self.sensors) if k in self.insulated else self.mother


def head_grid(fetus: Fetus, step: float = 0.008) -> np.ndarray:
    """The brain's part of the head. Its very centre is nearly silent, and is not on the grid."""
    offsets = _cube(fetus.head_radius, step)
    return fetus.head_center + offsets[np.linalg.norm(offsets, axis=1) < fetus.head_radius - 0.006]


def mother_grid(anatomy: Anatomy, step: float = 0.02, around: np.ndarray | None = None) -> np.ndarray:
    """The torso outside the uterus: all of it, or the part within 20 mm of a point."""
    conductor, abdomen = anatomy.three_layers(COARSENESS)[0], anatomy.abdomen
    points = abdomen.centre + _cube(abdomen.radii.max(), step) if around is None else around + _cube(0.02, step)
    points = points[abdomen.height(points) < -_HEART_MARGIN]
    clear = [-conductor.skin.distance(points) / _HEART_MARGIN]
    clear += [sac.distance(points) / 0.01 for sac in conductor.surfaces[len(anatomy.fetuses) : -1]]
    return points[np.min(clear, axis=0) > 0.8]


def _cube(reach: float, step: float) -> np.ndarray:
    steps = (np.arange(-(n := int(reach / step) + 1), n) + 0.5) * step
    return np.stack(np.meshgrid(steps, steps, steps), axis=-1).reshape(-1, 3)
