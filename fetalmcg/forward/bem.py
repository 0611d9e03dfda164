"""Linear-collocation boundary elements (Mosher, Leahy and Lewis 1999) for any nesting of compartments.

The system is factored once in single precision and solved for the sensors, not the sources. A lead field is
then one matrix product.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse import csr_array

from fetalmcg.anatomy.conductor import VolumeConductor
from fetalmcg.errors import GeometryError
from fetalmcg.forward import kernels
from fetalmcg.geometry.sensors import SensorArray
from fetalmcg.geometry.surface import Surface
from fetalmcg.threads import in_threads, spans

# Below this ratio of conductivities, outside to inside, the direct system loses the leaking current in its error.
INSULATING = 0.01


def lead_field(
    surfaces: Sequence[Surface], conductivities: ArrayLike, sensors: SensorArray, sources: ArrayLike
) -> np.ndarray:
    """Gain (sensors, sources, 3) in T per A m, for `sources` (n, 3) in metres in any compartment.

    `conductivities[k]`, in S/m, holds just inside `surfaces[k]`. Surfaces may come in any order, and may lie
    side by side. Raises `GeometryError` if one is open, if two cross, or if a sensor or source is misplaced.
    """
    conductor = VolumeConductor.checked(surfaces, conductivities)
    conductor.require_outside(sensors.positions)
    points = np.array(sources, float, ndmin=2)
    if points.shape[1:] != (3,) or not np.isfinite(points).all():
        raise GeometryError("sources must be finite and have the shape (sources, 3)")
    compartments = conductor.compartments(points)
    if (compartments < 0).any():
        raise GeometryError(f"{(compartments < 0).sum()} sources lie outside the conductor; positions are in metres")
    shells = np.array([_insulated_shell(conductor, k) for k in range(len(conductor.surfaces))])[compartments]
    gain = np.empty((len(sensors), len(points), 3))
    for shell in np.unique(shells):
        model = BoundaryModel(conductor, sensors, isolate=int(shell) if shell >= 0 else None)
        gain[:, shells == shell] = model.gain(points[shells == shell])
    return gain


class BoundaryModel:
    """A conductor solved for an array. `isolate` names the poorly connected surface that holds the sources."""

    def __init__(self, conductor: VolumeConductor, sensors: SensorArray, isolate: int | None = None) -> None:
        self._sensors = sensors
        self._coils = _columns(sensors.windings.points), _columns(sensors.windings.normals)
        mesh = _Mesh(conductor.surfaces)
        angles, fields = mesh.solid_angles(), mesh.fields(sensors)
        inside, outside = conductor.inside[mesh.owner], conductor.outside[mesh.owner]
        if isolate is None:
            held = np.ones(len(inside), bool)
            self._transfer = _solve(angles, inside, outside, fields * (inside - outside)[:, None])
        else:
            held = np.isin(mesh.owner, conductor.within(isolate))
            self._transfer = _solve_isolated(angles, inside, outside, fields, held, mesh.owner == isolate)
        self._vertices = _columns(mesh.vertices[held]).astype(np.float32)

    def gain(self, sources: np.ndarray) -> np.ndarray:
        """(sensors, sources, 3) in T per A m."""
        gain = np.empty((len(sources), 3, len(self._sensors)))

        def fill(span: slice) -> None:
            points = np.ascontiguousarray(sources[span], float)
            potentials = kernels.dipole_potentials(points.astype(np.float32), self._vertices)
            primary = kernels.dipole_fields(points, *self._coils)
            flat = primary.reshape(3 * len(points), -1) @ self._sensors.windings.weights.T
            flat += potentials.reshape(3 * len(points), -1) @ self._transfer
            gain[span] = flat.reshape(len(points), 3, -1)

        in_threads(fill, spans(len(sources), 128))
        return gain.transpose(2, 0, 1)


class _Mesh:
    """All surfaces as one list of vertices and triangles."""

    def __init__(self, surfaces: Sequence[Surface]) -> None:
        sizes = [len(surface.vertices) for surface in surfaces]
        self.starts = np.cumsum([0, *sizes])
        self.owner = np.repeat(np.arange(len(sizes)), sizes)
        self.vertices = np.vstack([surface.vertices for surface in surfaces])
        self.triangles = np.vstack([s.triangles + start for s, start in zip(surfaces, self.starts, strict=False)])
        self.corners = self.vertices[self.triangles]
        self.table = kernels.triangle_table(self.corners)
        self.sharpen = self._sharpening()

    def _sharpening(self) -> csr_array:
        """Turns integrals of shape functions into integrals of a smooth potential.

        Linear interpolation blurs a potential by half as much as the mass matrix does. Undoing that removes the
        leading error of collocation, and makes the field about five times more accurate on the same mesh.
        """
        areas, centres = np.repeat(np.linalg.norm(self.table[:, 9:12], axis=1), 3), self.triangles.ravel()
        shares = areas / np.bincount(centres, areas)[centres]
        around = np.concatenate([np.roll(self.triangles, k, axis=1).ravel() for k in range(3)])
        weights = np.r_[1.25 * shares, -shares / 8, -shares / 8]
        return csr_array((weights, (around, np.tile(centres, 3))))

    def solid_angles(self) -> np.ndarray:
        """[j, i]: the solid angle that weighs vertex j's potential, seen from vertex i."""
        count = len(self.vertices)
        angles = np.empty((count, count), np.float32)
        table, sharpen = self.table.astype(np.float32), self.sharpen.astype(np.float32)

        def fill(span: slice) -> None:
            block = kernels.solid_angles(_columns(self.vertices[span]), span.start, self.corners, self.triangles, table)
            totals = np.array([rows.sum(axis=0) for rows in np.split(block, self.starts[1:-1])])
            own = np.arange(span.stop - span.start)
            # A vertex sees its own triangles edge on. Giving it the missing angle makes a constant potential exact.
            block[own + span.start, own] += 2 * np.pi - totals[self.owner[span], own]
            angles[:, span] = sharpen @ block

        in_threads(fill, spans(count, 256))
        return angles

    def fields(self, sensors: SensorArray) -> np.ndarray:
        """(vertices, sensors): the field of 1 V at a vertex across a step of 1 S/m."""
        windings = sensors.windings

        def part(span: slice) -> np.ndarray:
            points, normals = _columns(windings.points[span]), _columns(windings.normals[span])
            weights = windings.weights[:, span]
            used = weights.any(axis=1)
            fields = np.zeros((len(self.vertices), len(weights)))
            fields[:, used] = (
                kernels.surface_fields(points, normals, self.corners, self.triangles, self.table) @ weights[used].T
            )
            return fields

        count = len(windings.points)
        return self.sharpen @ sum(in_threads(part, spans(count, min(256, -(-count // 2)))))


def _solve(angles: np.ndarray, inside: np.ndarray, outside: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """(vertices, sensors) weights that turn source potentials into fields. Overwrites `angles`."""
    mean = (inside + outside) / 2
    # The unknowns are potentials times `mean`, which keeps every entry near 1 whatever the conductivities.
    angles *= (-(inside - outside) / mean / (4 * np.pi)).astype(np.float32)[:, None]
    angles[np.diag_indices(len(mean))] += 1
    # A constant potential solves the bare system; pin its mean on the outermost surface (deflation).
    skin = np.flatnonzero(outside == 0)
    for run in np.split(skin, np.flatnonzero(np.diff(skin) > 1) + 1):
        angles[run[0] : run[-1] + 1] += np.float32(1 / len(skin))
    factors = lu_factor(angles.T, overwrite_a=True, check_finite=False)
    return lu_solve(factors, (fields / mean[:, None]).astype(np.float32), trans=1, check_finite=False)


def _solve_isolated(
    angles: np.ndarray, inside: np.ndarray, outside: np.ndarray, fields: np.ndarray, held: np.ndarray, shell: np.ndarray
) -> np.ndarray:
    """The isolated-problem approach (Hämäläinen and Sarvas 1989): insulate the shell, then add what leaks."""
    inner = angles[np.ix_(held, held)]
    leak = angles[shell] / (4 * np.pi)
    weighted = fields * (inside - outside)[:, None]
    transfer = _solve(angles, inside, outside, weighted)
    weighted[shell] -= outside[shell, None] * (leak @ transfer + transfer[shell] / 2)
    return _solve(inner, inside[held], np.where(shell, 0, outside)[held], weighted[held])


def _insulated_shell(conductor: VolumeConductor, compartment: int) -> int:
    """The innermost surface around a compartment with a near-insulator outside it, or -1."""
    while compartment >= 0 and not 0 < conductor.outside[compartment] < INSULATING * conductor.inside[compartment]:
        compartment = conductor.parents[compartment]
    return compartment


def _columns(points: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(points.T)
