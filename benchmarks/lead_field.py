"""Our lead field beside MNE's, and OpenMEEG's if it is installed, on the same meshes in one run.

python benchmarks/lead_field.py [--vertices 2600 5100 9800] [--openmeeg SECONDS]
"""

import argparse
import multiprocessing
import time
from collections.abc import Callable

import mne
import numpy as np
from mne.io.constants import FIFF

from fetalmcg import SensorArray, Surface, lead_field
from fetalmcg.anatomy.arrays import gradiometers
from fetalmcg.simulate.anatomy import random_anatomy

SOURCES = 5000
Problem = tuple[list[Surface], np.ndarray, SensorArray, np.ndarray]


def problem(vertices: int) -> Problem:
    """A 31-week pregnancy meshed to about so many vertices, with 83 gradiometers."""
    anatomy = random_anatomy(31, np.random.default_rng(0))
    usual = sum(len(surface.vertices) for surface in anatomy.three_layers()[0].surfaces)
    conductor = anatomy.three_layers(np.sqrt(usual / vertices))[0]
    grid = anatomy.fetuses[0].source_grid()
    sources = grid[np.argsort(np.linalg.norm(grid - anatomy.fetuses[0].chest, axis=1))[:SOURCES]]
    return list(conductor.surfaces), conductor.inside, gradiometers(anatomy.abdomen), sources


def with_mne(
    surfaces: list[Surface], conductivities: np.ndarray, sensors: SensorArray, sources: np.ndarray
) -> np.ndarray:
    info = mne.create_info(len(sensors), 1000, "mag")
    info["dev_head_t"] = mne.transforms.Transform("meg", "head")
    for channel, place, normal in zip(info["chs"], sensors.positions, sensors.normals, strict=True):
        channel["loc"][:] = np.r_[place, np.linalg.svd(normal[None])[2][1:].ravel(), normal]
        channel["coil_type"] = FIFF.FIFFV_COIL_CTF_GRAD
    roles = (FIFF.FIFFV_BEM_SURF_ID_BRAIN, FIFF.FIFFV_BEM_SURF_ID_SKULL, FIFF.FIFFV_BEM_SURF_ID_HEAD)
    layers = [
        mne.surface.complete_surface_info(
            {
                "id": role,
                "sigma": sigma,
                "coord_frame": FIFF.FIFFV_COORD_MRI,
                "rr": surface.vertices,
                "tris": surface.triangles,
            }
        )
        for role, sigma, surface in zip(roles, conductivities, surfaces, strict=True)
    ]
    space = mne.setup_volume_source_space(pos={"rr": sources, "nn": np.tile([0.0, 0, 1], (len(sources), 1))})
    forward = mne.make_forward_solution(info, None, space, mne.make_bem_solution(layers[::-1]), eeg=False)
    return np.asarray(forward["sol"]["data"]).reshape(len(sensors), -1, 3)


def with_openmeeg(
    surfaces: list[Surface], conductivities: np.ndarray, sensors: SensorArray, sources: np.ndarray
) -> np.ndarray:
    import openmeeg as om

    om.set_log_level("error")
    geometry = om.make_nested_geometry(
        [(s.vertices, s.triangles[:, ::-1].copy()) for s in surfaces], list(conductivities)
    )
    windings, count = sensors.windings, len(sensors.windings.points)
    places, normals = np.asfortranarray(windings.points), np.asfortranarray(windings.normals)
    coils = om.Sensors([f"c{k}" for k in range(count)], places, normals, np.ones(count), np.ones(count))
    dipoles = om.Matrix(
        np.asfortranarray(np.hstack([np.repeat(sources, 3, axis=0), np.tile(np.eye(3), (len(sources), 1))]))
    )
    head = om.HeadMat(geometry)
    head.invert()
    gain = om.GainMEG(
        head,
        om.DipSourceMat(geometry, dipoles, ""),
        om.Head2MEGMat(geometry, coils),
        om.DipSource2MEGMat(dipoles, coils),
    )
    return np.asarray(windings.weights @ gain.array()).reshape(len(sensors), -1, 3)


def timed(solver: Callable[..., np.ndarray], case: Problem) -> tuple[float, np.ndarray]:
    start = time.perf_counter()
    gain = solver(*case)
    return time.perf_counter() - start, gain


def timed_openmeeg(vertices: int) -> tuple[float, np.ndarray]:
    return timed(with_openmeeg, problem(vertices))


def report(name: str, seconds: float, theirs: np.ndarray, ours: float, gain: np.ndarray) -> None:
    difference = np.linalg.norm(gain - theirs) / np.linalg.norm(theirs)
    print(f"  {name}: {seconds:.1f} s, {seconds / ours:.1f} times ours; differs by {difference:.2%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--vertices", type=int, nargs="+", default=[5100])
    parser.add_argument(
        "--openmeeg", type=int, metavar="S", help="give it so many seconds; needs: pip install openmeeg"
    )
    options = parser.parse_args()
    mne.set_log_level("error")
    small = problem(700)
    for solver in (lead_field, with_mne):  # nobody is timed while compiling
        solver(*small[:3], small[3][:10])
    for vertices in options.vertices:
        case = problem(vertices)
        ours, gain = sorted((timed(lead_field, case) for _ in range(5)), key=lambda run: run[0])[2]
        print(
            f"{sum(len(s.vertices) for s in case[0])} vertices, {len(case[3])} sources: ours {ours:.2f} s (median of 5)"
        )
        report("MNE", *timed(with_mne, case), ours, gain)
        if options.openmeeg:
            # In a process of its own, so that it can be stopped: on large meshes it runs for a very long time.
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                try:
                    report("OpenMEEG", *pool.apply_async(timed_openmeeg, [vertices]).get(options.openmeeg), ours, gain)
                except multiprocessing.TimeoutError:
                    print(f"  OpenMEEG: stopped after {options.openmeeg} s, {options.openmeeg / ours:.0f} times ours")


if __name__ == "__main__":
    main()
