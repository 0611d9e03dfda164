"""Our own parsers on damaged files: a result or a named error, and nothing else. FETALMCG_FUZZ sets the count."""

import gzip
import json
import os
import random
import re
import warnings

import numpy as np
import pytest

from fetalmcg import InputError, read_recording
from fetalmcg.io.recordings import native
from fetalmcg.io.recordings.ctf import read_coils
from fetalmcg.io.tables.sensor_table import with_sensor_table
from fetalmcg.io.tables.stimuli import read_events
from fetalmcg.io.tables.table import read_points
from fetalmcg.io.ultrasound.markups import read_markups
from fetalmcg.io.ultrasound.plus_config import PlusConfig, calibration_xml, read_config
from fetalmcg.live.sources import piped
from fetalmcg.norms.earlier import read_earlier
from fetalmcg.norms.table import read_observations
from fetalmcg.session.folder import open_session
from fetalmcg.session.manifest import RecordingSpec, parse_manifest
from fetalmcg.session.recording import Recording
from fetalmcg.ultrasound.reading import read_sweep, skin_of
from tests.support import earlier_results, zipped

CASES = int(os.environ.get("FETALMCG_FUZZ", 250))
WORDS = [
    b"",
    b"-1",
    b"0",
    b"nan",
    b"inf",
    b"1e999",
    b"1e300",
    b"9" * 30,
    b"null",
    b"[]",
    b"{}",
    b'"',
    b"\0",
    b"\xff\xfe",
    b"\r",
    b"../x",
    "²".encode(),
    b"\\ud800",
]
RECORDING = Recording(np.zeros((2, 9), np.float32), 500, ("a", "b"), ("T", "T"))
ROWS = "".join(f"{k / 500}\t{k % 7}\t{k % 3}\n" for k in range(12))
POSE = "1 0 0 0 0 1 0 0 0 0 1 {} 0 0 0 1"
MANIFEST = {
    "format": 1,
    "subject": "P",
    "gestational_age": "28+3",
    "recording": {"file": "r.csv", "exclude": ["a"], "lock_in": {"reference": "b"}},
    "coils_mm": {"left": [1, 2, 3]},
    "ultrasound": {"fiducial_frames": {"left": [1]}, "timing": "after"},
    "fetuses": [{"landmarks_mm": {"heart": [1, 2, 3]}, "sac_surface": "s.stl", "biometry_mm": {"hc": 266}}],
}


def sweep(path):
    (path.with_suffix(".sxi")).write_bytes(bytes(24))
    found = read_sweep(path, PlusConfig({("Image", "Probe"): np.diag([0.5, 0.5, 0.5, 1])}))
    return list(found.frames()), skin_of(found)


def unpacked(path):
    with open_session(path) as session:
        return session.file(session.manifest.recording.file)


def streamed(path):
    with path.open("rb") as pipe:
        return list(piped(pipe, RecordingSpec(file="-", sampling_rate_hz=500), None, 2)[1])


def own_format(folder):
    native.write(RECORDING, folder / "seed")
    return (folder / "seed").read_bytes()


