"""PLUS tracked sequences, as MetaImage or NRRD. ITK would load them whole, and opens the NRRD form as one image."""

import io
import json
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from fetalmcg.errors import InputError
from fetalmcg.io.ultrasound.plus_config import PlusConfig, Transforms, chain
from fetalmcg.io.ultrasound.sweep import Sweep, check_frames, check_length, frames_from
from fetalmcg.session.archive import relative_path
from fetalmcg.session.folder import sibling

_FIELD = re.compile(r"\s*([\w ]+?)\s*(?::=|=|:)\s*(.*?)\s*")
_FRAME_FIELD = re.compile(r"Seq_Frame(\d+)_(\w+)")
_TRANSFORM = re.compile(r"(\w+?)To([A-Z]\w*)Transform")
_LONGEST_HEADER = 300_000_000


@dataclass(frozen=True)
class Sequence:
    """A sweep before any calibration."""

    path: Path
    shape: tuple[int, int, int]  # columns, rows, frames
    transforms: Transforms  # NaN where the status is not OK
    imaged: np.ndarray
    marked: dict[str, tuple[int, ...]]
    orientation: str
    data: tuple[Path, int, bool]  # file, offset, whether compressed
    landmarks: dict[str, np.ndarray]  # only our own clean copies have them

    def frames(self) -> Iterator[np.ndarray]:
        """Turned to PLUS's standard orientation, MF, to which a calibration refers."""
        path, offset, compressed = self.data
        across, down = (-1 if letter in "UN" else 1 for letter in self.orientation[:2])
        with path.open("rb") as file:
            file.seek(offset)
            stream = io.BufferedReader(_Inflating(file, path)) if compressed else file
            yield from (frame[::down, ::across] for frame in frames_from(stream, path, *self.shape))

    def poses(self, fixed: Transforms, start: str, goal: str | None = None) -> np.ndarray:
        """(frames, 4, 4). The goal is by default the reference marker, or with none the tracker."""
        goal = goal or ("Reference" if any("Reference" in pair for pair in self.transforms) else "Tracker")
        # A tracked transform takes the place of a fixed one between the same frames.
        known = {pair: matrix for pair, matrix in fixed.items() if pair[::-1] not in self.transforms} | self.transforms
        if (product := chain(known, start, goal)) is None or product.ndim == 2:
            have = ", ".join(f"{a}To{b}" for a, b in known) or "none"
            missing = (
                "ImageToProbe"
                if start == "Image" and chain(known, "Image", "Probe") is None
                else f"a tracked link from {start} to {goal}"
            )
            raise InputError(
                self.path, f"the chain of transforms lacks {missing}; it has {have}", "Give the XML that holds it."
            )
        return np.where(self.imaged[:, None, None], product, np.nan)


def read(path: Path, config: PlusConfig) -> Sweep:
    sequence = read_sequence(path)
    size = sequence.shape[:2]
    poses = sequence.poses(config.transforms, "Image")
    clip = config.clip or (0, 0, *size)
    return Sweep(path.name, size, poses, sequence.frames, clip, sequence.landmarks, sequence.marked)


def read_sequence(path: Path) -> Sequence:
    fields, offset = _header(path)
    try:
        sizes = [int(size) for size in (fields.get("DimSize") or fields["sizes"]).split()]
        columns, rows, count = (
            [*sizes, 1] if len(sizes) == 2 else sizes[:2] + sizes[3:] if sizes[2:-1] == [1] else sizes
        )
    except (KeyError, ValueError):
        raise InputError(path, "its header gives no size of grey frames", "Export it again from PLUS.") from None
    check_frames(path, columns, rows, count)
    kind, encoding = fields.get("ElementType") or fields.get("type"), fields.get("encoding", "raw")
    grey = (
        kind in ("MET_UCHAR", "uint8", "uchar", "unsigned char") and fields.get("ElementNumberOfChannels", "1") == "1"
    )
    if not grey or encoding not in ("raw", "gz", "gzip"):
        raise InputError(path, f"its pixels are {kind} ({encoding}), not 8-bit grey", "Export B-mode brightness.")
    source = path
    if (name := fields.get("ElementDataFile") or fields.get("data file", "LOCAL")).upper() != "LOCAL":
        if (beside := sibling(path.parent / relative_path(name, path))) is None:
            raise InputError(path, f"its pixels are in {name}, which is missing", "Put that file beside it.")
        source, offset = beside, 0
    compressed = fields.get("CompressedData", "").lower() == "true" or encoding != "raw"
    if not compressed:
        check_length(source, source.stat().st_size - offset, (columns, rows, count))
    orientation = (
        fields.get("UltrasoundImageOrientation") or fields.get("ultrasound image orientation") or "MF"
    ).upper()
    if not re.match("[MU][FN]", orientation):
        raise InputError(path, f"its image orientation is {orientation}", "Export it as MF.")
    data, (landmarks, marked) = (source, offset, compressed), _our_fields(path, fields)
    transforms, imaged, in_frames = _frame_fields(path, fields, count)
    return Sequence(path, (columns, rows, count), transforms, imaged, marked | in_frames, orientation, data, landmarks)


