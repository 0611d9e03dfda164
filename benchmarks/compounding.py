"""6,000 frames of 640 by 480 into a 1 mm volume, beside a plain NumPy nearest-voxel baseline.

python benchmarks/compounding.py [--frames N]
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from measures import resident_peak, seconds
from scipy.spatial.transform import Rotation

from fetalmcg.io.ultrasound.plus_config import PlusConfig
from fetalmcg.io.ultrasound.sweep import Sweep
from fetalmcg.ultrasound.compounding import bounds, compound
from fetalmcg.ultrasound.reading import read_sweep

CONFIG = PlusConfig({("Image", "Probe"): np.diag([0.3, 0.3, 0.3, 1])})


def write(path: Path, count: int) -> Path:
    """Three passes of 300 mm, rocking, and oblique to the tracker's axes."""
    lines = [f"DimSize = 640 480 {count}", "ElementType = MET_UCHAR"]
    for k, share in enumerate(np.linspace(0, 3, count, endpoint=False)):
        turn = Rotation.from_rotvec([0.2, 0.1, 0.15])
        pose = np.eye(4)
        pose[:3, :3] = (turn * Rotation.from_rotvec([0.1 * np.sin(20 * share), 0, 0])).as_matrix()
        pose[:3, 3] = turn.apply([60 * int(share), 0, 300 * (share % 1)])
        lines.append(f"Seq_Frame{k:04d}_ProbeToTrackerTransform = {' '.join(map(str, pose.ravel()))}")
    frames = np.random.default_rng(0).integers(0, 255, (7, 480, 640), np.uint8)
    with path.open("wb") as file:
        file.write("\n".join([*lines, "ElementDataFile = LOCAL", ""]).encode())
        file.writelines(frames[k % 7].tobytes() for k in range(count))
    return path


def baseline(sweep: Sweep) -> np.ndarray:
    """It does not fill holes, which ours does as well."""
    low, high = bounds(sweep, np.eye(3))
    shape = tuple(np.round(high - low).astype(int) + 1)
    sums, counts = np.zeros(np.prod(shape)), np.zeros(np.prod(shape))
    rows, columns = np.indices(sweep.size[::-1]).reshape(2, -1)
    pixels = np.array([columns, rows, 0 * rows, 0 * rows + 1], float)
    for pose, frame in zip(sweep.poses, sweep.frames(), strict=True):
        places = np.ravel_multi_index(tuple(np.rint(pose[:3] @ pixels - low[:, None]).astype(int)), shape)
        np.add.at(sums, places, frame.ravel().astype(float))
        np.add.at(counts, places, 1.0)
    return (sums / np.maximum(counts, 1)).reshape(shape)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=6000)
    with tempfile.TemporaryDirectory() as scratch:
        compound(read_sweep(write(Path(scratch) / "warm.mha", 3), CONFIG), 5)
        path = write(Path(scratch) / "sweep.mha", parser.parse_args().frames)
        ours = seconds(lambda: compound(read_sweep(path, CONFIG), 1))
        print(f"ours {ours:.1f} s in {resident_peak():.2f} GB")
        theirs = seconds(lambda: baseline(read_sweep(path, CONFIG)), repeats=1)
        print(f"NumPy {theirs:.1f} s, {theirs / ours:.1f} times ours")


if __name__ == "__main__":
    main()
