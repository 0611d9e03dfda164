"""Pick a heart's beats from the peaks of one trace.

A peak's evidence is its log-likelihood ratio, beat against noise. A change of interval costs a bounded amount, so
rhythm guides the choice where the trace is weak, and cannot overrule a clear ectopic beat or pause.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter

from fetalmcg.compiled import kernel

SHORTEST_S, LONGEST_S = 0.17, 2.0  # 353 to 30 bpm
FEWEST_BEATS = 5  # that can make a rhythm; the shortest recording holds as many of a slow heart
CLEAR_SD = 6.0  # a match this far above the noise needs no rhythm to vouch for it
_SEEN_SD = 3.5  # noise seldom reaches this in most intervals of a stretch
_LIKE_A_BEAT = 0.6  # of the beats' height; the filter's side lobes and the P and T waves stay below it
SHORTEST_COUPLING_S = 0.21  # between a beat and a premature one
_JITTER = 0.03  # ordinary beat-to-beat change, as a share of the interval
_SURPRISE = 7.0  # the most that one odd interval costs
_RESTART = 12.0
_PEAKS_A_SECOND = 10
_MOST_EVIDENCE = 60.0
_COSTS = 1.5 * np.log1p((np.arange(1000) / 1000 / _JITTER) ** 2)  # Student's t, by thousandths of change
_FARTHEST = float(np.searchsorted(_COSTS, _SURPRISE) / 1000)


@dataclass(frozen=True)
class Train:
    """A series of beats."""

    times: np.ndarray  # s
    heights: np.ndarray  # of the detector's output at each beat, in standard deviations of the noise around it
    duration: float  # of the signal searched, s
    shapes: np.ndarray | None = None  # each beat's cluster of QRS shapes; 0 is the usual one. None if all are usual

    @property
    def usual(self) -> np.ndarray:
        """Whether each beat has the usual shape."""
        return np.ones(len(self.times), bool) if self.shapes is None else self.shapes == 0

    def only(self, beats: np.ndarray) -> "Train":
        """The beats that a mask or indices pick, taken as being of one shape."""
        return Train(self.times[beats], self.heights[beats], self.duration)

    def faster(self, factor: float) -> "Train":
        """The same beats on a recording that is played `factor` times as fast."""
        return Train(self.times / factor, self.heights, self.duration / factor, self.shapes)

    @property
    def snr(self) -> float:
        return float(np.median(self.heights)) if len(self.times) else 0.0

    @property
    def interval(self) -> float:
        return float(np.median(np.diff(self.times))) if len(self.times) > 1 else LONGEST_S

    @property
    def steady(self) -> np.ndarray:
        """For each pair of neighbouring intervals, whether they are nearly equal."""
        intervals = np.diff(self.times)
        return abs(np.diff(intervals)) < 2 * _JITTER * np.minimum(intervals[1:], LONGEST_S)

    @property
    def coverage(self) -> float:
        """The share of the signal that it accounts for."""
        intervals = np.diff(self.times)
        return float(intervals[intervals < min(LONGEST_S, 2.5 * self.interval)].sum() / self.duration)

    @property
    def quality(self) -> float:
        """0 to 1, with no need of a truth: the share of time in steady rhythm, discounted if beats are faint."""
        if len(self.times) < FEWEST_BEATS:
            return 0.0
        steady = np.diff(self.times)[1:][self.steady].sum() / (self.duration - 2 * self.interval)
        # Beats far above the noise need no rhythm to vouch for them.
        clear = self.coverage * np.clip((np.quantile(self.heights, 0.1) - 4) / 6, 0, 0.95)
        return float(min(1, max(steady, clear)) * (1 - math.exp(-((self.snr / 3) ** 2))))


def robust_sd(trace: np.ndarray) -> float:
    """The noise's standard deviation from the median deviation, which beats barely move. Zeros count as missing."""
    sample = trace[:: 1 + len(trace) // 20_000]
    sample = sample[sample != 0] if sample.any() else sample
    return float(1.4826 * np.median(abs(sample - np.median(sample))))


def local_interval(intervals: np.ndarray) -> np.ndarray:
    """The usual interval around each one."""
    return median_filter(intervals, 11, mode="mirror") if len(intervals) else intervals


def track(
    trace: np.ndarray, rate: float, caution: float = 1.0, near: float | None = None, interleaved: bool = False
) -> Train:
    """The best series among the upward peaks of `trace`. `caution` below 1 leans harder on rhythm.

    For faint beats, `near` holds the intervals close to a value; a slower rhythm of the noise's peaks would win.
    `interleaved` also takes tall peaks between those beats; it suits a trace in which only beats are tall.
    """
    sure_of_one_s, limits = (near, (0.8 * near, 1.25 * near)) if near else (1.2, (SHORTEST_S, LONGEST_S))
    duration = len(trace) / rate
    sample = trace[:: 1 + len(trace) // 20_000]
    sample = sample[sample != 0] if sample.any() else sample
    centre = np.median(sample)
    noise = 1.4826 * np.median(abs(sample - centre))
    if not noise > 0:
        return Train(np.empty(0), np.empty(0), duration)
    z = (trace - centre) / noise
    window = min(len(z), int(sure_of_one_s * rate))
    windows = z[: len(z) // window * window].reshape(-1, window)
    tops = windows.max(axis=1)
    # The height of a beat, followed slowly; the floor keeps noise from being promoted where a heart falls silent.
    expected = np.maximum(
        median_filter(tops, 2 * round(6 / sure_of_one_s) + 1, mode="mirror"), 0.4 * np.quantile(tops, 0.75)
    )
    expected = np.maximum(1.0, expected - 0.5)
    peaks = np.flatnonzero((z == maximum_filter1d(z, 2 * int(0.02 * rate) + 1))[1:-1] & (z[1:-1] > 0.5)) + 1
    level = np.interp(peaks, (np.arange(len(tops)) + 0.5) * window, expected)
    peaks, level = peaks[z[peaks] > 0.25 * level], level[z[peaks] > 0.25 * level]
    if len(peaks) > _PEAKS_A_SECOND * duration:  # only noise has so many; its lowest cannot be beats
        tall = z[peaks] / level >= np.sort(z[peaks] / level)[-int(_PEAKS_A_SECOND * duration) - 1]
        peaks, level = peaks[tall], level[tall]
    short = int(0.4 * rate)
    local = 1.4826 * np.median(abs(z[: len(z) // short * short].reshape(-1, short)[:, ::2]), axis=1)
    spread = np.maximum(1.0, np.interp(peaks, (np.arange(len(local)) + 0.5) * short, local))
    gain = np.minimum(caution * (level / spread) ** 2, caution * _MOST_EVIDENCE)
    ratio = z[peaks] / level
    evidence = gain * (np.minimum(ratio, 1.0) - 0.5 - 0.25 * np.clip(ratio - 2, 0, 2))
    left, top, right = z[peaks - 1], z[peaks], z[peaks + 1]
    times = (peaks + 0.5 * (left - right) / np.minimum(left - 2 * top + right, -1e-9)) / rate
    chosen = _best_path(times.astype(float), evidence.astype(float), *limits)
    around = np.interp(peaks, (np.arange(len(local)) + 0.5) * short, median_filter(local, 5, mode="mirror"))
    heights = (top / np.maximum(1.0, around)).astype(float)
    if interleaved:
        chosen |= _interleaved(times, heights, ratio, chosen)
    return Train(times[chosen], heights[chosen], duration)


def _interleaved(times: np.ndarray, heights: np.ndarray, ratio: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Peaks that are beats although the rhythm passed them over.

    Where long and short intervals alternate, every other beat makes a steadier rhythm than all of them do.
    `ratio` is each peak's height over a beat's.
    """
    beats, added = np.flatnonzero(chosen), np.zeros(len(times), bool)
    firsts = np.searchsorted(times, times[beats[:-1]] + SHORTEST_COUPLING_S)
    stops = np.searchsorted(times, times[beats[1:]] - SHORTEST_COUPLING_S)
    roomy = (firsts < stops) & (np.diff(times[beats]) < LONGEST_S)
    best = np.zeros(len(firsts), int)
    best[roomy] = [first + ratio[first:stop].argmax() for first, stop in zip(firsts[roomy], stops[roomy], strict=True)]
    tall = roomy & (ratio[best] > _LIKE_A_BEAT) & (heights[best] > _SEEN_SD)
    if tall.any():
        recurring = median_filter(tall.astype(np.uint8), 7, mode="mirror").astype(bool)
        added[best[tall & (recurring | (heights[best] > CLEAR_SD))]] = True
    return added


@kernel
def _best_path(times: np.ndarray, evidence: np.ndarray, shortest: float, longest: float) -> np.ndarray:
    """Viterbi over pairs of consecutive beats, since the cost of an interval depends on the one before."""
    count = len(times)
    first, stop = np.searchsorted(times, times - longest), np.searchsorted(times, times - shortest)
    offset = np.zeros(count + 1, np.int64)
    for j in range(count):
        offset[j + 1] = offset[j] + stop[j] - first[j]
    # State offset[j] + i - first[j] is "beat j, straight after beat i".
    score, back = np.empty(offset[count]), np.full(offset[count], -1)
    last, previous = np.empty_like(back), np.empty_like(back)
    top = np.full(count, -1)  # the best state that ends at a beat
    best = np.full(count + 1, -1)  # the best state that ends before a beat
    for j in range(count):
        h = first[first[j]]
        for i in range(first[j], stop[j]):
            state, interval = offset[j] + i - first[j], times[j] - times[i]
            source = best[stop[i]]
            value = (score[source] if source >= 0 else 0.0) - _RESTART + evidence[i]
            if top[i] >= 0 and score[top[i]] - _SURPRISE > value:
                source, value = top[i], score[top[i]] - _SURPRISE
            # Only beats about one such interval earlier can cost less than a surprise; `h` slides along with them.
            while h < stop[i] and times[i] - times[h] > interval * (1 + _FARTHEST):
                h += 1
            for g in range(max(h, first[i]), stop[i]):
                change, before = 1 - (times[i] - times[g]) / interval, offset[i] + g - first[i]
                if change > _FARTHEST:
                    break
                candidate = score[before] - _COSTS[int(abs(change) * 1000)]
                if candidate > value:
                    source, value = before, candidate
            score[state], back[state], last[state], previous[state] = value + evidence[j], source, j, i
            if top[j] < 0 or score[state] > score[top[j]]:
                top[j] = state
        better = top[j] >= 0 and score[top[j]] > (score[best[j]] if best[j] >= 0 else -_RESTART)
        best[j + 1] = top[j] if better else best[j]
    chosen = np.zeros(count, np.bool_)
    state = best[count]
    while state >= 0:
        chosen[last[state]] = chosen[previous[state]] = True
        state = back[state]
    return chosen
