"""The delineation stage: P, QRS and T on the averaged beat. A wave that is not clear of the noise is not measured."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from fetalmcg.result import Intervals
from fetalmcg.signals.averaging import AveragedBeat, SeparatedHeart, whitening

QRS_LEVEL = 0.05  # of the peak
_LONGEST_NOTCH_S = 0.012
_AMONG_USUAL = 0.7  # of the averaged beats; if fewer have usual neighbours, an ectopic beat could pass for the T wave
_CLEAR = 5  # a wave's height over the noise's

Span = tuple[float, float]


@dataclass(frozen=True)
class Waves:
    """Each wave's start and end, in seconds from the R peak."""

    p: Span | None = None
    qrs: Span | None = None
    t: Span | None = None

    def intervals(self, rr: float) -> Intervals:
        def ms(start: Span | None, stop: Span | None, end: int) -> float | None:
            return round(1000 * (stop[end] - start[0]), 1) if start and stop else None

        qt = ms(self.qrs, self.t, 1)
        return Intervals(
            p_ms=ms(self.p, self.p, 1),
            pr_ms=ms(self.p, self.qrs, 0),
            qrs_ms=ms(self.qrs, self.qrs, 1),
            qt_ms=qt,
            qtc_ms=qt and round(qt / rr**0.5, 1),  # Bazett
        )


@dataclass(frozen=True)
class Delineation:
    waves: Waves
    intervals: Intervals
    rr: float  # the usual interval before the averaged beats, which QTc uses, s


def qrs_limits(magnitude: np.ndarray, times: np.ndarray, noise: float = 0.0, share: float = QRS_LEVEL) -> Span | None:
    """The span around the peak above a share of it, across brief notches. None if noise or the window hides it."""
    level = share * magnitude.max()
    if not level > noise:
        return None
    above = np.flatnonzero(magnitude > np.hypot(level, noise))
    runs = np.split(above, np.flatnonzero(np.diff(times[above]) > _LONGEST_NOTCH_S) + 1)
    run = next(run for run in runs if magnitude.argmax() in run)
    if run[0] == 0 or run[-1] == len(times) - 1:
        return None
    half = (times[1] - times[0]) / 2
    return float(times[run[0]] - half), float(times[run[-1]] + half)


def delineate_heart(heart: SeparatedHeart, qrs: Span | None = None) -> Delineation:
    """The waves and intervals of a heart's usual beat. `qrs` (s from the R peak) overrides the limits found."""
    usual = np.array([label == "N" for label in heart.heart.labels or "N" * len(heart.times)])
    averaged = np.array([not reason for reason in heart.why_not or ("",) * len(usual)])
    intervals, between_usual = np.diff(heart.times), usual[:-1] & usual[1:]
    own = intervals[averaged[1:] & between_usual]
    rr = float(np.median(own if len(own) else intervals))
    waves = find_waves(heart.beat, rr, qrs)
    if (np.r_[True, between_usual] & np.r_[between_usual, True])[averaged].mean() < _AMONG_USUAL:
        waves = replace(waves, t=None)
    return Delineation(waves, waves.intervals(rr), rr)


def find_waves(beat: AveragedBeat, rr: float, qrs: Span | None = None) -> Waves:
    """`qrs` overrides the limits that would be found."""
    white = whitening(beat.noise)
    data, noise, times = white @ beat.data, white @ beat.plus_minus, beat.times
    near = beat.between(-0.075, 0.075)
    axes = np.linalg.svd(data[:, near], full_matrices=False)[0][:, :3].T
    level = float(np.sqrt((gaussian_filter1d(axes @ noise, 0.001 * beat.rate) ** 2).sum(axis=0).mean()))
    qrs = qrs or qrs_limits(
        np.linalg.norm(gaussian_filter1d(axes @ data[:, near], 0.001 * beat.rate), axis=0), times[near], level
    )
    if qrs is None:
        return Waves()
    # At fast rates the last beat's T wave runs into this one's P, and neither can be told.
    p = _wave(data, noise, times, (max(qrs[0] - 0.15, -0.42 * rr), qrs[0] - 0.004), 0.003)
    t = _wave(data, noise, times, (qrs[1] + 0.02, rr + (p[0] if p else qrs[0] - 0.1)), 0.01)
    return Waves(p, qrs, t)


def _wave(data: np.ndarray, noise: np.ndarray, times: np.ndarray, window: Span, smoothing: float) -> Span | None:
    """Where the tangents to the main hump's steepest flanks meet the baseline."""
    inside = (times >= window[0]) & (times <= window[1])
    step = times[1] - times[0]
    if inside.sum() * step < 8 * smoothing + 0.02:
        return None
    signal, rest = (_levelled(gaussian_filter1d(x[:, inside], smoothing / step, mode="nearest")) for x in (data, noise))
    pattern = np.linalg.svd(signal, full_matrices=False)[0][:, 0]
    course = pattern @ signal
    course *= np.sign(course[abs(course).argmax()])
    # The noise gets the same chance to find its best pattern as the wave had.
    rival = abs(np.linalg.svd(rest, full_matrices=False)[0][:, 0] @ rest).max()
    scatter = (pattern @ gaussian_filter1d(noise, smoothing / step)).std()
    top = int(course.argmax())
    if course[top] < max(1.6 * rival, _CLEAR * scatter) or not 2 < top < len(course) - 3:
        return None
    slope, at = np.gradient(course, step), times[inside]
    rise, fall = int(slope[:top].argmax()), top + int(slope[top:].argmin())
    start, stop = (float(at[k] - course[k] / slope[k]) for k in (rise, fall))
    return (start, stop) if at[0] < start < stop < at[-1] else None


def _levelled(data: np.ndarray) -> np.ndarray:
    """Less the straight line between its ends."""
    edge = max(1, data.shape[1] // 12)
    ramp = np.linspace(0, 1, data.shape[1])
    return data - np.outer(data[:, :edge].mean(axis=1), 1 - ramp) - np.outer(data[:, -edge:].mean(axis=1), ramp)
