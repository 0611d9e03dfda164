"""Which heart is the mother's. Rate alone misleads: a fetus in heart block beats slower than she does."""

from dataclasses import dataclass

import numpy as np

from fetalmcg.signals import epochs
from fetalmcg.signals.detection.tracking import Train

_PARTING_WIDTH_S = 0.06
_FASTEST_RESTING_BPM = 120
_SURE = 1.0  # log odds


@dataclass(frozen=True)
class Traits:
    width: float  # of the steep part of the QRS complex, s
    strength: float  # of the R peak over all channels, in noise units
    rate_bpm: float
    rim: float  # 0 if its field is centred on the array, 1 if at the very edge

    @property
    def could_be_fetal(self) -> bool:
        return self.width < 0.8 * _PARTING_WIDTH_S


def traits(data: np.ndarray, train: Train, rate: float, placement: tuple[np.ndarray, np.ndarray] | None) -> Traits:
    """`data` is the QRS band with this heart alone. `placement` maps its rows to sensors, and gives their positions."""
    half = round(0.08 * rate)
    a, b = (epochs.average(data, train.times[k::2] * rate - half, 2 * half + 1).astype(float) for k in (0, 1))
    # Products of independent halves are free of the noise's power.
    energy = np.convolve(
        (np.gradient(a, axis=1) * np.gradient(b, axis=1)).sum(axis=0), np.hanning(int(0.012 * rate) + 2), "same"
    )
    size = np.maximum(0, np.sqrt(np.maximum(energy, 0) / max(energy.max(), 1e-300)) - 0.1) + 1e-9
    start, stop = np.interp([0.03, 0.97], np.cumsum(size) / size.sum(), np.arange(len(size)) / rate)
    beat, rim = (a + b) / 2, 0.5
    if placement:
        offsets = placement[1] - placement[1].mean(axis=0)
        weights = ((placement[0] @ beat) ** 2).sum(axis=1)
        rim = np.linalg.norm(weights @ offsets) / weights.sum() / (np.linalg.norm(offsets, axis=1).max() + 1e-9)
    return Traits(float(stop - start), float(np.linalg.norm(beat, axis=0).max()), 60 / train.interval, float(rim))


def maternal_odds(heart: Traits) -> float:
    """Log odds that a heart, taken alone, is an adult's."""
    return float(
        np.clip(np.log(heart.width / _PARTING_WIDTH_S) / 0.12, -4, 4)
        + np.clip(np.log(112 / heart.rate_bpm) / 0.08, -6 if heart.rate_bpm > 170 else -3, 2.5)
        + 2 * (heart.rim - 0.5)
    )


def find_mother(hearts: list[Traits]) -> int | None:
    """Her index, or None if every heart is plainly fetal. In doubt there is a mother: she is always in the room."""
    odds = np.array([maternal_odds(heart) for heart in hearts])
    strengths = sorted(heart.strength for heart in hearts)
    towering = len(hearts) > 1 and strengths[-1] > 4 * strengths[-2]
    if odds.max() < -_SURE and min(heart.rate_bpm for heart in hearts) > _FASTEST_RESTING_BPM and not towering:
        return None
    # Between hearts in one recording, the comparison says more than any fixed threshold.
    contrast = [np.log(heart.width) / 0.15 + 1.5 * np.log(heart.strength) for heart in hearts]
    return int(np.argmax(odds + contrast))
