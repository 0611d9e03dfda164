"""The method, from a session to its result."""

from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from fetalmcg.anatomy.placement import place
from fetalmcg.errors import NoVectorError
from fetalmcg.forward.sensors import SensorArray
from fetalmcg.inverse.search_space import search_spaces, sphere_space
from fetalmcg.inverse.vector import cardiac_vector, match_hearts
from fetalmcg.io.manifest import Manifest
from fetalmcg.io.readers import session_recording
from fetalmcg.io.recording import Recording
from fetalmcg.io.session import open_session
from fetalmcg.io.surfaces import supplied_surfaces
from fetalmcg.report.assembly import Sources, assemble
from fetalmcg.result import Result
from fetalmcg.settings import Settings, Stage
from fetalmcg.signals.stage import Separated, separate
from fetalmcg.threads import serial_blas
from fetalmcg.ultrasound.reading import examine

Progress = Callable[[Stage], None]


def analyze(
    source: str | PathLike[str],
    settings: Settings | None = None,
    *,
    manifest: Manifest | None = None,
    progress: Progress = lambda stage: None,
    **choices: Any,
) -> Result:
    """Analyse a session's folder, a zip of one, or a bare recording. Raises `InputError` for unusable input.

    `choices` set single fields of `settings`, as in `analyze(folder, method="r-music")`. `manifest` takes the place
    of `session.json`. `progress` is told as each stage begins.
    """
    settings = Settings.model_validate(dict(settings or {}) | choices)
    progress("reading")
    with open_session(Path(source), manifest) as session:
        examined = examine(session)
        session = replace(session, manifest=examined.manifest, warnings=session.warnings + examined.warnings)
        surfaces = supplied_surfaces(session)
        recording = session_recording(session, settings)

    progress("separating")
    found = separate(recording, session.manifest, settings)
    del recording

    sources = Sources()
    try:
        if found.fetuses:
            sensors = _magnetic_sensors(found.recording)
            if any(f.landmarks_mm.head_center for f in session.manifest.fetuses) or settings.conductor != "sphere":
                progress("anatomy")
                sources.placement = place(session.manifest, examined.skin, found.recording.coils, sensors, surfaces)
            _locate(found, sensors, session.manifest, settings, sources, progress)
    except NoVectorError as reason:
        sources.reasons = dict.fromkeys(range(len(found.fetuses)), reason)

    progress("reporting")
    return assemble(session, settings, found, sources)


def _locate(
    found: Separated, sensors: SensorArray, manifest: Manifest, settings: Settings, sources: Sources, progress: Progress
) -> None:
    """Solve the conductors, tie each heart to its fetus, and estimate its vector."""
    progress("forward")
    beats = [heart.beat for heart in found.fetuses]
    if sources.placement:
        spaces = search_spaces(sources.placement, sensors, settings, manifest.gestational_age)
        owners = match_hearts(beats, spaces)
        sources.fetuses = {heart: sources.placement.anatomy.fetuses[owner] for heart, owner in owners.items()}
        if len(beats) > len(spaces):
            raise NoVectorError("a twin has no landmarks, and leaving out its sac would distort both vectors")
    else:
        spaces, owners = [sphere_space(sensors)], dict.fromkeys(range(len(beats)), 0)

    progress("inverse")
    for heart, owner in owners.items():
        try:
            with serial_blas():
                sources.vectors[heart] = cardiac_vector(beats[heart], spaces[owner], settings)
        except NoVectorError as reason:
            sources.reasons[heart] = reason


def _magnetic_sensors(recording: Recording) -> SensorArray:
    if "V" in recording.units:
        raise NoVectorError("this recording is electrical (volts), and a vector needs magnetic sensors with positions")
    if recording.sensors is None:
        raise NoVectorError(recording.why_no_sensors)
    if not all(recording.units):
        raise NoVectorError("the file does not state its unit; give recording.unit, such as pT, or the lock-in's gain")
    return recording.sensors
