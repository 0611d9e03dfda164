"""Long series in the evidence: 16-bit little-endian integers in base64, with the factor that restores them."""

import base64
from typing import Any

import numpy as np


def packed(values: np.ndarray, clip_artefacts: bool = False) -> dict[str, Any]:
    reach = min(abs(values).max(), 8 * np.quantile(abs(values), 0.999) if clip_artefacts else np.inf)
    scale = float(reach / 32767) or 1.0
    counts = np.clip(np.round(values / scale), -32767, 32767).astype("<i2")
    return {"scale": scale, "int16": base64.b64encode(counts.tobytes()).decode()}


def unpacked(series: dict[str, Any]) -> np.ndarray:
    return np.frombuffer(base64.b64decode(series["int16"]), "<i2") * series["scale"]


def rounded(values: np.ndarray, digits: int) -> Any:
    """Short series stay plain lists."""
    return np.round(np.asarray(values, float), digits).tolist()
