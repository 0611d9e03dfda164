"""The whole anatomy as volume conductors: bodies in sacs in an abdomen, repaired where the shapes collide."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from fetalmcg.anatomy import shapes
from fetalmcg.anatomy.abdomen import Abdomen
from fetalmcg.anatomy.conductor import VolumeConductor
from fetalmcg.anatomy.fetus import Fetus
from fetalmcg.anatomy.surface import Surface
from fetalmcg.errors import GeometryError

FETUS, FLUID, ABDOMEN, VERNIX = 0.22, 1.4, 0.05, 2e-6  # S/m
SIDES = (0.005, 0.010, 0.020)  # of the triangles of body, sac and abdomen
_GAP = 0.002  # kept between surfaces
_DEEPEST_REPAIR = 0.03


@dataclass(frozen=True)
class Repair:
    what: str
    depth: float  # m


@dataclass(frozen=True)
class Anatomy:
    fetuses: tuple[Fetus, ...]
    abdomen: Abdomen

    def three_layers(self, coarseness: float = 1.0) -> tuple[VolumeConductor, list[Repair]]:
        """Surfaces in the order: bodies, sacs, abdomen. Raises `GeometryError` unless they are closed and nested."""
        body_side, sac_side, skin_side = (coarseness * side for side in SIDES)
        bodies = [fetus.body(body_side) for fetus in self.fetuses]
        # Flat triangles cut inside their curved surface, coarse ones more so.
        gap = _GAP + 3 * sac_side**2
        sacs, repairs = [], []
        for k in range(len(bodies)):
            sac, made = self._sac(k, bodies, sac_side, gap)
            sacs.append(sac)
            repairs += made
        count = len(bodies)
        surfaces = [*bodies, *sacs, self.abdomen.surface(skin_side)]
        conductor = VolumeConductor.checked(surfaces, [FETUS] * count + [FLUID] * count + [ABDOMEN])
        if conductor.parents != (*range(count, 2 * count), *[2 * count] * count, -1):
            raise GeometryError("each fetus must lie in its own sac, inside the abdomen. Check the landmarks")
        return conductor, repairs

    def insulated(self, k: int, coarseness: float = 1.0) -> VolumeConductor:
        """Fetus k under vernix, which lets so little current through that the body alone is the conductor."""
        return VolumeConductor.checked([self.fetuses[k].body(coarseness * SIDES[0])], [FETUS])

    def _sac(self, k: int, bodies: list[Surface], side: float, gap: float) -> tuple[Surface, list[Repair]]:
        """The ellipsoid, moved along rays from its centre: in from the skin and a twin, out around the body."""
        fetus = self.fetuses[k]
        sac, centre = fetus.sac(side), fetus.sac_ends.mean(axis=0)
        rays = sac.vertices - centre
        scale, repairs = np.ones(len(rays)), []
        if (depth := self._intrusion(k, sac.vertices, bodies).max()) > 0:
            repairs.append(Repair(f"{sac.name} crossed the skin or its twin and was flattened there", float(depth)))
        if depth > -gap:
            steps = np.linspace(1, 0.3, 71)
            for j in np.flatnonzero(self._intrusion(k, sac.vertices, bodies) > -gap):
                scale[j] = steps[np.argmax(self._intrusion(k, centre + np.outer(steps, rays[j]), bodies) <= -gap)]
        to_ball = shapes.frame_along(fetus.sac_ends[1] - fetus.sac_ends[0]).T / fetus.sac_radii
        padded = bodies[k].vertices + gap * bodies[k].mesh.point_normals
        ball = (padded - centre) @ to_ball
        reach = np.linalg.norm(ball, axis=1)
        if (near := reach > scale.min()).any():
            walls = centre + (padded[near] - centre) / reach[near, None]
            falloff = (np.maximum(0, cdist(sac.vertices, walls) - 0.7 * side) / 0.05) ** 2
            scale = np.maximum(scale, (reach[near] - falloff).max(axis=1))
            if reach.max() > 1 and (depth := sac.distance(bodies[k].vertices[near]).max()) > 0:
                repairs.append(Repair(f"{bodies[k].name} poked through its sac, which was widened there", float(depth)))
        if worst := next((repair for repair in repairs if repair.depth > _DEEPEST_REPAIR), None):
            cause = worst.what.split(", which")[0].split(" and was")[0]
            raise GeometryError(f"{cause} by {worst.depth * 1000:.0f} mm. Check the landmarks and biometry")
        return Surface(centre + rays * scale[:, None], sac.triangles, sac.name), repairs

    def _intrusion(self, k: int, points: np.ndarray, bodies: list[Surface]) -> np.ndarray:
        """How far points of sac k lie beyond the skin, or inside a twin's share of the uterus."""
        depth = self.abdomen.height(points)
        for j, twin in enumerate(self.fetuses):
            if j != k:
                own, other = (cdist(points, bodies[i].vertices[::3]).min(axis=1) for i in (k, j))
                ball = (points - twin.sac_ends.mean(axis=0)) @ shapes.frame_along(np.diff(twin.sac_ends, axis=0)[0]).T
                shared = (1 - np.linalg.norm(ball / twin.sac_radii, axis=1)) * twin.sac_radii[0]
                # Where the two ellipsoids overlap, the wall runs midway between the bodies.
                depth = np.maximum(depth, np.minimum(shared, (own - other) / 2))
        return depth
