"""From an MNE `Raw` to a `Recording`."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fetalmcg.errors import NoVectorError
from fetalmcg.io.coils import Coil, coil_by_type, sensor_array
from fetalmcg.io.manifest import RecordingSpec
from fetalmcg.io.recording import Recording, check_size
from fetalmcg.threads import spans

# The first group that a file has is its signal. A maternal ECG lead beside the magnetometers is left out.
_GROUPS = ({"mag": "T", "grad": "T/m"}, dict.fromkeys(("eeg", "ecg", "emg", "bio"), "V"), {"misc": ""})


def from_mne(raw: Any, path: Path, spec: RecordingSpec, measured: dict[str, Coil] | None = None) -> Recording:
    """`measured` gives coils whose real geometry the file holds; the others are standard for their type."""
    types = raw.get_channel_types()
    group = next((group for group in _GROUPS if group.keys() & set(types)), {})
    picks = [k for k, kind in enumerate(types) if kind in group]
    rate = float(raw.info["sfreq"])
    check_size(path, len(picks), raw.n_times, rate)
    data = np.empty((len(picks), raw.n_times), np.float32)
    for span in spans(raw.n_times, 1 << 14):
        data[:, span] = raw.get_data(picks, span.start, span.stop, verbose="error")
    breaks = set()
    for note in raw.annotations:
        start = max(0, round((note["onset"] - raw.first_time) * rate))
        label = note["description"].lower()
        if "boundary" in label:
            breaks.add(start)
        elif label.startswith("bad"):
            data[:, start : start + round(note["duration"] * rate)] = np.nan
    recording = Recording(
        data,
        rate,
        names=tuple(raw.ch_names[k] for k in picks),
        units=tuple(group[types[k]] for k in picks),
        breaks=tuple(sorted(breaks - {0})),
        marked_bad=tuple(raw.info["bads"]),
    )
    if "mag" not in group:
        return recording
    try:
        return _with_sensors(recording, raw, picks, spec, measured or {})
    except NoVectorError as reason:
        return replace(recording, why_no_sensors=str(reason))


def _with_sensors(
    recording: Recording, raw: Any, picks: list[int], spec: RecordingSpec, measured: dict[str, Coil]
) -> Recording:
    info, coils = raw.info, {}
    if any(p["active"] and set(p["data"]["col_names"]) & set(recording.names) for p in info["projs"]):
        raise NoVectorError("projectors were applied to the stored data and bend its field maps. Use the raw file")
    for channel, kind in zip(info["chs"], raw.get_channel_types(), strict=True):
        if kind == "ref_meg":
            with suppress(NoVectorError):  # it matters only if the compensation uses it
                coils[channel["ch_name"]] = measured.get(channel["ch_name"]) or coil_by_type(channel)
    excluded = {name.casefold() for name in (*spec.exclude, *recording.marked_bad)}
    placed = [
        k for k, pick in enumerate(picks)
        if np.isfinite(info["chs"][pick]["loc"]).all() or info["ch_names"][pick].casefold() not in excluded
    ]  # fmt: skip
    if not placed:
        return recording
    for k in placed:
        coil = measured.get(recording.names[k]) or coil_by_type(info["chs"][picks[k]])
        override = spec.baseline_mm is not None and recording.units[k] == "T"
        coils[recording.names[k]] = coil.with_baseline((spec.baseline_mm or 0) / 1000) if override else coil
    sensors = sensor_array(info, [picks[k] for k in placed], coils)
    return replace(recording if len(placed) == len(picks) else recording.select(np.array(placed)), sensors=sensors)
