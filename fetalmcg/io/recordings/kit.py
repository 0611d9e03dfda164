"""KIT, Yokogawa and Ricoh."""

from pathlib import Path

import mne

from fetalmcg.io.recordings.from_mne import from_mne
from fetalmcg.session.manifest import RecordingSpec
from fetalmcg.session.recording import Recording


def read(path: Path, spec: RecordingSpec) -> Recording:
    return from_mne(mne.io.read_raw_kit(path, stim=None, allow_unknown_format=False, verbose="error"), path, spec)
