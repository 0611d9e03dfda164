"""Where a heart is looked for, and the conductors that compete to explain it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from fetalmcg.anatomy.biometry import usual_mm
from fetalmcg.anatomy.fetus import Fetus
from fetalmcg.anatomy.model import COARSENESS
from fetalmcg.anatomy.placement import Placement
from fetalmcg.forward.bem import BoundaryModel
from fetalmcg.forward.sensitivity import ForwardModel, with_sensitivity
from fetalmcg.forward.sphere import fit_sphere, sphere_lead_field
from fetalmcg.geometry.sensors import SensorArray
from fetalmcg.settings import Settings

VERNIX_FROM_WEEKS = 28
_HEART_SHARE = 0.3  # of the trunk's radius
_UNMARKED_DOUBT = 0.015


@dataclass(frozen=True)
class SearchSpace:
    models: tuple[ForwardModel, ...]
    grid: np.ndarray
    depth: Callable[[np.ndarray], np.ndarray]
    heart_radius: float
    doubt: float  # of the heart's position about the fetus's chest, along each axis
    fetus: Fetus | None = None


def search_spaces(
    placement: Placement, sensors: SensorArray, settings: Settings, weeks: float | None
) -> list[SearchSpace]:
    """One for each fetus."""
    anatomy, tolerances = placement.anatomy, settings.tolerances
    shared = None
    if settings.conductor in ("auto", "3-layer"):
        shared = BoundaryModel(anatomy.three_layers()[0], sensors), anatomy.three_layers(COARSENESS)[0]
    spaces = []
    for k, fetus in enumerate(anatomy.fetuses):
        models = [with_sensitivity("3-layer", *shared, placement, k, sensors, tolerances)] if shared else []
        if settings.conductor == "4-layer" or (settings.conductor == "auto" and _may_have_vernix(fetus, weeks)):
            fine, coarse = BoundaryModel(anatomy.insulated(k), sensors), anatomy.insulated(k, COARSENESS)
            models.append(with_sensitivity("4-layer", fine, coarse, placement, k, sensors, tolerances))
        # The heart's electrical centre is not quite where anyone would click.
        doubt = _UNMARKED_DOUBT if fetus.heart is None else float(np.hypot(tolerances.landmark_mm / 1000, 0.002))
        candidates = tuple(models) or (_sphere(sensors)[0],)
        spaces.append(
            SearchSpace(candidates, fetus.source_grid(), fetus.depth, _HEART_SHARE * fetus.trunk_radius, doubt, fetus)
        )
    return spaces


def sphere_space(sensors: SensorArray) -> SearchSpace:
    """With no anatomy: everything under the array, inside a sphere fitted to it."""
    model, centre, radius = _sphere(sensors)

    def depth(points: np.ndarray) -> np.ndarray:
        return radius - 0.02 - np.linalg.norm(points - centre, axis=1)

    steps = np.arange(-0.15, 0.15, 0.007)
    grid = sensors.positions.mean(axis=0) + np.stack(np.meshgrid(steps, steps, steps), axis=-1).reshape(-1, 3)
    reach = KDTree(sensors.positions).query(grid)[0]
    grid = grid[(depth(grid) > 0.005) & (depth(grid) < radius - 0.03) & (reach > 0.03) & (reach < 0.13)]
    return SearchSpace((model,), grid, depth, 0.012, _UNMARKED_DOUBT)


def _sphere(sensors: SensorArray) -> tuple[ForwardModel, np.ndarray, float]:
    centre, radius = fit_sphere(sensors.positions)
    if not 0.08 < radius < 0.6 or np.linalg.svd(sensors.positions - sensors.positions.mean(axis=0))[1][2] < 1e-3:
        radius = 0.3  # a flat array fits no sphere
        centre = sensors.positions.mean(axis=0) - radius * sensors.normals.mean(axis=0)
    return ForwardModel("sphere", partial(sphere_lead_field, centre, sensors)), centre, radius


def _may_have_vernix(fetus: Fetus, weeks: float | None) -> bool:
    if weeks is None:
        return 2000 * np.pi * fetus.head_radius >= usual_mm(VERNIX_FROM_WEEKS - 2)["hc"]
    return weeks >= VERNIX_FROM_WEEKS
