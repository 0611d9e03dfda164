"""From half a minute of samples to a causal filter for each fetal heart, by way of the ordinary signal stage."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import butter, iirnotch, sosfilt, sosfilt_zi, tf2sos

from fetalmcg.errors import InputError
from fetalmcg.live.follower import Follower
from fetalmcg.session.manifest import Manifest
from fetalmcg.session.recording import Recording
from fetalmcg.settings import Settings
from fetalmcg.signals import epochs
from fetalmcg.signals.averaging import whitening
from fetalmcg.signals.cleaning.filters import mains_frequency
from fetalmcg.signals.stage import separate

_BAND_HZ = (4, 80)
_WINDOW_S = (-0.035, 0.045)
_ROWS = 3
_NULL = 30  # the other hearts count as noise this many times their size
_CLEAR = 7  # times the noise; with no later beats to guide it, a fainter heart would be given false ones
_AGREEMENT = 0.95


@dataclass(frozen=True)
class Calibrated:
    follower: Follower  # as it stands after the calibration's samples
    to_channel: float  # from its first row to the units of `channel`
    channel: int


def calibrate(recording: Recording, manifest: Manifest) -> list[Calibrated]:
    """Strongest first. A heart counts only if its causal filter finds the beats that the signal stage found."""
    try:
        found = separate(recording, manifest, Settings(ssp=True))
    except InputError:
        return []
    good, rate = [recording.names.index(name) for name in found.recording.names], recording.rate
    sections = butter(2, _BAND_HZ, "bandpass", fs=rate, output="sos")
    if mains := manifest.recording.line_frequency_hz or mains_frequency(recording):
        lines = [hz for hz in (mains, 2 * mains) if hz < 0.45 * rate]
        sections = np.vstack([sections, *(tf2sos(*iirnotch(hz, hz / 2, rate)) for hz in lines)])
    room = found.room.projector.matrix if found.room.projector else np.eye(len(good))
    data = np.nan_to_num(recording.data[good] - np.nanmedian(recording.data[good, :: int(rate)], axis=1, keepdims=True))
    data = sosfilt(sections, room @ data, zi=sosfilt_zi(sections)[:, None] * (room @ data[:, :1]))[0].astype(np.float32)
    settled, length = data[:, int(rate) :].astype(float), round(np.ptp(_WINDOW_S) * rate)
    everything = settled @ settled.T / settled.shape[1]
    hearts = [*found.fetuses, *filter(None, [found.mother])]
    beats = [epochs.average(data, (heart.times + _WINDOW_S[0]) * rate, length).astype(float) for heart in hearts]
    shares = [beat @ beat.T * len(heart.times) / data.shape[1] for heart, beat in zip(hearts, beats, strict=True)]
    calibrated = []
    for k, heart in enumerate(found.fetuses):
        # Its own beats stay in the covariance at a tenth: taken out whole, chance could leave a direction noiseless.
        white = whitening(
            everything + _NULL * (sum(shares) - shares[k]) - 0.9 * shares[k] + 1e-12 * np.diag(np.diag(everything))
        )
        mixing = np.linalg.svd(white @ beats[k], full_matrices=False)[0][:, :_ROWS].T @ white
        weights, template = np.zeros((len(mixing), len(recording.names))), mixing @ beats[k]
        weights[:, good] = mixing @ room
        blank = Follower(weights, sections, template, length - 1 + _WINDOW_S[0] * rate, rate)
        if follower := _proved(blank, recording, heart.times):
            field = beats[k] @ template[0] / (template[0] @ template[0])
            channel = int(abs(field).argmax())
            calibrated.append(Calibrated(follower, float(field[channel]), good[channel]))
    return calibrated


def _proved(blank: Follower, recording: Recording, times: np.ndarray) -> Follower | None:
    trial = replace(blank)
    rows = trial.rows(recording.data)
    match = sum(np.correlate(*pair) for pair in zip(rows, blank.template, strict=True)) / (blank.template**2).sum()
    if 1.4826 * np.median(abs(match)) > 1 / _CLEAR or not (seen := trial.beats(rows)):
        return None
    follower = replace(blank, likeness=0.6 * float(np.median([likeness for _, likeness in seen])))
    found = np.array([at for at, _ in follower.beats(follower.rows(recording.data))]) / recording.rate
    found, times = (own[(own > 1) & (own < recording.duration - 0.5)] for own in (found, times))
    hits = (abs(np.subtract.outer(found, times)) < 0.03).any(axis=1).sum()
    return follower if 2 * hits >= _AGREEMENT * (len(found) + len(times)) > 0 else None
