"""A band of the signal, in virtual channels whose sensor noise is white and of unit variance."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import null_space

from fetalmcg.errors import UnavailableError
from fetalmcg.inverse.vector import FEWEST_CHANNELS
from fetalmcg.signals.averaging import whitening
from fetalmcg.signals.cleaning import filters
from fetalmcg.signals.cleaning.filters import Signal


@dataclass(frozen=True)
class Band:
    data: np.ndarray  # (virtual channels, samples)
    rate: float
    usable: np.ndarray
    white: np.ndarray  # (virtual channels, channels)
    covariance: np.ndarray
    limits: tuple[float, float]  # Hz

    def gain(self, gain: np.ndarray) -> np.ndarray:
        return np.tensordot(self.white, gain, 1)

    def without(self, patterns: np.ndarray) -> "Band":
        """Those rows are projected out of data and lead fields alike."""
        keep = null_space(patterns).T if len(patterns) else np.eye(len(self.data))
        return replace(self, data=keep @ self.data, white=keep @ self.white, covariance=keep @ self.covariance @ keep.T)


def narrowed(signal: Signal, low: float, high: float) -> Signal:
    step = max(1, int(signal.rate / (4 * high)))
    data = filters.filtered(signal.data, signal.rate, filters.band(low, high), 1.5 / low, step)
    return Signal(data, signal.rate / step, signal.usable[::step], signal.breaks)


def whitened(signal: Signal, limits: tuple[float, float], noise: np.ndarray) -> Band:
    """`noise` is the sensors' covariance, up to a factor; it has no part in any direction that was projected out."""
    white = whitening(noise)
    if len(white) < FEWEST_CHANNELS:
        raise UnavailableError(f"{len(white)} usable channels cannot tell sources apart; {FEWEST_CHANNELS} are needed")
    white /= np.linalg.norm(white @ signal.data[:, :: 1 + signal.data.shape[1] // 2000]) or 1  # into single precision
    data = white.astype(np.float32) @ signal.data
    sample = data[:, signal.usable][:, :: 1 + int(signal.usable.sum()) // 60_000].astype(float)
    if sample.shape[1] < 2 * len(white):
        raise UnavailableError("too little of the recording is free of gaps")
    covariance = sample @ sample.T / sample.shape[1]
    # Sources are few, so the middle eigenvalue is noise. A narrow band's few independent samples limit the rank.
    independent = 2 * (limits[1] - limits[0]) * signal.usable.sum() / signal.rate
    floor = np.linalg.eigvalsh(covariance)[::-1][int(min(len(white), independent)) // 2]
    return Band(
        data / np.float32(np.sqrt(floor)),
        signal.rate,
        signal.usable,
        white / np.sqrt(floor),
        covariance / floor,
        limits,
    )
