"""Surfaces that a user supplies in place of the built ones: meshes, or the labels of a segmented volume."""

from pathlib import Path

import numpy as np
import pyvista as pv
from scipy import ndimage

from fetalmcg import limits
from fetalmcg.errors import GeometryError, InputError
from fetalmcg.geometry.surface import Surface
from fetalmcg.session.folder import Session
from fetalmcg.session.manifest import SurfaceSpec
from fetalmcg.session.units import METRES

_MESHES = (".stl", ".ply", ".obj", ".vtk", ".vtp")


def supplied_surfaces(session: Session) -> dict[SurfaceSpec, Surface]:
    return {spec: read_surface(session.file(spec.file), spec) for spec in session.manifest.surfaces}


def read_surface(path: Path, spec: SurfaceSpec) -> Surface:
    """Closed, with outward faces, in metres."""
    mesh = _mesh(path) if path.suffix.lower() in _MESHES else _labelled(path, spec.labels)
    points = np.asarray(mesh.points, float) * METRES[spec.unit]
    if not 0.03 < (extent := np.ptp(points, axis=0).max()) < 2.5:
        raise InputError(path, f"in {spec.unit} it would be {extent * 1000:.4g} mm long", "Give the surface's unit.")
    try:
        return Surface(points, mesh.regular_faces).closed(f"the surface in {path.name}")
    except GeometryError as error:
        raise InputError(path, str(error).replace(f" in {path.name}", ""), "") from None


def _mesh(path: Path) -> pv.PolyData:
    if path.stat().st_size > limits.MESH_BYTES:
        raise InputError(path, f"it is over {limits.MESH_BYTES // 10**6} MB", "Decimate it.")
    try:
        with pv.vtk_verbosity("off"):
            mesh = pv.read(path, force_ext=path.suffix.lower())
            mesh = (mesh if isinstance(mesh, pv.PolyData) else mesh.extract_surface(algorithm=None)).triangulate()
    except (OSError, ValueError, RuntimeError, TypeError):
        mesh = pv.PolyData()
    if not len(mesh.faces):
        raise InputError(path, "it is damaged or holds no triangles", "Export it again.")
    return mesh


def _labelled(path: Path, labels: tuple[int, ...]) -> pv.PolyData:
    from fetalmcg.io.ultrasound.volumes import read_volume

    volume = read_volume(path)
    if not (mask := np.isin(volume.voxels, labels)).any():
        present = ", ".join(f"{value:g}" for value in np.unique(volume.voxels)[:10])
        raise InputError(path, "no voxel has the labels asked for", f"Give `labels` from among: {present}.")
    (box,) = ndimage.find_objects(mask.astype(np.uint8))
    # Smoothing takes the voxels' steps off the surface; the margin closes it at the volume's edge.
    level = ndimage.gaussian_filter(np.pad(ndimage.binary_fill_holes(mask[box]), 4).astype(np.float32), 1.0)
    mesh = pv.wrap(level).contour([0.5], method="flying_edges")
    if not mesh.n_points:
        raise InputError(path, "the labelled region is only a few voxels", "Check `labels`.")
    mesh = mesh.extract_largest().clean(polys_to_lines=False, lines_to_points=False)
    indices = np.asarray(mesh.points, float) + [part.start - 4 for part in box]
    return pv.PolyData.from_regular_faces(volume.to_world_mm(indices), mesh.regular_faces)
