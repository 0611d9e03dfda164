"""Each fetus's averaged beat, from the channels themselves with the other hearts' templates subtracted.

No spatial filter touches it, so its field map is the one that the lead field describes.
"""

from dataclasses import dataclass

import numpy as np

from fetalmcg.signals import epochs
from fetalmcg.signals.cleaning.filters import Signal
from fetalmcg.signals.detection.hearts import Heart, Hearts
from fetalmcg.signals.detection.subtraction import beat_window

BEFORE_S, AFTER_S = 0.24, 0.42
QRS_REACH_S = 0.06
_NOISE_SPAN_S = 0.016


@dataclass(frozen=True)
class AveragedBeat:
    data: np.ndarray  # (channels, samples), in the recording's units
    times: np.ndarray  # s from the R peak
    noise: np.ndarray  # (channels, channels) covariance of `data`'s noise
    plus_minus: np.ndarray  # like `data`, with every other beat negated: noise alone
    count: int
    span: tuple[float, float]  # the stretch of the recording that it stands for, s

    @property
    def rate(self) -> float:
        return float(1 / (self.times[1] - self.times[0]))

    def between(self, start: float, stop: float) -> np.ndarray:
        return (self.times >= start) & (self.times <= stop)


@dataclass(frozen=True)
class SeparatedHeart:
    heart: Heart
    times: np.ndarray  # R peaks, s
    beat: AveragedBeat
    trace: np.ndarray  # this heart alone, with the polarity and amplitude that it has in `channel`
    channel: int


def separate_hearts(signal: Signal, hearts: Hearts, last_pose: bool) -> list[SeparatedHeart]:
    """The mother, if any, then the fetuses. A fetus that moved is averaged in its first pose, or in its last."""
    everyone = [*filter(None, [hearts.mother]), *hearts.fetuses]
    residual = signal.data.copy()
    models = []
    for heart in everyone:
        models.append(_templates(residual, signal.rate, heart))
        for starts, template, amplitudes in models[-1]:
            epochs.subtract(residual, starts, template, amplitudes)
    covariance, loud = _noise(residual, signal)
    separated = []
    for heart, model in zip(everyone, models, strict=True):
        for starts, template, amplitudes in model:
            epochs.subtract(residual, starts, template, -amplitudes)
        separated.append(_separated(residual, signal, heart, covariance, loud, last_pose))
        for starts, template, amplitudes in model if heart is not everyone[-1] else ():
            epochs.subtract(residual, starts, template, amplitudes)
    return separated


def whitening(covariance: np.ndarray) -> np.ndarray:
    """Rows that give noise of this covariance unit variance; directions with no noise hold no data either."""
    scale = np.sqrt(np.diag(covariance))
    variances, axes = np.linalg.eigh(covariance / np.outer(scale, scale))
    keep = variances > 1e-10 * variances[-1]
    return (axes[:, keep] / np.sqrt(variances[keep])).T / scale


