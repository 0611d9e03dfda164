"""FIF, as MNE and MEGIN write it."""

import warnings
from pathlib import Path

import mne

from fetalmcg.io.recordings.from_mne import from_mne, require_parts_beside
from fetalmcg.session.manifest import RecordingSpec
from fetalmcg.session.recording import Recording


def read(path: Path, spec: RecordingSpec) -> Recording:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        raw = mne.io.read_raw_fif(path, allow_maxshield="yes", verbose="warning")
    require_parts_beside(raw, path)
    recording = from_mne(raw, path, spec)
    if any("Invalid tag" in str(warning.message) for warning in caught):
        return recording.warned(f"The recording is cut short: its first {recording.duration:.1f} s could be read.")
    return recording
