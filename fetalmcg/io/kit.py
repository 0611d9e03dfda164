"""KIT, Yokogawa and Ricoh."""

from pathlib import Path

import mne

from fetalmcg.io.from_mne import from_mne
from fetalmcg.io.manifest import RecordingSpec
from fetalmcg.io.recording import Recording


def read(path: Path, spec: RecordingSpec) -> Recording:
    return from_mne(mne.io.read_raw_kit(path, stim=None, allow_unknown_format=False, verbose="error"), path, spec)