def _our_fields(path: Path, fields: dict[str, str]) -> tuple[dict[str, np.ndarray], dict[str, tuple[int, ...]]]:
    """What `to_plus` keeps of a sweep that PLUS has no field for."""
    landmarks, marked = {}, dict[str, tuple[int, ...]]()
    try:
        for key, value in fields.items():
            if key.startswith("Fetalmcg"):
                name, *numbers = json.loads(value)
                if key.startswith("FetalmcgLandmark"):
                    landmarks[str(name)] = np.array(numbers, float).reshape(3)
                else:
                    marked[str(name)] = (*marked.get(str(name), ()), abs(int(numbers[0])))
    except (ValueError, TypeError, IndexError, OverflowError):
        raise InputError(path, "a landmark in its header is damaged", "Copy it again.") from None
    return landmarks, marked


def _header(path: Path) -> tuple[dict[str, str], int]:
    fields = {}
    with path.open("rb") as file:
        nrrd = file.read(4) == b"NRRD"
        file.seek(0)
        while file.tell() < _LONGEST_HEADER and (line := file.readline(2000)) and b"\0" not in line:
            if match := _FIELD.fullmatch(line.decode("latin1")):
                fields[match[1]] = match[2]
            if (not line.strip()) if nrrd else "ElementDataFile" in fields:
                return fields, file.tell()
    if "data file" in fields:
        return fields, 0
    raise InputError(path, "its header is cut short, or it is not a PLUS sequence", "Copy it again.")


def _frame_fields(
    path: Path, fields: dict[str, str], count: int
) -> tuple[Transforms, np.ndarray, dict[str, tuple[int, ...]]]:
    transforms: Transforms = {}
    imaged, marked = np.ones(count, bool), dict[str, tuple[int, ...]]()
    for name, value in fields.items():
        if not (match := _FRAME_FIELD.fullmatch(name)):
            continue
        if (frame := int(match[1])) >= count:
            raise InputError(path, f"its header describes frame {frame}, but it has {count} frames", "Export it again.")
        if pair := _TRANSFORM.fullmatch(match[2]):
            if (pair[1], pair[2]) not in transforms and len(transforms) < 32:
                transforms[pair[1], pair[2]] = np.full((count, 4, 4), np.nan)
            if fields.get(f"{name}Status", "OK").upper() == "OK" and (pair[1], pair[2]) in transforms:
                transforms[pair[1], pair[2]][frame] = _matrix(value)
        elif match[2] == "ImageStatus":
            imaged[frame] = value.upper() == "OK"
        elif match[2] == "Fiducial" and value:
            marked[value.casefold()] = (*marked.get(value.casefold(), ()), frame)
    if not transforms:
        raise InputError(path, "it has no tracking", "If it is a ready volume, give it as ultrasound.volume.")
    return transforms, imaged, marked


def _matrix(listed: str) -> np.ndarray | float:
    try:
        return np.array(listed.split(), float).reshape(4, 4)
    except ValueError:
        return np.nan


class _Inflating(io.RawIOBase):
    """A zlib or gzip stream, read a little at a time."""

    def __init__(self, file: IO[bytes], path: Path) -> None:
        self._file, self._path, self._state = file, path, zlib.decompressobj(47)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while True:
            if self._state.eof:  # PLUS may append one gzip member after another
                packed, self._state = self._state.unused_data or self._file.read(1 << 16), zlib.decompressobj(47)
            else:
                packed = self._state.unconsumed_tail or self._file.read(1 << 16)
            try:
                plain = self._state.decompress(packed, len(buffer))
            except zlib.error:
                raise InputError(self._path, "its compressed pixels are damaged", "Copy it again.") from None
            if plain or not packed:
                buffer[: len(plain)] = plain
                return len(plain)
