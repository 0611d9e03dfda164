"""The signal stage beside MNE's filter and FastICA, and how it grows with the recording's length.

python benchmarks/signal_stage.py
"""

import subprocess
import sys
import tempfile
import tracemalloc
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
from measures import resident_peak, seconds

from fetalmcg import Settings, read_recording
from fetalmcg.session.manifest import validate_manifest
from fetalmcg.session.recording import Recording
from fetalmcg.signals.stage import separate
from fetalmcg.simulate.session import Scenario, simulate

STANDARD = Scenario(weeks=30, seconds=240, rate=1200)
MANIFEST = validate_manifest({"format": 1, "recording": {"file": "x", "line_frequency_hz": 60}, "fetuses": [{}]})


def ours(recording: Recording) -> None:
    assert len(separate(recording, MANIFEST, Settings()).fetuses) == 1


def with_mne(raw: mne.io.Raw) -> None:
    filtered = raw.copy().filter(1.5, 200)
    ica = mne.preprocessing.ICA(20, method="fastica", rng=0).fit(filtered, decim=4)
    ica.get_sources(filtered)


def peak_bytes(recording: Recording) -> int:
    tracemalloc.start()
    ours(recording)
    peak = tracemalloc.get_traced_memory()[1] + recording.data.nbytes
    tracemalloc.stop()
    return peak


def main() -> None:
    mne.set_log_level("error")
    with tempfile.TemporaryDirectory() as scratch:
        path = simulate(STANDARD).save(Path(scratch)) / "recording_raw.fif"
        recording, raw = read_recording(path), mne.io.read_raw_fif(path, preload=True)
        raw.info["bads"] = list(separate(recording, MANIFEST, Settings()).bad_channels)
        mine, theirs = seconds(lambda: ours(recording)), seconds(lambda: with_mne(raw))
        print(f"standard session: ours {mine:.2f} s, MNE {theirs:.2f} s, {theirs / mine:.1f} times ours")
        subprocess.run([sys.executable, __file__, path], check=True)
    long = replace(recording, data=np.tile(recording.data, 10))
    print(f"ten times the length: {seconds(lambda: ours(long)) / mine:.1f} times the time, ", end="")
    print(f"{peak_bytes(long) / peak_bytes(recording):.1f} times the memory")


if __name__ == "__main__":
    if sys.argv[1:]:
        ours(read_recording(sys.argv[1]))
        print(f"peak memory of a process that reads and separates it: {resident_peak():.2f} GB")
    else:
        main()
