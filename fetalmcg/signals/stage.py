"""The whole signal stage: recording in, separated hearts out."""

from dataclasses import dataclass

import numpy as np

from fetalmcg.errors import InputError
from fetalmcg.io.manifest import Manifest
from fetalmcg.io.recording import Recording
from fetalmcg.settings import Settings
from fetalmcg.signals.averaging import SeparatedHeart, separate_hearts
from fetalmcg.signals.channels import find_bad_channels
from fetalmcg.signals.filters import Signal, clean
from fetalmcg.signals.hearts import Hearts, find_hearts
from fetalmcg.threads import serial_blas

SHORTEST_S = 5
SLOWEST_HZ = 200


@dataclass(frozen=True)
class Separated:
    recording: Recording  # the good channels of the window analysed; its samples are no longer held
    whole_duration: float
    signal: Signal
    bad_channels: dict[str, str]
    hearts: Hearts
    mother: SeparatedHeart | None
    fetuses: list[SeparatedHeart]


def separate(whole: Recording, manifest: Manifest, settings: Settings) -> Separated:
    recording = whole.window(settings.start_s, settings.stop_s)
    _require_analysable(recording, whole, manifest.recording.file)
    with serial_blas():
        signal = clean(recording, manifest.recording.line_frequency_hz)
        bad = find_bad_channels(recording, signal)
        good = np.array([k for k, name in enumerate(recording.names) if name not in bad], int)
        if not len(good):
            reasons = " or ".join(dict.fromkeys(bad.values()))
            raise InputError(manifest.recording.file, f"every channel is {reasons}", "Check the acquisition.")
        signal, recording = signal.keeping(good), recording.without_samples().select(good)
        hearts = find_hearts(signal, recording.sensors, settings.separation, len(manifest.fetuses), settings.seed)
        separated = separate_hearts(signal, hearts, last_pose=manifest.ultrasound.timing == "after")
    mother = separated.pop(0) if hearts.mother else None
    return Separated(recording, whole.duration, signal, bad, hearts, mother, separated)


def _require_analysable(recording: Recording, whole: Recording, file: str) -> None:
    if recording.rate < SLOWEST_HZ:
        cause = f"it is sampled at {recording.rate:g} Hz, too slowly for a fetal QRS complex"
        raise InputError(file, cause, f"Export it at {SLOWEST_HZ} Hz or more.")
    if whole.duration < SHORTEST_S:
        cause = f"it lasts {whole.duration:.2f} s, too short to hold a rhythm"
        raise InputError(file, " ".join([cause + ".", *whole.warnings]), f"Give at least {SHORTEST_S} s.")
    if recording.duration < SHORTEST_S:
        cause = f"the time window holds {recording.duration:.1f} s of its {whole.duration:.1f} s"
        raise InputError(file, cause, f"Choose a window of at least {SHORTEST_S} s.")
