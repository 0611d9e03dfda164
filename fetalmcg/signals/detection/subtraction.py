"""Adaptive template subtraction: take one heart out of a signal, beat by beat."""

import numpy as np

from fetalmcg.signals import epochs
from fetalmcg.signals.detection.tracking import Train

_MODES = 2
_FEWEST_BEATS = 3  # that make a template; of fewer, it would take the other hearts' beats away with it
_MOST_BEATS = 400  # that share a template: it then follows slow change, and the work stays in the cache


def beat_window(train: Train, rate: float) -> tuple[int, int]:
    """Samples before the R peak, and in all: from before the P wave to after the T wave, within one interval."""
    before = round(min(0.25, 0.36 * train.interval) * rate)
    return before, before + round(min(0.48, 0.62 * train.interval) * rate)


def without_heart(data: np.ndarray, rate: float, train: Train, modes: int = _MODES) -> np.ndarray:
    """`data` (rows, samples) less the train's beats, with a template for each cluster of shapes.

    Each beat is fitted by its template, its shift in time, and the main `modes` in which the beats differ.
    """
    before, length = beat_window(train, rate)
    out, window = data.copy(), epochs.taper(length, length // 12)
    for members in clusters_of(train):
        for starts in np.array_split(train.times[members] * rate - before, 1 + len(members) // _MOST_BEATS):
            fitted = _fitted_beats(epochs.cut(out, starts, length), before, rate, modes)
            epochs.subtract(out, starts, (fitted * window).transpose(1, 0, 2))
    return out


def clusters_of(train: Train) -> list[np.ndarray]:
    """The indices of the beats of each shape, the usual shape first. Rare shapes are left out."""
    shapes = np.zeros(len(train.times), int) if train.shapes is None else train.shapes
    return [
        np.flatnonzero(shapes == shape)
        for shape in np.unique(shapes)
        if not shape or (shapes == shape).sum() >= _FEWEST_BEATS
    ]


def each_alone(data: np.ndarray, rate: float, trains: list[Train], adaptive: bool = True) -> list[np.ndarray]:
    """For each heart, `data` (rows, samples) with all the other hearts removed.

    A rigid pass goes first, so that no adaptive fit can absorb another heart that keeps step for a while.
    """
    if len(trains) == 1:
        return [data]
    residual, models = data.copy(), [np.zeros(1, np.float32)] * len(trains)
    for modes in (0, _MODES) if adaptive else (0,):
        for k, train in enumerate(trains):
            residual += models[k]
            models[k], residual = residual, without_heart(residual, rate, train, modes)
            models[k] -= residual
    return [np.add(model, residual, out=model) for model in models]


def _fitted_beats(beats: np.ndarray, before: int, rate: float, modes: int) -> np.ndarray:
    channels, count, length = beats.shape
    # Weighting the QRS keeps the modes from learning another heart's beats, which fall anywhere.
    focus = (0.15 + 0.85 * np.exp(-(((np.arange(length) - before) / (0.06 * rate)) ** 4))).astype(np.float32)
    flat = (beats * focus).transpose(1, 0, 2).reshape(count, -1)
    size = (flat**2).sum(axis=1)
    weights = np.minimum(1, np.median(size) / (size + 1e-30)).astype(np.float32)
    template = np.einsum("cbl,b->cl", beats, weights / weights.sum())
    basis = np.stack([template, np.gradient(template, axis=1)])
    fitted = _fit(flat, basis, focus)
    if modes and count >= 30:
        left = (beats.transpose(1, 0, 2) - fitted).reshape(count, -1)
        seen = left * np.tile(focus, channels)
        size = (seen**2).sum(axis=1)
        scale = np.minimum(1, np.sqrt(2 * np.median(size) / (size + 1e-30)))[:, None].astype(np.float32)
        mixtures = _leading(seen * scale, modes)
        basis = np.concatenate([basis, (mixtures.T @ (left * scale)).reshape(-1, *template.shape)])
        fitted = _fit(flat, basis, focus)
    return fitted


def _fit(flat: np.ndarray, basis: np.ndarray, focus: np.ndarray) -> np.ndarray:
    weighted = (basis * focus).reshape(len(basis), -1)
    amounts = flat @ weighted.T @ np.linalg.pinv((weighted @ weighted.T).astype(float)).astype(np.float32)
    return np.tensordot(amounts, basis, 1)


def _leading(matrix: np.ndarray, count: int) -> np.ndarray:
    """The first left singular vectors, by subspace iteration: linear in the number of beats."""
    vectors = np.random.default_rng(0).normal(size=(len(matrix), count + 3)).astype(np.float32)
    for _ in range(3):
        vectors = np.linalg.qr(matrix @ (matrix.T @ vectors))[0]
    return vectors @ np.linalg.svd(vectors.T @ matrix, full_matrices=False)[0][:, :count]
