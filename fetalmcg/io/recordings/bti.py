"""BTi and 4D Neuroimaging: a data file beside its `config`."""

from pathlib import Path

import mne

from fetalmcg.errors import InputError
from fetalmcg.io.recordings.formats import bti_parts
from fetalmcg.io.recordings.from_mne import from_mne
from fetalmcg.session.manifest import RecordingSpec
from fetalmcg.session.recording import Recording


def read(path: Path, spec: RecordingSpec) -> Recording:
    runs, configs = bti_parts(path if path.is_dir() else path.parent)
    if path.is_file() and path not in runs:
        raise InputError(
            path, "it describes a BTi recording but holds no samples", "Give the data file, or the folder."
        )
    if len(configs) != 1 or (path.is_dir() and len(runs) != 1):
        raise InputError(path, "a BTi recording is one data file beside one config file", "Put each in its own folder.")
    data = runs[0] if path.is_dir() else path
    raw = mne.io.read_raw_bti(data.absolute(), configs[0].absolute(), None, rename_channels=False, verbose="error")
    return from_mne(raw, path, spec)
