"""Find every heart in a signal, unattended, and say how."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from fetalmcg.geometry.sensors import SensorArray
from fetalmcg.signals.cleaning import filters
from fetalmcg.signals.cleaning.channels import noise_levels
from fetalmcg.signals.cleaning.filters import Signal
from fetalmcg.signals.detection import identity, search, separation
from fetalmcg.signals.detection.detectors import matched_trace, template_beats, whitener
from fetalmcg.signals.detection.movement import Actogram, actogram
from fetalmcg.signals.detection.subtraction import without_heart
from fetalmcg.signals.detection.tracking import SHORTEST_S, Train, local_interval

QRS_BAND_HZ = (10.0, 90.0)
_STRONGEST_TO_HZ = 45  # most of a QRS complex's power lies below; above, noise would pick the axes
_LOW_BAND_HZ = (3.0, 45.0)
_DIMENSIONS = 24


@dataclass(frozen=True)
class Heart:
    train: Train
    actogram: Actogram
    traits: identity.Traits
    lost: np.ndarray  # for each interval: it is long because the signal was lost, not because the heart paused


@dataclass(frozen=True)
class Attempt:
    method: str
    qualities: tuple[float, ...]  # of each heart that it found besides the strongest


@dataclass(frozen=True)
class Hearts:
    mother: Heart | None = None
    fetuses: tuple[Heart, ...] = ()  # strongest first
    attempts: tuple[Attempt, ...] = ()
    chosen: str | None = None
    reason: str = "no heartbeat was found"
    components: np.ndarray | None = None  # of the chosen method, at the signal's rate


def find_hearts(
    signal: Signal, sensors: SensorArray | None, method: str, expected: int, seed: int, wide: np.ndarray | None = None
) -> Hearts:
    """`expected` is the number of fetuses that the ultrasound shows, or 0 if there is none.

    The methods work on the QRS band. The study of separation passes them a `wide` band, as the literature uses.
    """
    noise = noise_levels(signal)
    rate, (axes, data) = signal.rate, _reduced(signal, noise, QRS_BAND_HZ)
    placement = None if sensors is None else ((axes * noise).T, sensors.positions)
    first = search.strongest_train(data, rate)
    if first is None:
        return Hearts()
    tried: list[tuple[str, list[Train]]] = []
    best, kept, reason = -1.0, None, ""
    for name, components in _separations(signal, noise, data, first, method, seed, wide):
        trains = search.further_trains(components, rate, first, max(2, expected)) if len(components) else []
        trains = _credible(trains, expected)
        tried.append((name, trains))
        if (score := sum(train.quality for train in trains)) > best + 0.005:
            best, kept, reason = score, (name, trains, components), f"it had the best quality of {len(tried)} tried"
        if len(trains) >= max(1, expected) and min(train.quality for train in trains) > search.CLEARLY_GOOD:
            kept, reason = (name, trains, components), "it was clearly good, so no further method was tried"
            break
    assert kept
    chosen, others, components = kept
    if len(tried) > 1 and "clearly" not in reason:
        reason = f"it had the best quality of the {len(tried)} methods tried" if others else "no method found more"
    trains = [first, *others]
    alone = _each_alone(data, rate, trains)
    traits = [identity.traits(*pair, rate, placement) for pair in zip(alone, trains, strict=True)]
    mother = identity.find_mother(traits)
    hearts = [_settled(alone[k], signal, train, traits[k], moves=k != mother) for k, train in enumerate(trains)]
    fetuses = sorted((heart for k, heart in enumerate(hearts) if k != mother), key=lambda h: -h.traits.strength)
    return Hearts(
        None if mother is None else hearts[mother],
        tuple(fetuses),
        tuple(Attempt(name, tuple(train.quality for train in found)) for name, found in tried),
        chosen,
        reason if method == "auto" else "it was asked for",
        components,
    )


def _separations(
    signal: Signal, noise: np.ndarray, data: np.ndarray, first: Train, method: str, seed: int, wide: np.ndarray | None
) -> Iterator[tuple[str, np.ndarray]]:
    """Each is computed only when the ones before it have not been clearly good."""
    for name in separation.attempts(method, len(data)):
        components = separation.SEPARATORS[name](data if wide is None else wide, signal.rate, first, seed)
        if wide is not None and len(components):
            components = filters.filtered(components, signal.rate, filters.band(*QRS_BAND_HZ), 0.5)
        yield name, components
    if method == "auto" and len(data) == _DIMENSIONS:
        # Nearly half of a faint QRS complex lies below 10 Hz, where a large array can cancel the interference.
        low = _reduced(signal, _own_noise(signal, noise), _LOW_BAND_HZ)[1]
        for name in ("subtraction", "subtraction+sobi"):
            yield f"{name} from {_LOW_BAND_HZ[0]:g} Hz", separation.SEPARATORS[name](low, signal.rate, first, seed)


def _own_noise(signal: Signal, noise: np.ndarray) -> np.ndarray:
    """What no other channel predicts of each. A channel's whole level includes the room's field, which they share."""
    scaled = signal.data[:, np.flatnonzero(signal.usable)[: int(120 * signal.rate)]] / noise[:, None].astype(np.float32)
    scaled = filters.filtered(scaled, signal.rate, filters.band(QRS_BAND_HZ[0], _STRONGEST_TO_HZ), 0.5).astype(float)
    covariance = scaled @ scaled.T / scaled.shape[1]
    # The ridge keeps data of deficient rank, where every channel is predictable, at their plain levels.
    own = np.linalg.inv(covariance + 1e-4 * np.eye(len(noise))).diagonal() ** -0.5
    return noise * own / np.median(own)


def _reduced(signal: Signal, noise: np.ndarray, band: tuple[float, float]) -> tuple[np.ndarray, np.ndarray]:
    """A band's leading principal axes, and the signal along them."""
    axes = _principal_axes(signal, noise, band[0])
    data = filters.filtered(
        (axes / noise).astype(np.float32) @ signal.data, signal.rate, filters.band(*band), 5 / band[0]
    )
    data[:, ~signal.usable] = 0
    return axes, data


