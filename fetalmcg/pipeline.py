"""The method, from a session to its result."""

from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

from fetalmcg.anatomy.placement import place
from fetalmcg.errors import NoVectorError
from fetalmcg.forward.sensors import SensorArray
from fetalmcg.inverse.search_space import search_spaces, sphere_space
from fetalmcg.inverse.vector import cardiac_vector, match_hearts
from fetalmcg.io.manifest import Manifest
from fetalmcg.io.readers import read_recording
from fetalmcg.io.recording import Recording
from fetalmcg.io.sensor_table import with_sensor_table
from fetalmcg.io.session import Session, open_session
from fetalmcg.io.surfaces import supplied_surfaces
from fetalmcg.io.table import read_points
from fetalmcg.report.assembly import Sources, assemble
from fetalmcg.result import Result
from fetalmcg.settings import Settings, Stage
from fetalmcg.signals.lock_in import demodulate
from fetalmcg.signals.stage import Separated, separate
from fetalmcg.threads import serial_blas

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
        skin_file = session.manifest.ultrasound.skin_points
        skin = read_points(session.file(skin_file)) if skin_file else None
        surfaces = supplied_surfaces(session)
        recording = _read(session, settings)

    progress("separating")
    found = separate(recording, session.manifest, settings)
    del recording

    sources = Sources()
    try:
        if found.fetuses:
            sensors = _magnetic_sensors(found.recording)
            if session.manifest.fetuses or settings.conductor != "sphere":
                progress("anatomy")
                sources.placement = place(session.manifest, skin, found.recording.coils, sensors, surfaces)
            _locate(found, sensors, session.manifest, settings, sources, progress)
    except NoVectorError as reason:
        sources.reasons = dict.fromkeys(range(len(found.fetuses)), str(reason))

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
            sources.reasons[heart] = str(reason)


def _read(session: Session, settings: Settings) -> Recording:
    """The recording, with the run's choices laid over the session's."""
    spec = session.manifest.recording
    overrides = settings.model_dump(include={"sampling_rate_hz", "unit"}, exclude_none=True)
    spec = spec.model_copy(update=overrides | {"exclude": spec.exclude + settings.exclude})
    recording = read_recording(session.file(spec.file), spec)
    if spec.lock_in:
        recording = demodulate(recording, spec.lock_in, spec.file)
    if spec.sensors:
        recording = with_sensor_table(recording, session.file(spec.sensors), spec.baseline_mm, spec.position_unit)
    return recording


def _magnetic_sensors(recording: Recording) -> SensorArray:
    if "V" in recording.units:
        raise NoVectorError("this recording is electrical (volts), and a vector needs magnetic sensors with positions")
    if recording.sensors is None:
        raise NoVectorError(recording.why_no_sensors)
    if not all(recording.units):
        raise NoVectorError("the file does not state its unit; give recording.unit, such as pT, or the lock-in's gain")
    return recording.sensors
