"""Find the channels that would spoil an analysis, and measure the noise of the rest."""

import numpy as np

from fetalmcg.session.recording import Recording
from fetalmcg.signals.cleaning.filters import Signal

NOISY = 5  # times the typical channel
_DENSE = 16  # with this many channels, each one's neighbours can vouch for it


def excerpts(signal: Signal, count: int = 40) -> np.ndarray:
    """(channels, windows, samples): usable half seconds, spread over the recording."""
    size = int(signal.rate / 2)
    windows = signal.data.shape[1] // size
    usable = np.flatnonzero(signal.usable[: windows * size].reshape(windows, size).mean(axis=1) > 0.9)
    usable = usable if len(usable) else np.arange(windows)
    picks = np.unique(usable[np.linspace(0, len(usable) - 1, count).astype(int)])
    return signal.data[:, picks[:, None] * size + np.arange(size)].astype(float)


def noise_levels(signal: Signal) -> np.ndarray:
    """Each channel's broadband noise, from the median step between samples, which heartbeats barely move."""
    return np.median(abs(np.diff(excerpts(signal))), axis=(1, 2))


def find_bad_channels(recording: Recording, signal: Signal) -> dict[str, str]:
    """Name and reason, in the recording's order."""
    noise = noise_levels(signal)
    probe = recording.data[:, :: max(1, recording.data.shape[1] // 5000)]
    present = np.isfinite(probe)
    present = present[:, present.any(axis=0)] if present.any() else present
    reasons = np.full(len(noise), "", object)

    def flag(channels: np.ndarray, reason: str) -> None:
        reasons[channels & (reasons == "")] = reason

    flag(np.isin(recording.names, recording.marked_bad), "marked bad in the file")
    flag(present.mean(axis=1) < 0.5, "mostly missing")
    flag((noise == 0) | ((probe[:, 1:] == probe[:, :-1]).mean(axis=1) > 0.6), "flat")
    for unit in set(recording.units):
        peers = (np.array(recording.units) == unit) & (reasons == "")
        if peers.sum() >= 3:
            # Below the median, since up to half of an OPM array may be bad.
            typical = np.quantile(noise[peers], 0.35)
            flag(peers & (noise < typical / 1000), "flat")
            # A few electrodes may differ tenfold and all be sound, and none of them can be spared.
            flag(peers & (noise > typical * NOISY * (1 if peers.sum() >= _DENSE else 6)), "noisy")
    good = np.flatnonzero(reasons == "")
    if len(good) > 1:
        covariance = np.cov(excerpts(signal, 120)[good].reshape(len(good), -1) / noise[good, None])
        scale = np.sqrt(np.diag(covariance))
        same = abs(covariance / np.outer(scale, scale)) > 1 - 1e-9
        np.fill_diagonal(same, False)
        # Nothing says which of two placed sensors made the signal, so neither can serve in a field map.
        reasons[good[(same if recording.sensors else np.tril(same)).any(axis=1)]] = "duplicate of another channel"
        if len(good) >= _DENSE:
            own = np.diag(np.linalg.inv(covariance + np.eye(len(good)))) ** -0.5 * noise[good]
            for unit in set(recording.units):
                peers = np.array(recording.units)[good] == unit
                if peers.any():
                    flag(
                        np.isin(np.arange(len(noise)), good[peers & (own > 2 * NOISY * np.median(own[peers]))]),
                        "unlike its neighbours",
                    )
    return {name: reason for name, reason in zip(recording.names, reasons, strict=True) if reason}


def own_noise(signal: Signal) -> np.ndarray:
    """Like `noise_levels`, without the strongest patterns that the channels share, such as a loud room's."""
    noise = noise_levels(signal)
    steps = np.diff(excerpts(signal)).reshape(len(noise), -1) / noise[:, None]
    shared = np.linalg.eigh(steps @ steps.T)[1][:, len(noise) - len(noise) // 8 :]
    left = np.median(abs(steps - shared @ (shared.T @ steps)), axis=1)
    return noise * left / np.sqrt(np.maximum(0.1, 1 - (shared**2).sum(axis=1)))
