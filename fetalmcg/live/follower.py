"""Follow one heart. Its output does not depend on how the samples are cut into blocks."""

from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.signal import lfilter, sosfilt, sosfilt_zi

from fetalmcg.signals.detection.tracking import SHORTEST_S

LOOK_AHEAD_S = 0.1  # a peak is a beat once nothing higher has followed for this long
_THRESHOLD, _LOWEST_HEIGHT = 0.5, 0.4  # of the recent beats' height; of the calibration's


@dataclass
class Follower:
    weights: np.ndarray  # (rows, channels): the room and the other hearts projected out, and the noise whitened
    sections: np.ndarray  # of the causal band-pass and notch
    template: np.ndarray  # (rows, lags), of a beat through both
    delay: float  # samples from the R peak to the end of the template
    rate: float
    likeness: float = 0.0  # the least correlation with the template that a beat may have
    count: int = 0  # samples so far
    height: float = 1.0
    last_beat: float = -np.inf
    _held: np.ndarray | None = None
    _states: list[np.ndarray] = field(default_factory=list)
    _recent: np.ndarray = field(default_factory=lambda: np.zeros((2, 0)))

    def rows(self, block: np.ndarray) -> np.ndarray:
        """Filtered in space and time. A sample with a missing channel repeats the one before."""
        mixed = self.weights @ np.nan_to_num(block.astype(float), posinf=0, neginf=0)
        present = np.isfinite(block[self.weights.any(axis=0)]).all(axis=0)
        if self._held is None:
            self._held = mixed[:, :1]
            self._states = [sosfilt_zi(self.sections)[:, None] * self._held]
            self._states += [np.zeros(self.template.shape[1] - 1) for _ in range(len(self.template) + 1)]
        mixed = np.hstack([self._held, mixed])[:, np.maximum.accumulate(np.arange(1, len(present) + 1) * present)]
        self._held = mixed[:, -1:]
        filtered, self._states[0] = sosfilt(self.sections, mixed, zi=self._states[0])
        return filtered

    def beats(self, rows: np.ndarray) -> list[tuple[float, float]]:
        """Each new beat's sample number and its correlation with the template."""
        size, look = (self.template**2).sum(), round(LOOK_AHEAD_S * self.rate)
        taps, score = [*self.template[:, ::-1] / size, np.ones(self.template.shape[1]) / size], []
        for k, row in enumerate([*rows, (rows**2).sum(axis=0)], 1):
            output, self._states[k] = lfilter(taps[k - 1], [1, 0], row, zi=self._states[k])
            score.append(output)
        recent = np.hstack([self._recent, [np.sum(score[:-1], axis=0), score[-1]]])
        self.count += rows.shape[1]
        self._recent, (match, energy), found = recent[:, -2 * look :], recent, []
        peaks = np.flatnonzero((match == maximum_filter1d(match, 2 * look + 1)) & (match > _THRESHOLD * _LOWEST_HEIGHT))
        for k in peaks[(peaks >= look) & (peaks < len(match) - look)]:
            left, top, right = match[k - 1 : k + 2]
            at = self.count - len(match) + k + 0.5 * (left - right) / min(left - 2 * top + right, -1e-12) - self.delay
            since, likeness = (at - self.last_beat) / self.rate, top / np.sqrt(energy[k])
            if (
                since > SHORTEST_S
                and likeness > self.likeness
                and top > _THRESHOLD * (self.height if since < 1.5 else _LOWEST_HEIGHT)
            ):
                self.height, self.last_beat = (
                    max(_LOWEST_HEIGHT, 0.8 * self.height + 0.2 * min(top, 2 * self.height)),
                    at,
                )
                found.append((float(at), float(likeness)))
        return found
