"""An organ's time course by linearly constrained minimum variance (Van Veen and others 1997)."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import welch

from fetalmcg.scanner.bands import Band, narrowed, whitened
from fetalmcg.scanner.through_mne import WhiteForward
from fetalmcg.signals.cleaning.filters import Signal

HEART_BAND_HZ, BRAIN_BAND_HZ = (0.5, 100.0), (0.5, 25.0)
_LOADING = 0.3  # of the source's own power
_NOISE_WIDTH = 0.88  # of our filters, over their upper limit
_LOWEST_TOP_HZ = 5


@dataclass(frozen=True)
class Beamformed:
    source: int
    moment: np.ndarray  # (samples,), A m
    snr: float


def leaks_from(band: Band, gain: np.ndarray, elsewhere: np.ndarray) -> bool:
    """Whether a filter aimed `elsewhere` finds the same waves as the best one in `gain`, and finds them stronger."""
    (own, own_ratios), (others, ratios) = _scanned(band, gain), _scanned(band, elsewhere)
    alike = abs(others @ band.covariance @ own[own_ratios.argmax()]) / ratios / own_ratios.max() > 0.7
    return bool((alike & (ratios > own_ratios.max())).any())


def brain_band(signal: Signal, noise: np.ndarray, gain: np.ndarray) -> Band:
    """A brain's waves are slow and faint, so its band ends where a first look shows little but the sensors' noise."""
    wide = whitened(narrowed(signal, *BRAIN_BAND_HZ), BRAIN_BAND_HZ, noise)
    first, (low, top) = beamform(wide, gain), BRAIN_BAND_HZ
    f, power = welch(first.snr * first.moment / first.moment.std(), wide.rate, nperseg=round(wide.rate))
    needed = max(_LOWEST_TOP_HZ, round(f[(power > 2 / (_NOISE_WIDTH * top)) & (f <= top)].max(initial=0)) + 1)
    return wide if needed > 0.8 * top else whitened(narrowed(signal, low, needed), (low, needed), noise)


def beamform(band: Band, gain: np.ndarray) -> Beamformed:
    """At the most active of the sources in `gain`, which is (channels, sources, 3).

    No lead field is exact, and an unloaded filter takes a strong source for interference and cancels it. A loading in
    proportion to the source's own power passes it whole, and still nulls whatever is stronger.
    """
    source = int(_scanned(band, gain)[1].argmax()) if gain.shape[1] > 1 else 0
    forward, loading = WhiteForward(band.gain(gain[:, [source, source]])), 1.0
    for _ in range(14):
        weights, direction = (part[0] for part in forward.lcmv(band.covariance, loading))
        field = forward.gain[:, 0] @ direction
        loading = max(1.0, _LOADING * (weights @ band.covariance @ weights) * (field @ field) / (weights @ field) ** 2)
    output = weights @ band.data
    # The part of a moment that the sensors barely see is a guess, and is not counted.
    _, sizes, axes = np.linalg.svd(forward.gain[:, 0], full_matrices=False)
    moment = output / (weights @ field) * np.linalg.norm(axes[sizes > 0.2 * sizes[0]] @ direction)
    upright = np.sign(np.mean((moment - np.median(moment)) ** 3)) or 1.0  # a beat's R wave points up
    return Beamformed(source, upright * moment, float(output[band.usable].std() / np.linalg.norm(weights)))


def _scanned(band: Band, gain: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each source's filter, and its output over the sensor noise that it lets through."""
    weights = WhiteForward(band.gain(gain)).lcmv(band.covariance, 1.0)[0]
    return weights, np.sqrt(((weights @ band.covariance) * weights).sum(axis=1))
