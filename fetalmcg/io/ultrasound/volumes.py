"""Image volumes: NIfTI, Analyze, NRRD, MetaImage and DICOM. World coordinates are ITK's (LPS), in millimetres."""

import gzip
import re
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import SimpleITK as itk

from fetalmcg import limits
from fetalmcg.errors import InputError
from fetalmcg.session.archive import relative_path

_READERS = {
    ".nii": "Nifti",
    ".gz": "Nifti",
    ".hdr": "Nifti",
    ".img": "Nifti",
    ".nrrd": "Nrrd",
    ".nhdr": "Nrrd",
    ".mha": "Meta",
    ".mhd": "Meta",
}
_DETACHED = re.compile(rb"(?im)^\s*(?:ElementDataFile\s*[=:]|data ?file\s*:)\s*(.*?)\s*$")


@dataclass(frozen=True)
class Volume:
    voxels: np.ndarray  # indexed [i, j, k]
    affine: np.ndarray  # (4, 4), from indices to the world in mm

    def to_world_mm(self, indices: np.ndarray) -> np.ndarray:
        return indices @ self.affine[:3, :3].T + self.affine[:3, 3]

    def save(self, path: Path) -> None:
        image = itk.GetImageFromArray(self.voxels.T)
        spacing = np.linalg.norm(self.affine[:3, :3], axis=0)
        image.SetSpacing(spacing.tolist())
        image.SetDirection((self.affine[:3, :3] / spacing).ravel().tolist())
        image.SetOrigin(self.affine[:3, 3].tolist())
        try:
            itk.WriteImage(image, str(path))
        except RuntimeError:
            raise InputError(
                path, "it could not be written", "Name a .mha, .nrrd or .nii file in a folder that exists."
            ) from None


def read_volume(path: Path) -> Volume:
    """A folder is read as one DICOM series."""
    itk.ProcessObject.SetGlobalWarningDisplay(False)
    try:
        image = _series(path) if path.is_dir() else _single(path)
    except RuntimeError:
        raise InputError(path, "it is damaged, cut short or not an image volume", "Export it again.") from None
    if image.GetDimension() != 3 or min(image.GetSize()) < 2:
        raise InputError(path, "it is not a three-dimensional volume", "For DICOM slices, name their folder.")
    voxels = itk.GetArrayFromImage(image)
    affine = np.eye(4)
    affine[:3] = np.column_stack([np.reshape(image.GetDirection(), (3, 3)) * image.GetSpacing(), image.GetOrigin()])
    return Volume((voxels.max(axis=3) if voxels.ndim == 4 else voxels).T, affine)


def _single(path: Path) -> itk.Image:
    kind = _READERS.get(path.suffix.lower(), "GDCM")
    if kind in ("Meta", "Nrrd"):  # such a header may name any file as its data
        with path.open("rb") as file:
            header = file.read(limits.SMALL_TEXT_BYTES)
        for name in _DETACHED.findall(header)[:1]:
            if name.upper().startswith(b"LIST") or b"%" in name:
                raise InputError(path, "its data are spread over several files", "Export it as one file.")
            relative_path(name.decode(errors="replace"), path)
    reader = _header(path, kind)
    _check_size(path, int(np.prod(reader.GetSize(), dtype=float)))
    if kind == "Nifti":  # ITK would fill what is missing with zeros
        bits, start = (int(float(reader.GetMetaData(name))) for name in ("bitpix", "vox_offset"))
        source = path.with_suffix(".img") if path.suffix.lower() == ".hdr" else path
        try:
            with (gzip.open if source.suffix.lower() == ".gz" else open)(source, "rb") as data:
                data.seek(start + int(np.prod(reader.GetSize())) * bits // 8 - 1)
                whole = bool(data.read(1))
        except (OSError, EOFError, zlib.error):
            whole = False
        if not whole:
            raise RuntimeError
    return reader.Execute()


def _series(folder: Path) -> itk.Image:
    series = itk.ImageSeriesReader.GetGDCMSeriesIDs(str(folder))
    if len(series) != 1:
        raise InputError(folder, f"it holds {len(series)} DICOM series", "Put exactly one in it.")
    names = itk.ImageSeriesReader.GetGDCMSeriesFileNames(str(folder), series[0])
    first = _single(Path(names[0]))
    _check_size(folder, len(names) * first.GetNumberOfPixels())
    if len(names) == 1:
        return first
    places = np.array([_header(Path(name)).GetOrigin() for name in names])
    steps = np.linalg.norm(np.diff(places, axis=0), axis=1)
    if np.ptp(steps) >= 0.2 * steps.mean():
        raise InputError(folder, "its slices are unevenly spaced; some may be missing", "Export the series again.")
    return itk.ReadImage(names)


def _header(path: Path, kind: str = "GDCM") -> itk.ImageFileReader:
    reader = itk.ImageFileReader()
    reader.SetImageIO(f"{kind}ImageIO")
    reader.SetFileName(str(path))
    reader.ReadImageInformation()
    return reader


def _check_size(path: Path, voxels: int) -> None:
    if voxels > limits.VOXELS:
        raise InputError(
            path, f"it has {voxels:,} voxels, over the limit of {limits.VOXELS:,}", "Resample it more coarsely."
        )
