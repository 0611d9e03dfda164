"""Where a heart is looked for, and the conductors that compete to explain it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from fetalmcg.anatomy.biometry import usual_mm
from fetalmcg.anatomy.fetus import Fetus
from fetalmcg.anatomy.model import COARSENESS
from fetalmcg.anatomy.placement import Placement
from fetalmcg.anatomy.prior import INSULATED, VERNIX_WEEKS, Prior
from fetalmcg.forward.bem import BoundaryModel
from fetalmcg.forward.ensemble import Ensemble
from fetalmcg.forward.sensitivity import ForwardModel, multipoles, with_sensitivity
from fetalmcg.forward.sphere import fit_sphere, sphere_lead_field
from fetalmcg.geometry.sensors import SensorArray
from fetalmcg.settings import Settings

VERNIX_FROM_WEEKS = VERNIX_WEEKS[0]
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
    bodies: Ensemble | None = None  # unless one of the thesis's conductors was asked for
    placement: Placement | None = None
    sensors: SensorArray | None = None


def search_spaces(
    placement: Placement, sensors: SensorArray, settings: Settings, weeks: float | None
) -> list[SearchSpace]:
    """One for each fetus."""
    anatomy, tolerances = placement.anatomy, settings.tolerances
    shared = None
    if settings.conductor in ("auto", "3-layer"):
        inside = np.repeat(settings.conductivities.of_shells, [len(anatomy.fetuses)] * 2 + [1])
        whole, rough = (replace(anatomy.three_layers(c)[0], inside=inside) for c in (1.0, COARSENESS))
        shared = BoundaryModel(whole, sensors), rough
    spaces = []
    for k, fetus in enumerate(anatomy.fetuses):
        models = [with_sensitivity("3-layer", *shared, placement, k, sensors, tolerances)] if shared else []
        age, radius, bodies = weeks or _age_by_size(fetus), _HEART_SHARE * fetus.trunk_radius, None
        if settings.conductor == "auto":
            prior, exact = (
                Prior(placement, k, age, tolerances, settings.conductivities),
                multipoles(models[0], fetus.chest, radius),
            )
            bodies = Ensemble(prior, sensors, exact[:, :12], radius, settings.seed)
        if settings.conductor == "4-layer" or (bodies and set(INSULATED) & set(bodies.chances)):
            fine, coarse = BoundaryModel(anatomy.insulated(k), sensors), anatomy.insulated(k, COARSENESS)
            models.append(with_sensitivity("4-layer", fine, coarse, placement, k, sensors, tolerances))
        # The heart's electrical centre is not quite where anyone would click.
        doubt = _UNMARKED_DOUBT if fetus.heart is None else float(np.hypot(tolerances.landmark_mm / 1000, 0.002))
        candidates = tuple(models) or (_sphere(sensors)[0],)
        spaces.append(
            SearchSpace(candidates, fetus.source_grid(), fetus.depth, radius, doubt, fetus, bodies, placement, sensors)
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


def _age_by_size(fetus: Fetus) -> float:
    ages = np.arange(14.0, 42.0)
    return float(np.interp(2000 * np.pi * fetus.head_radius, [usual_mm(age)["hc"] for age in ages], ages))
