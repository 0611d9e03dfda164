"""An averaged beat straight from a simulated heart, for studies of the inversion alone."""

import numpy as np

from fetalmcg.forward.heart import SimulatedHeart
from fetalmcg.signals.averaging import AveragedBeat

NOISE = 3e-15  # the thesis's, T


def averaged_beat(heart: SimulatedHeart, gain: np.ndarray, rng: np.random.Generator) -> AveragedBeat:
    field = heart.field(gain)[:, ::3]
    noise, other = rng.normal(0, NOISE, (2, *field.shape))
    return AveragedBeat(field + noise, heart.times[::3], NOISE**2 * np.eye(len(field)), other, 550, (0, 240))
