"""Channels as MNE describes them, for writing FIF."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from fetalmcg.geometry.shapes import frame_along

_KINDS = {"T": "mag", "T/m": "grad", "V": "eeg", "": "misc"}


def channel_info(
    names: Sequence[str], units: Sequence[str], rate: float, places: tuple[np.ndarray, np.ndarray, np.ndarray] | None
) -> Any:
    """`places` are positions, normals and baselines. FIF has no field for a baseline: it names a 50 mm coil type."""
    info = mne.create_info(list(names), rate, [_KINDS[unit] for unit in units])
    for channel, position, normal, baseline in zip(info["chs"], *(places or ((), (), ())), strict=False):
        channel["loc"][:] = np.r_[position, frame_along(normal).ravel()]
        if channel["unit"] == FIFF.FIFF_UNIT_T:
            channel["coil_type"] = FIFF.FIFFV_COIL_CTF_GRAD if baseline else FIFF.FIFFV_COIL_POINT_MAGNETOMETER
    return info
