"""A BIDS folder that holds one recording."""

from dataclasses import replace
from pathlib import Path

from fetalmcg.errors import InputError
from fetalmcg.io.recordings.formats import bids_recordings
from fetalmcg.io.recordings.readers import read_file
from fetalmcg.io.tables import sidecars
from fetalmcg.session.manifest import RecordingSpec
from fetalmcg.session.recording import Recording


def read(path: Path, spec: RecordingSpec) -> Recording:
    found = bids_recordings(path)
    if len(found) != 1:
        names = ", ".join(entry.name for entry in found[:4])
        raise InputError(path, f"it holds {len(found)} recordings ({names})", "Give the one to analyse.")
    recording = read_file(found[0], spec)
    return replace(recording, marked_bad=recording.marked_bad + sidecars.marked_bad(sidecars.channel_table(found[0])))
