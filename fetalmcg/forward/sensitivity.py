"""A lead field near the heart, together with how it would change were the anatomy slightly different."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from fetalmcg.anatomy import deformation
from fetalmcg.anatomy.conductor import VolumeConductor
from fetalmcg.anatomy.model import COARSENESS
from fetalmcg.anatomy.placement import Placement
from fetalmcg.forward.bem import BoundaryModel
from fetalmcg.geometry.sensors import SensorArray, Windings
from fetalmcg.settings import Tolerances
from fetalmcg.threads import in_threads

Gain = Callable[[np.ndarray], np.ndarray]  # sources (n, 3) to (sensors, n, 3)

_STEP = 0.2  # standard deviations


@dataclass(frozen=True)
class ForwardModel:
    name: str  # "3-layer", "4-layer" or "sphere"
    gain: Gain
    groups: tuple[str, ...] = ()  # the kind of each error
    changes: Callable[[np.ndarray], np.ndarray] | None = None  # a source to (errors, sensors, 3), for one deviation


def with_sensitivity(
    name: str,
    fine: BoundaryModel,
    coarse: VolumeConductor,
    placement: Placement,
    k: int,
    sensors: SensorArray,
    tolerances: Tolerances,
) -> ForwardModel:
    """For the heart of fetus k. `coarse` is the conductor that `fine` solves, with fewer triangles."""
    modes = deformation.anatomy_modes(coarse, placement, k, tolerances)
    moves = deformation.registration_moves(placement, tolerances)
    jobs = [partial(BoundaryModel, coarse, sensors)]
    jobs += [partial(BoundaryModel, mode.applied(coarse, _STEP), sensors) for mode in modes]
    jobs += [partial(BoundaryModel, coarse, _moved(sensors, move)) for move in moves]
    base, *others = in_threads(lambda job: job(), jobs)

    def changes(source: np.ndarray) -> np.ndarray:
        gains = np.array([model.gain(source[None])[:, 0] for model in (base, fine, *others)])
        # Halving the triangles quarters the error, so a third of what it changed is still to come.
        return np.concatenate([(gains[2:] - gains[0]) / _STEP, (gains[1:2] - gains[0]) / (COARSENESS**2 - 1)])

    return ForwardModel(name, fine.gain, (*(mode.group for mode in modes), *["registration"] * 6, "shape"), changes)


def _moved(sensors: SensorArray, move: tuple[np.ndarray, np.ndarray]) -> SensorArray:
    old = sensors.windings
    points = deformation.moved(old.points, move, _STEP)
    normals = deformation.moved(old.points + old.normals, move, _STEP) - points
    return SensorArray(sensors.positions, sensors.normals, windings=Windings(points, normals, old.weights))
