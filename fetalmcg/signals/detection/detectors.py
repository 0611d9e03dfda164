"""Two beat detectors: the Hilbert envelope, which needs no prior knowledge, and a template matched to the noise."""

from itertools import pairwise

import numpy as np
from scipy import fft

from fetalmcg.signals import epochs
from fetalmcg.signals.detection.tracking import FEWEST_BEATS, Train, robust_sd, track
from fetalmcg.threads import spans

QRS_HALF_S = 0.06
_DIMENSIONS = 6
_MANY_BEATS = 60  # from here on, a beat's own share of the template adds under one SD to its match
_FOLDS = 5
_FAINT = 4.5
_FETAL_S = (0.3, 0.58)


def hilbert_beats(trace: np.ndarray, rate: float) -> Train:
    lags = np.arange(-int(0.15 * rate), int(0.15 * rate) + 1)
    taps = np.where(lags % 2, 2 / (np.pi * np.where(lags, lags, 1)), 0) * np.hanning(len(lags))
    quadrature = _correlated(trace[None], taps[None], len(lags) // 2)
    # An envelope's noise is skewed, so its peaks prove less than their height suggests.
    return track(np.sqrt(trace**2 + quadrature**2), rate, caution=0.25)


def template_beats(data: np.ndarray, rate: float, seed: Train, rounds: int = 3) -> Train:
    """Average the seed's beats over all rows of `data`, and look for that average, until the beats settle."""
    train = seed
    for _ in range(rounds):
        if len(train.times) < FEWEST_BEATS:
            break
        before, train = train, track_like(train, matched_trace(data, rate, train.times), rate)
        if len(before.times) == len(train.times) and np.ptp(before.times - train.times) < 0.01:
            break
    return train


def track_like(earlier: Train, trace: np.ndarray, rate: float) -> Train:
    free = track(trace, rate, 0.5, interleaved=True)
    faint = max(free.snr, earlier.snr) < _FAINT and _FETAL_S[0] < earlier.interval < _FETAL_S[1]
    return track(trace, rate, 1.0, earlier.interval) if faint else free


def matched_trace(data: np.ndarray, rate: float, times: np.ndarray) -> np.ndarray:
    """The output of the filter, over rows and lags, that best tells these beats from all else.

    `data` is (rows, samples) and `times` are in s. The peaks of the (samples,) result mark the beats' centres.
    An average of few beats resembles each of them even if they are noise. So where they are few, each stretch is
    searched with a filter made from the beats outside it, which is cross-validation.
    """
    starts, white = _centred_starts(data, rate, times), whitener(data)
    if len(times) >= _MANY_BEATS or len(times) < FEWEST_BEATS:
        return _correlated(*_matched_filter(data, white, rate, starts, starts))
    trace = np.zeros(data.shape[1], np.float32)
    folds = np.array_split(np.arange(len(times)), min(_FOLDS, len(times)))
    edges = [0, *(round(rate * (times[fold[0] - 1] + times[fold[0]]) / 2) for fold in folds[1:]), len(trace)]
    for fold, (first, stop) in zip(folds, pairwise(edges), strict=True):
        whole = _correlated(*_matched_filter(data, white, rate, np.delete(starts, fold), starts))
        trace[first:stop] = whole[first:stop] / (robust_sd(whole) + 1e-30)
    return trace


def _centred_starts(data: np.ndarray, rate: float, times: np.ndarray) -> np.ndarray:
    """Where each beat's window begins, in samples, so that the average's energy peaks in its middle."""
    half = round(QRS_HALF_S * rate)
    template = epochs.average(data, times * rate - half, 2 * half + 1)
    energy = np.convolve((template**2).sum(axis=0), np.hanning(half // 2 + 2), "same")
    return times * rate - half + (np.argmax(energy * epochs.taper(2 * half + 1, half // 2)) - half)


def _matched_filter(
    data: np.ndarray, white: np.ndarray, rate: float, starts: np.ndarray, all_starts: np.ndarray
) -> tuple[np.ndarray, np.ndarray, int]:
    """Rows, their taps and the taps' centre. The template is of `starts`; the noise is what `all_starts` leave."""
    half = round(QRS_HALF_S * rate)
    window = epochs.taper(2 * half + 1, half // 2)
    rows = _beat_subspace(data, white, epochs.average(data, starts, 2 * half + 1) * window)
    residual = rows.copy()
    shapes = epochs.cut(rows, starts, 2 * half + 1)
    # Beats that sit on an artefact would otherwise shape the template.
    weights = 1 / (np.maximum(size := (shapes**2).sum(axis=(0, 2)), np.median(size)) + 1e-30)
    template = np.einsum("cbl,b->cl", shapes, weights / weights.sum()) * window
    epochs.subtract(residual, all_starts, template)
    length = fft.next_fast_len(4 * half, real=True)
    spectra = _cross_spectra(residual, length)
    gains = np.linalg.solve(spectra, fft.rfft(template, length).T[..., None])[..., 0].T
    lead = length // 2 - half
    taps = np.roll(fft.irfft(gains, length), lead, axis=1) * epochs.taper(length, lead)
    return rows, taps / (abs(taps).max() + 1e-300), lead + half


def _correlated(rows: np.ndarray, taps: np.ndarray, centre: int) -> np.ndarray:
    """The sum over rows of each one's correlation with its taps, block by block so that the cost stays linear."""
    count, length = rows.shape[1], taps.shape[1]
    size = 1 << (12 * length).bit_length()
    step = size - length + 1
    padded = np.pad(rows, ((0, 0), (centre, size)))
    blocks = np.lib.stride_tricks.sliding_window_view(padded, size, axis=1)[:, :count:step]
    gains = fft.rfft(taps.astype(np.float32), size).conj()[:, None]
    parts = (
        fft.irfft((fft.rfft(blocks[:, span]) * gains).sum(axis=0))[:, :step] for span in spans(blocks.shape[1], 16)
    )
    return np.concatenate([part.ravel() for part in parts])[:count]


def whitener(data: np.ndarray) -> np.ndarray:
    """Rows that turn `data` into uncorrelated unit signals, strongest first, at its true rank."""
    sample = data[:, :: 1 + data.shape[1] // 30_000].astype(float)
    variances, axes = np.linalg.eigh(sample @ sample.T / sample.shape[1])
    keep = variances > 1e-11 * variances[-1]
    return (axes[:, keep] / np.sqrt(variances[keep])).T[::-1]


def _beat_subspace(data: np.ndarray, white: np.ndarray, template: np.ndarray) -> np.ndarray:
    """A few combinations of the rows that hold the beat, with the interference in the others cancelled."""
    if len(white) > _DIMENSIONS:
        white = np.linalg.svd(white @ template, full_matrices=False)[0][:, :3].T @ white
    return white.astype(np.float32) @ data


def _cross_spectra(data: np.ndarray, length: int) -> np.ndarray:
    """(frequencies, rows, rows) by Welch's method, with loud windows turned down."""
    starts = np.arange(0, data.shape[1] - length + 1, max(length // 2, data.shape[1] // 600))
    windows = data[:, starts[:, None] + np.arange(length)] * np.hanning(length).astype(np.float32)
    power = (windows**2).sum(axis=(0, 2))
    spectra = fft.rfft(windows / np.sqrt(np.maximum(power, 3 * np.median(power)) + 1e-30)[:, None]).transpose(2, 0, 1)
    cross = (spectra @ spectra.conj().transpose(0, 2, 1)).astype(complex)
    # The floor stops the filter from amplifying the bands that were filtered out.
    return cross + (0.02 * np.einsum("fii->i", cross).real / len(cross) + 1e-30) * np.eye(len(data))
