"""Stradwin sweeps: a `.sw` of text beside a `.sxi` of bare pixels. Its lengths are cm and its angles degrees."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from fetalmcg.errors import InputError
from fetalmcg.io.ultrasound.plus_config import PlusConfig, chain
from fetalmcg.io.ultrasound.sweep import Sweep, check_frames, check_length, frames_from
from fetalmcg.session import text
from fetalmcg.session.folder import sibling

_POSE = ("XTRANS", "YTRANS", "ZTRANS", "AZIMUTH", "ELEVATION", "ROLL")


def read(path: Path, config: PlusConfig) -> Sweep:
    """A calibration in `config` takes the place of the file's own."""
    fields, rows, landmarks = _parsed(path)
    try:
        shape = int(fields["BUF_WIDTH"]), int(fields["BUF_HEIGHT"]), int(fields["BUF_FRAMES"])
    except KeyError as missing:
        raise InputError(path, f"it lacks RES_{missing.args[0]}", "Save it again from Stradwin.") from None
    check_frames(path, *shape)
    if fields.get("BUF_RF") or not fields.get("POS_REC", 1):
        raise InputError(path, "it holds radio-frequency data, or no positions", "Record tracked B-mode frames.")
    if len(rows) != shape[2]:
        raise InputError(path, f"it has {len(rows)} positions for {shape[2]} frames", "Save it again from Stradwin.")
    if (pixels := sibling(path.with_suffix(".sxi"))) is None:
        raise InputError(path, "its .sxi file is missing", "Put it beside the .sw file.")
    check_length(pixels, pixels.stat().st_size, shape)
    if (calibration := chain(config.transforms, "Image", "Probe")) is None:
        if missing_keys := [f"RES_{name}" for name in ("XSCALE", "YSCALE", *_POSE) if name not in fields]:
            cause = f"the chain of transforms lacks the probe's calibration ({', '.join(missing_keys)})"
            raise InputError(path, cause, "Load the calibration in Stradwin and save again, or give it as XML.")
        calibration = _poses([fields[name] for name in _POSE]) @ np.diag(
            [10 * fields["XSCALE"], 10 * fields["YSCALE"], 1, 1]
        )
    isocentre = _poses([fields.get(f"ISOCENTRE_{name}", 0) for name in _POSE])

    def frames() -> Iterator[np.ndarray]:
        with pixels.open("rb") as file:
            yield from frames_from(file, pixels, *shape)

    return Sweep(
        path.name,
        shape[:2],
        isocentre @ _poses(rows) @ calibration,
        frames,
        config.clip or (0, 0, *shape[:2]),
        landmarks,
    )


def _parsed(path: Path) -> tuple[dict[str, float], list[list[float]], dict[str, np.ndarray]]:
    fields, rows, landmarks = {}, [], {}
    for number, line in enumerate(text.read_text(path).splitlines(), 1):
        keyword, *cells = line.split() or [""]
        keyword = keyword.upper()
        numbers = [_number(cell) for cell in cells]
        if keyword == "IM":
            rows.append(numbers[1:7] if len(numbers) >= 7 else [np.nan] * 6)
        elif keyword == "LANDMARK":
            start = int(bool(numbers) and np.isnan(numbers[0]))  # newer versions put a type word first
            if not np.isfinite(point := np.array(numbers[start : start + 3])).all() or len(point) < 3:
                raise InputError(path, f"line {number}: the landmark has no position", "Correct or delete it.")
            landmarks[" ".join(cells[start + 3 :])] = 10 * point
        elif keyword.startswith("RES_") and cells:
            value = {"true": 1.0, "false": 0.0}.get(cells[0].lower(), numbers[0])
            if np.isfinite(value):
                fields[keyword[4:]] = value
    return fields, rows, landmarks


def _number(cell: str) -> float:
    try:
        return text.parse_number(cell, ".,"["," in cell])
    except ValueError:
        return np.nan


def _poses(values: list[float] | list[list[float]]) -> np.ndarray:
    """Rz(azimuth) Ry(elevation) Rx(roll), then the shift, in mm; NaN where a value is."""
    rows = np.array(values, float)
    matrices = np.tile(np.eye(4), (*rows.shape[:-1], 1, 1))
    matrices[..., :3, :3] = Rotation.from_euler("ZYX", np.nan_to_num(rows[..., 3:]), degrees=True).as_matrix()
    matrices[..., :3, 3] = 10 * rows[..., :3]
    return matrices + 0 * rows.sum(axis=-1)[..., None, None]