def _templates(data: np.ndarray, rate: float, heart: Heart) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each pose: where its beats start, their template and their amplitudes."""
    before, length = beat_window(heart.train, rate)
    pose = np.searchsorted(heart.actogram.movements, heart.train.times)
    parts = []
    for k in np.unique(pose):
        starts, typical = heart.train.times[pose == k] * rate - before, heart.actogram.typical[pose == k]
        amplitudes = np.clip(heart.actogram.amplitudes[pose == k], 0.3, 2.0)
        template = epochs.average(data, starts[typical], length) / amplitudes[typical].mean()
        template -= np.median(template, axis=1, keepdims=True)
        parts.append((starts, template * epochs.taper(length, length // 20), amplitudes))
    return parts


def _noise(residual: np.ndarray, signal: Signal) -> tuple[np.ndarray, np.ndarray]:
    """The covariance of what no heart explains, and which samples are artefacts or missing."""
    size = int(0.1 * signal.rate)
    count = residual.shape[1] // size
    whole = residual[:, : count * size].reshape(len(residual), count, size)
    swing = np.ptp(whole[:, :, :: max(1, size // 8)].transpose(2, 0, 1).copy(), axis=0).astype(float)
    excess = swing / (np.median(swing, axis=1, keepdims=True) + 1e-300)
    bad = (excess.max(axis=0) > 12) | (np.mean(excess, axis=0) > 4)
    bad |= ~signal.usable[: count * size].reshape(count, size).all(axis=1)
    bad[np.minimum(count - 1, (np.array(signal.breaks) * signal.rate / size).astype(int))] = True
    bad &= bad.mean() < 0.7
    # A QRS complex spans many samples, over which white noise averages out and slow interference does not.
    step = max(1, round(_NOISE_SPAN_S * signal.rate))
    sums = whole[:, :, : size // step * step].reshape(len(residual), count, -1, step) @ np.ones(step, np.float32)
    calm = sums[:, ~bad].reshape(len(residual), -1).astype(float)
    covariance = calm @ calm.T / calm.shape[1] / step
    # Few samples, or data of deficient rank, would make some directions look quieter than any sensor is.
    floor = np.median(np.diff(whole[:, np.flatnonzero(~bad)[:: 1 + count // 50]]).astype(float) ** 2, axis=(1, 2))
    covariance += np.diag(floor * (0.05 + len(residual) / calm.shape[1]) + 1e-300)
    return covariance, np.pad(np.repeat(bad, size), (0, residual.shape[1] - count * size))


def _separated(
    data: np.ndarray, signal: Signal, heart: Heart, covariance: np.ndarray, loud: np.ndarray, last_pose: bool
) -> SeparatedHeart:
    rate, times = signal.rate, heart.train.times
    edges = (0.0, *heart.actogram.movements, heart.train.duration)
    span = (edges[-2], edges[-1]) if last_pose else (edges[0], edges[1])
    # The fetus is already turning just before a movement is dated, and still turning just after.
    inside = (times > span[0] + (2 if span[0] else BEFORE_S)) & (
        times < span[1] - (2 if span[1] < edges[-1] else AFTER_S)
    )
    spoilt = np.cumsum(loud)
    low, high = (np.clip(((times + lag) * rate).astype(int), 0, len(loud) - 1) for lag in (-BEFORE_S, AFTER_S))
    wanted = [inside & heart.actogram.typical & (spoilt[low] == spoilt[high]), inside, np.ones(len(times), bool)]
    used = times[next(choice for choice in wanted if choice.sum() >= 4)]
    lags = np.arange(-round(BEFORE_S * rate), round(AFTER_S * rate) + 1)
    even, odd = (epochs.average(data, used[k::2] * rate + lags[0], len(lags)).astype(float) for k in (0, 1))
    mean, noise = (even + odd) / 2, covariance / len(used)
    peak = _r_peak(mean, lags / rate)
    mean -= _baseline(mean, lags / rate - peak, heart.traits.width)
    difference = (even - odd) / 2
    beat = AveragedBeat(
        mean, lags / rate - peak, noise, difference - difference.mean(axis=1, keepdims=True), len(used), span
    )
    pattern = mean[:, np.argmin(abs(beat.times))]
    white = whitening(covariance)
    channel = int(np.argmax(abs(pattern)))
    weights = white.T @ (white @ pattern)
    trace = (weights * pattern[channel] / (weights @ pattern)).astype(np.float32) @ data
    return SeparatedHeart(heart, times + peak, beat, trace, channel)


def _r_peak(mean: np.ndarray, times: np.ndarray) -> float:
    near = np.flatnonzero(abs(times) <= QRS_REACH_S)
    power = ((mean[:, near] - np.median(mean[:, abs(times) < 0.12], axis=1, keepdims=True)) ** 2).sum(axis=0)
    k = 1 + int(np.argmax(power[1:-1]))
    left, top, right = np.sqrt(power[k - 1 : k + 2] / power[k])
    return float(
        times[near[k]]
        + np.clip(0.5 * (left - right) / min(left - 2 * top + right, -1e-9), -1, 1) * (times[1] - times[0])
    )


def _baseline(mean: np.ndarray, times: np.ndarray, width: float) -> np.ndarray:
    """The level midway between the flattest 16 ms before the QRS complex and the flattest 16 ms after it."""
    size = max(3, round(0.016 / (times[1] - times[0])))
    windows = np.lib.stride_tricks.sliding_window_view(mean, size, axis=1)
    centres = times[size // 2 :][: windows.shape[1]]
    ripple = windows.var(axis=2).sum(axis=0)
    reach = np.clip(1.3 * width, 0.065, 0.11)
    sides = (np.flatnonzero((side * centres > 0.03) & (side * centres < reach)) for side in (-1, 1))
    return np.mean([windows[:, side[ripple[side].argmin()]].mean(axis=1, keepdims=True) for side in sides], axis=0)