def _principal_axes(signal: Signal, noise: np.ndarray, low_hz: float) -> np.ndarray:
    """Orthonormal rows that hold most of the QRS band, with each channel in units of its noise."""
    response = filters.band(low_hz, _STRONGEST_TO_HZ)
    size = min(signal.data.shape[1], int(2 * signal.rate))
    starts = np.linspace(0, signal.data.shape[1] - size, min(40, signal.data.shape[1] // size)).astype(int)
    sample = signal.data[:, starts[:, None] + np.arange(size)] / noise[:, None, None].astype(np.float32)
    gain = response(np.fft.rfftfreq(size, 1 / signal.rate)).astype(np.float32)
    sample = np.fft.irfft(np.fft.rfft(sample * np.hanning(size).astype(np.float32) ** 0.5) * gain)
    power = (sample**2).sum(axis=(0, 2))
    # One loud artefact must not claim the leading components.
    sample /= np.sqrt(np.maximum(power, 2 * np.median(power)) + 1e-30)[:, None]
    axes = whitener(sample.reshape(len(sample), -1))[:_DIMENSIONS]
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)


def _each_alone(data: np.ndarray, rate: float, trains: list[Train]) -> list[np.ndarray]:
    """The signal with all hearts but one removed, for each.

    A rigid pass goes first, so that no adaptive fit can absorb another heart that keeps step for a while.
    """
    residual, models = data.copy(), [np.zeros(1, np.float32)] * len(trains)
    rigid = [(k, 0) for k in range(len(trains))] if len(trains) > 1 else []
    for k, modes in [*rigid, *((k, 2) for k in range(len(trains)))]:
        residual += models[k]
        models[k], residual = residual, without_heart(residual, rate, trains[k], modes)
        models[k] -= residual
    return [np.add(model, residual, out=model) for model in models]


def _credible(trains: list[Train], expected: int) -> list[Train]:
    """A heart that the ultrasound did not announce must be beyond doubt: remnants of the others can look regular."""
    ranked = sorted(trains, key=lambda train: -train.quality)
    return [
        train
        for k, train in enumerate(ranked)
        if train.coverage > 0.15
        and (
            k == 0
            or (train.quality > 0.6 and train.snr > 4.5 if k < expected else train.quality > 0.9 and train.snr > 6)
        )
    ]


def _settled(alone: np.ndarray, signal: Signal, train: Train, traits: identity.Traits, moves: bool) -> Heart:
    """Detect once more with the other hearts gone, and with a template for each pose."""
    rate = signal.rate
    poses = actogram(alone, rate, train)
    if poses.movements or train.quality < 0.99:
        again = _by_pose(alone, rate, train, poses.movements)
        if again.quality > train.quality - 0.02:
            train, poses = again, actogram(alone, rate, again)
    if not moves:
        poses = replace(poses, movements=(), amplitudes=poses.sizes)
    return Heart(train, poses, traits, _lost(alone, rate, train))


def _by_pose(data: np.ndarray, rate: float, train: Train, movements: tuple[float, ...]) -> Train:
    times, heights = [], []
    for start, stop in pairwise((0.0, *movements, train.duration)):
        low, high = max(0, int((start - 1) * rate)), int((stop + 1) * rate)
        own = (train.times >= start) & (train.times < stop)
        seed = Train(train.times[own] - low / rate, train.heights[own], stop - start)
        found = template_beats(data[:, low:high], rate, seed, rounds=2)
        own = (found.times + low / rate >= start) & (found.times + low / rate < stop)
        times.append(found.times[own] + low / rate)
        heights.append(found.heights[own])
    distinct = np.diff(np.concatenate(times), prepend=-1) > SHORTEST_S
    return replace(train, times=np.concatenate(times)[distinct], heights=np.concatenate(heights)[distinct])


def _lost(data: np.ndarray, rate: float, train: Train) -> np.ndarray:
    """A long interval is a pause only if the beats around it are clear and nothing at all happens in it."""
    intervals = np.diff(train.times)
    lost = intervals > 1.6 * local_interval(intervals)
    if lost.any():
        trace = abs(matched_trace(data, rate, train.times))
        height = np.median(trace[np.clip(np.round(train.times * rate).astype(int), 0, len(trace) - 1)])
        for k in np.flatnonzero(lost & (intervals < 5)):
            inside = trace[int((train.times[k] + 0.1) * rate) : int((train.times[k + 1] - 0.1) * rate)]
            lost[k] = train.heights[k : k + 2].min() < 7 or inside.max(initial=0) > 0.4 * height
    return lost
