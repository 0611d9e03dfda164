"""The field of a heart in a given rhythm. Its usual QRS complex is the travelling wave; other waves are one dipole."""

from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from fetalmcg.forward.heart import SimulatedHeart
from fetalmcg.geometry.shapes import unit
from fetalmcg.simulate.conduction import Conduction
from fetalmcg.simulate.signals import add_beats

P_SIZE, T_SIZE = (0.08, 0.16), (0.06, 0.2)  # of the QRS complex's peak
QT_MEMORY = 8  # intervals; QT follows their mean
_QRS_REACH_S = 0.06  # the travelling wave's own P and T lie outside it
_OVERHANG = 1.17  # a squared sine is this many times as long as the part of it above 5% of its peak
_TWIST_BEATS = (8, 16)  # in torsades, for half a turn of the axis


def add_rhythm(
    data: np.ndarray, times: np.ndarray, heart: SimulatedHeart, gain: np.ndarray, events: Conduction
) -> dict[str, Any]:
    """Add the heart's field to `data` (sensors, samples), T, and return its truth under the names of `result.json`."""
    rng, peak = events.rng, heart.magnitude.max()
    main = unit(heart.moments.sum(axis=0)[:, heart.magnitude.argmax()])
    onset, end = heart.times[heart.qrs][[0, -1]]
    moment, sideways = np.zeros((3, len(times))), unit(rng.normal(size=3))

    def wave(start: float, length: float, vector: np.ndarray, skew: float = 1.0, turn: float = 0.0) -> None:
        """Above 5% of its peak from about `start` for `length` s. With `skew` above 1 it peaks late; it can `turn`."""
        start, length = start - length * (_OVERHANG - 1) / 2, length * _OVERHANG
        span = slice(*np.searchsorted(times, [start, start + length]))
        phase = ((times[span] - start) / length) ** skew
        vectors = vector[:, None] + np.outer(np.cross(vector, sideways), turn * (2 * phase - 1))
        moment[:, span] += vectors * np.sin(np.pi * phase) ** 2

    def near(axis: np.ndarray, size: tuple[float, float]) -> np.ndarray:
        return peak * rng.uniform(*size) * unit(axis + rng.normal(0, 0.4, 3))

    p_length, sinus_p = rng.uniform(0.038, 0.05), near(main, P_SIZE)
    ectopic_p = near(rng.choice([-1, 1]) * main, P_SIZE)
    for time, ectopic in events.atrial:
        wave(time, p_length, ectopic_p if ectopic else sinus_p)

    starts, labels = np.array([time for time, _ in events.ventricular]), [label for _, label in events.ventricular]
    intervals = np.r_[np.full(QT_MEMORY, starts[1] - starts[0]), np.diff(starts)]
    qt = events.qtc * np.convolve(intervals, np.full(QT_MEMORY, 1 / QT_MEMORY), "valid") ** 0.5
    t_wave, t_share = near(main, T_SIZE), rng.uniform(0.35, 0.5)
    t_shape = rng.uniform(1.0, 1.4), rng.uniform(0, 1)
    focus, wide = near(rng.normal(size=3), (0.9, 1.5)), rng.uniform(1.7, 2.2) * (end - onset)
    twist = np.pi / rng.uniform(*_TWIST_BEATS) * unit(np.cross(focus, rng.normal(size=3)))
    beats = starts + events.delta - onset
    for k, (start, label) in enumerate(events.ventricular):
        if label == "V":
            vector = Rotation.from_rotvec(k * twist * ("torsades de pointes" in events.findings)).apply(focus)
            wave(start, wide, vector)
            wave(start + 0.55 * qt[k], 0.45 * qt[k], -0.2 * vector)
            beats[k] = start + wide / 2
            continue
        wave(start + (1 - t_share) * qt[k], t_share * qt[k], t_wave * (1 + events.alternans * (-1) ** k), *t_shape)
        if events.delta:
            wave(start, 1.8 * events.delta, 0.25 * peak * main)
    narrow, inside = np.array(labels) != "V", abs(heart.times) < _QRS_REACH_S
    add_beats(data, times, heart.field(gain)[:, inside], heart.times[inside], beats[narrow], breathing=0.02)
    data += gain.mean(axis=1) @ moment
    return {
        "beats_s": beats.tolist(),
        "beat_labels": "".join(labels),
        "atrial_beats_s": [time + p_length / 2 for time, _ in events.atrial],
        "rhythms": events.stretches,
        "findings": events.findings,
        "intervals": {
            "p_ms": 1000 * p_length,
            "pr_ms": 1000 * events.pr,
            "qrs_ms": 1000 * float(end - onset + events.delta),
            "qtc_ms": 1000 * events.qtc,
        },
    }
