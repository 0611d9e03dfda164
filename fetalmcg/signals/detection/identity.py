"""Which heart is the mother's. Rate alone misleads: a fetus in heart block beats slower than she does."""

from dataclasses import dataclass

import numpy as np

from fetalmcg.signals import epochs
from fetalmcg.signals.detection import shapes
from fetalmcg.signals.detection.tracking import Train

# Each is (share, median in bpm, SD of its logarithm). The small shares are arrhythmias, which a clinic often sees.
ADULT_RATES = ((0.97, 82.0, 0.2), (0.03, 130.0, 0.25))
FETAL_RATES = ((0.88, 141.0, 0.085), (0.08, 75.0, 0.3), (0.04, 225.0, 0.2))
PARTING_PERIOD_S = 0.046  # in real ECG, nearly all adults' QRS periods lie above this and nearly all fetuses' below
PARTING_PEAKS = {"V": 100e-6, "T": 5e-12}  # in the QRS band; few fetal hearts reach these on the mother's skin
SURE = 3.0  # log odds, or 20 to 1, from which identity is not in doubt
_PARTING_WIDTH_S = 0.06
_ALONE = 3.5  # log odds that a heart found alone is the mother's: she is always there, and nearly always the stronger
_PERIOD_STEP = 0.1  # a QRS period this much longer, in its logarithm, adds one to the log odds of being an adult's
_PEAK_STEP = 0.4  # likewise for the peak
_STRENGTH_WEIGHT = 1.5  # log odds for each factor e by which a heart is stronger than the other
_LIKE_TWINS = 2.0  # log odds from period and strength together, up to which two hearts may be twins
_MOST_FROM_ONE_CUE = 3.5  # log odds; a bundle branch block or a deep heart can make any one cue mislead


@dataclass(frozen=True)
class Traits:
    width: float  # of the steep part of the QRS complex, s
    strength: float  # of the R peak over all channels, in noise units
    rate_bpm: float
    rim: float  # 0 if its field is centred on the array, 1 if at the very edge
    period: float = PARTING_PERIOD_S  # of the QRS complex's mean frequency in the QRS band, s
    beat: np.ndarray | None = None  # (rows, samples), the usual QRS complex

    @property
    def could_be_fetal(self) -> bool:
        return self.width < 0.8 * _PARTING_WIDTH_S


def traits(data: np.ndarray, train: Train, rate: float, placement: tuple[np.ndarray, np.ndarray] | None) -> Traits:
    """`data` is the QRS band with this heart alone. `placement` maps its rows to sensors, and gives their positions."""
    half, usual = round(0.08 * rate), train.times[train.usual]
    complexes = epochs.cut(data, usual[:: 1 + len(usual) // 600] * rate - half, 2 * half + 1)
    # Beats that sit on an artefact, or on a remnant of a stronger heart, count for little.
    misfit = ((complexes - np.median(complexes[:, :100], axis=1, keepdims=True)) ** 2).sum(axis=(0, 2))
    weights = np.minimum(1, np.median(misfit) / (misfit + 1e-30)) ** 2 + 1e-12
    halves = (slice(0, None, 2), slice(len(weights) > 1, None, 2))
    a, b = (np.average(complexes[:, own], axis=1, weights=weights[own]).astype(float) for own in halves)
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
    # The pattern on which the halves agree most leaves out nearly all of the noise.
    strongest = np.linalg.eigh(a @ b.T + b @ a.T)[1][:, -1:].T @ beat
    period = shapes.period(strongest * epochs.taper(2 * half + 1, half // 2), rate)
    strength = float(np.linalg.norm(beat, axis=0).max())
    return Traits(float(stop - start), strength, 60 / train.interval, float(rim), period, beat)


def maternal_odds(heart: Traits) -> float:
    """Log odds that a heart, taken alone, is an adult's: by its QRS period, its rate and where its field lies."""
    by_period = _limited(np.log(heart.period / PARTING_PERIOD_S) / _PERIOD_STEP)
    return float(by_period + _by_rate(heart) + 2 * (heart.rim - 0.5))


def could_be_adult(heart: Traits) -> bool:
    """Whether a heart found alone would be taken as the mother's, and not for its slow rate only."""
    return find_mother([heart]) == 0 and np.log(heart.period / PARTING_PERIOD_S) > -2 * _PERIOD_STEP


def find_mother(hearts: list[Traits]) -> int | None:
    """Her index, or None if every heart is plainly fetal. In doubt there is a mother: she is always in the room."""
    return identify(hearts)[0]


def identify(hearts: list[Traits], peak: float = 0.0, unit: str = "") -> tuple[int | None, float]:
    """The mother's index or None, and the log odds of that answer against the next best.

    `peak` is the first heart's largest QRS amplitude in any channel, in `unit`. It serves if that heart is alone.
    """
    odds = np.array([maternal_odds(heart) for heart in hearts])
    if len(hearts) > 1:
        # Between hearts in one recording, the comparison says more than any fixed threshold.
        logs = np.log([[heart.period, heart.strength] for heart in hearts])
        rivals = np.array([np.delete(logs, k, axis=0).max(axis=0) for k in range(len(hearts))])
        wider, stronger = (logs - rivals).T
        plain = _limited(wider / _PERIOD_STEP) + _limited(_STRENGTH_WEIGHT * stronger)
        odds = np.array([_by_rate(heart) + 2 * (heart.rim - 0.5) for heart in hearts]) + plain / 2
        # Twins without their mother are alike in both.
        nobody = -_ALONE + min(0.0, _LIKE_TWINS - plain.max()) - max(0.0, *(maternal_odds(heart) for heart in hearts))
    else:
        nobody = -_ALONE
        if peak and unit in PARTING_PEAKS:
            odds += _limited(np.log(peak / PARTING_PEAKS[unit]) / _PEAK_STEP)
    scores = np.r_[odds, nobody]
    second, best = np.argsort(scores)[-2:]
    return None if best == len(hearts) else int(best), float(scores[best] - scores[second])


def _by_rate(heart: Traits) -> float:
    def density(parts: tuple[tuple[float, float, float], ...]) -> float:
        return sum(
            share / sd * np.exp(-((np.log(heart.rate_bpm / median) / sd) ** 2) / 2) for share, median, sd in parts
        )

    return float(_limited(np.log(density(ADULT_RATES) / density(FETAL_RATES))))


def _limited(log_odds: np.ndarray) -> np.ndarray:
    return np.clip(log_odds, -_MOST_FROM_ONE_CUE, _MOST_FROM_ONE_CUE)
