"""A session as a BIDS dataset. A recording in a format that BIDS allows is copied; any other becomes FIF."""

import json
import re
import shutil
from pathlib import Path
from typing import Any

import mne
import numpy as np

from fetalmcg.io.recordings.formats import CTF, format_of
from fetalmcg.io.recordings.readers import session_recording
from fetalmcg.io.recordings.to_mne import channel_info
from fetalmcg.io.tables.sensor_table import write_sensor_table
from fetalmcg.io.tables.table import write_table
from fetalmcg.session.folder import Session

_TYPES = {"T": "MEGMAG", "T/m": "MEGGRADPLANAR", "V": "EEG", "": "MISC"}


def write_bids(session: Session, root: Path) -> Path:
    manifest, recording = session.manifest, session_recording(session)
    subject, visit = (re.sub(r"[^A-Za-z0-9]", "", label or "") or "1" for label in (manifest.subject, manifest.visit))
    folder = root / f"sub-{subject}" / f"ses-{visit}" / "meg"
    folder.mkdir(parents=True, exist_ok=True)
    visit_stem = f"sub-{subject}_ses-{visit}"
    stem, source = folder / f"{visit_stem}_task-rest", session.file(manifest.recording.file)
    channels = [
        [name, _TYPES[unit], unit or "n/a", "bad" if name in recording.marked_bad else "good"]
        for name, unit in zip(recording.names, recording.units, strict=True)
    ]
    native = not (manifest.recording.sensors or manifest.recording.lock_in)
    if native and format_of(source) is CTF and source.is_dir():
        target = Path(f"{stem}_meg.ds")
        target.mkdir(exist_ok=True)
        old = next(file.stem for file in source.iterdir() if file.suffix.lower() == ".res4")
        for file in filter(Path.is_file, source.iterdir()):
            shutil.copyfile(file, target / file.name.replace(old, target.stem))
    elif native and source.suffix.lower() == ".fif":
        raw = mne.io.read_raw_fif(source, allow_maxshield="yes", verbose="error")
        raw.save(f"{stem}_meg.fif", split_naming="bids", overwrite=True, verbose="error")
    else:
        sensors = recording.sensors
        info = channel_info(
            recording.names,
            recording.units,
            recording.rate,
            (sensors.positions, sensors.normals, sensors.baseline) if sensors else None,
        )
        mne.io.RawArray(recording.data, info, verbose="error").save(
            f"{stem}_meg.fif", split_naming="bids", overwrite=True, verbose="error"
        )
        write_table(Path(f"{stem}_channels.tsv"), ["name", "type", "units", "status"], channels)
    described = {
        "TaskName": "rest",
        "SamplingFrequency": recording.rate,
        "PowerLineFrequency": manifest.recording.line_frequency_hz or "n/a",
        "DewarPosition": "abdomen",
        "SoftwareFilters": "n/a",
        "DigitizedLandmarks": False,
        "DigitizedHeadPoints": False,
    }
    coils = dict(manifest.coils_mm) or {
        name: np.round(1000 * point, 2).tolist() for name, point in recording.coils.items()
    }
    frame = {
        "MEGCoordinateSystem": "Other",
        "MEGCoordinateUnits": "m",
        "MEGCoordinateSystemDescription": "The sensors' own frame",
    }
    _json(Path(f"{stem}_meg.json"), described)
    _json(folder / f"{visit_stem}_coordsystem.json", frame)
    _json(
        root / "dataset_description.json",
        {
            "Name": "Simulated fetal MCG" if manifest.simulated else "Fetal MCG",
            "BIDSVersion": "1.9.0",
            "DatasetType": "raw",
        },
    )
    _json(root / "sourcedata" / f"{visit_stem}_session.json", manifest.to_dict() | {"coils_mm": coils})
    if recording.sensors:  # FIF has no field for a baseline
        write_sensor_table(root / "sourcedata" / f"{visit_stem}_sensors.csv", recording.names, recording.sensors)
    write_table(root / "participants.tsv", ["participant_id"], [[f"sub-{subject}"]])
    return root


def _json(path: Path, fields: dict[str, Any]) -> None:
    path.parent.mkdir(exist_ok=True)
    path.write_text(json.dumps(fields, indent=1))