SEEDS = {
    "session.json": (json.dumps(MANIFEST), lambda path: parse_manifest(path.read_bytes()).to_dict()),
    "s.zip": (zipped({"a/session.json": MANIFEST, "a/r.csv": ROWS}), unpacked),
    "r.csv": (f"time_s\ta (pT)\tb (pT)\n{ROWS}", read_recording),
    "r.lvm": (f"Separator\tTab\nY_Unit_Label\tpT\tpT\nDelta_X\t0.002\nX_Value\ta\tb\tComment\n{ROWS}", read_recording),
    "r.fmcg.npz": (own_format, read_recording),
    "skin.csv": ("title\nx_mm;y_mm;z_mm\n1,5;2;3\n4;5;6\n", read_points),
    "sensors.csv": (
        "name,x_mm,y_mm,z_mm,nx,ny,nz,baseline_mm\na,1,2,3,0,0,1,50\nb,4,5,6,0,1,0,50\n",
        lambda path: with_sensor_table(RECORDING, path, None),
    ),
    "c.hc": ("measured left coil position relative to dewar (cm):\n\tx = 1.5\n\ty = 2\n\tz = 3\n", read_coils),
    "m.mrk.json": (
        '{"markups": [{"coordinateSystem": "LPS", "controlPoints": [{"label": "a", "position": [1, 2, 3]}]}]}',
        read_markups,
    ),
    "m.fcsv": ("# CoordinateSystem = 0\n1,-1,-2,3,0,0,0,1,1,1,0,heart,,\n", read_markups),
    "probe.xml": (
        calibration_xml(np.eye(4), 0.5).replace(
            "</Plus", '<VolumeReconstruction ClipRectangleOrigin="1 1" ClipRectangleSize="2 2"/></Plus'
        ),
        read_config,
    ),
    "s.mha": (
        'DimSize = 4 3 2\nElementType = MET_UCHAR\nFetalmcgLandmark0 = ["a", 1, 2, 3]\nFetalmcgFiducial0 = ["a", 0]\n'
        + "".join(f"Seq_Frame000{k}_ProbeToTrackerTransform = {POSE.format(k)}\n" for k in range(2))
        + f"ElementDataFile = LOCAL\n{'x' * 24}",
        sweep,
    ),
    "s.nrrd": (
        b"NRRD0004\ntype: uint8\nsizes: 4 3 1\nencoding: gz\n"
        + f"Seq_Frame0000_ProbeToTrackerTransform:={POSE.format(0)}\n\n".encode()
        + gzip.compress(bytes(12), mtime=0),
        sweep,
    ),
    "s.sw": (
        "RES_BUF_FRAMES 2\nRES_BUF_WIDTH 4\nRES_BUF_HEIGHT 3\nIM 0 0 0 0 9 9 0\nIM 1 0 0 1 9 9 0\nLANDMARK 1 2 3 a\n",
        sweep,
    ),
    "events.csv": ("onset_s,trial_type\n1.5,tone\n2.5,odd\n", read_events),
    "stdin": (f"time_s\ta (pT)\tb (pT)\n{ROWS}", streamed),
    "earlier.csv": (earlier_results(2), lambda path: read_earlier(path.read_bytes(), path.name, "rdss")),
    "norms.csv": (
        "subject,gestational_age,peak\na,24+1,900\nb,30,1500\n",
        lambda path: read_observations(path, "peak", "gestational_age", None),
    ),
}


def damaged(content, rng):
    for _ in range(rng.choice([1, 1, 2, 4])):
        at, size = rng.randrange(len(content) + 1), rng.choice([1, 1, 2, 8, 60])
        if rng.random() < 0.5 and (words := list(re.finditer(rb"[\w.]+", content))):
            word = rng.choice(words)
            content = content[: word.start()] + rng.choice(WORDS) + content[word.end() :]
        else:
            middle = rng.choice([b"", rng.randbytes(size), b"\xff" * size, 2 * content[at : at + size]])
            content = content[:at] + middle + (content[at + size :] if rng.random() < 0.9 else b"")
    return content


@pytest.mark.parametrize("name", SEEDS)
def test_damage_gives_only_named_errors(name, tmp_path):
    seed, read = SEEDS[name]
    seed = seed(tmp_path) if callable(seed) else seed.encode() if isinstance(seed, str) else seed
    (path := tmp_path / name).write_bytes(seed)
    read(path)
    rng, refused, faults = random.Random(name), 0, {}
    for _ in range(CASES):
        path.write_bytes(content := damaged(seed, rng))
        try:
            with warnings.catch_warnings(action="ignore"):
                read(path)
        except InputError as error:
            refused += 1
            assert error.file and error.cause and "\n" not in str(error)
        except Exception as error:
            faults.setdefault(f"{type(error).__name__}: {str(error)[:30]}", content[:300])
    assert (faults, refused > 0) == ({}, True)
