"""The thesis's heart (5.2.4): dipoles on a cup-shaped ventricular wall, lit by a wave from apex to base."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from fetalmcg.geometry.shapes import unit

RATE = 2000.0
_RINGS, _AROUND = 8, 12


@dataclass(frozen=True)
class SimulatedHeart:
    positions: np.ndarray  # (dipoles, 3), m
    moments: np.ndarray  # (dipoles, 3, samples), A m
    times: np.ndarray  # s from the peak of the vector magnitude

    @property
    def magnitude(self) -> np.ndarray:
        return np.linalg.norm(self.moments.sum(axis=0), axis=0)

    @property
    def qrs(self) -> slice:
        """Where the magnitude exceeds 5% of its peak."""
        near = np.flatnonzero((self.magnitude > 0.05 * self.magnitude.max()) & (abs(self.times) < 0.055))
        return slice(near[0], near[-1] + 1)

    def field(self, gain: np.ndarray) -> np.ndarray:
        """(sensors, samples), given the gain at `positions`."""
        return np.tensordot(gain, self.moments, 2)


def usual_peak(weeks: float) -> float:
    """A power law through the thesis's controls: about 940 nAm at 24 weeks and 3,500 at 36."""
    return 940e-9 * (weeks / 24) ** 3.25


def travelling_wave(
    centre: np.ndarray, radius: float, peak: float, qrs: float, rng: np.random.Generator, slowness: float = 1.0
) -> SimulatedHeart:
    """A heart twice as long as `radius`, turned at random. `slowness` stretches the PR and QT intervals."""
    level, turn = np.meshgrid((np.arange(_RINGS) + 0.5) / _RINGS, 2 * np.pi * np.arange(_AROUND) / _AROUND)
    level, turn = level.ravel(), turn.ravel()
    girth = np.sqrt(level * (2 - level))
    around = np.column_stack([np.cos(turn), np.sin(turn), 0 * turn])
    positions = radius * (girth[:, None] * around + np.outer(2 * level - 1, [0, 0, 1]))
    # Current crosses the wall outwards, and also runs with the wave and around the wall.
    outward = unit(girth[:, None] * around - np.outer((1 - level) / 2, [0, 0, 1]))
    swirl = np.cross([0, 0, 1], around)
    directions = rng.uniform(0.2, 1) * outward - [0, 0, rng.uniform(0.4, 1)] + rng.normal(0, 0.15) * swirl
    # One ventricle is thicker and later than the other, which opens the loop.
    strengths = girth * (1 + rng.uniform(0.2, 0.7) * np.cos(turn))
    latency = level + rng.uniform(0.1, 0.3) * girth * np.cos(turn - rng.uniform(0.8, 2.3))
    latency = (latency - latency.mean()) / np.ptp(latency) * 0.85 * qrs
    times = np.arange(round(-0.2 * slowness * RATE), round(0.34 * slowness * RATE)) / RATE
    moments = (strengths[:, None] * directions)[..., None] * _pulse(times - latency[:, None], 0.5 * qrs)[:, None]
    total = moments.sum(axis=0)
    top = np.linalg.norm(total, axis=0).argmax()
    times -= times[top]
    main = total[:, top] / np.linalg.norm(total[:, top])
    moments *= peak / np.linalg.norm(total[:, top])
    for size, at, width in ((0.13, -0.095, 0.05), (0.07, 0.185, 0.13)):  # P and T
        wave = size * peak * _pulse(times - at * slowness, width * slowness) / len(positions)
        moments += np.outer(unit(main + rng.normal(0, 0.4, 3)), wave)
    rotation = Rotation.random(rng=rng).as_matrix()
    return SimulatedHeart(centre + positions @ rotation.T, rotation @ moments, times)


def _pulse(times: np.ndarray, width: float) -> np.ndarray:
    return np.where(abs(times) < width / 2, np.cos(np.pi * times / width) ** 2, 0)
