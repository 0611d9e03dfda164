"""The method, from a session to its result."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from fetalmcg.anatomy.placement import place
from fetalmcg.assembly import assemble
from fetalmcg.errors import NoVectorError
from fetalmcg.geometry.sensors import SensorArray
from fetalmcg.inverse.search_space import search_spaces, sphere_space
from fetalmcg.inverse.sources import Sources
from fetalmcg.io.recordings.readers import session_recording
from fetalmcg.io.ultrasound.surfaces import supplied_surfaces
from fetalmcg.result import Result
from fetalmcg.scanner.analyses import scan
from fetalmcg.scanner.extras import read_extras
from fetalmcg.session.folder import open_session
from fetalmcg.session.manifest import Manifest
from fetalmcg.session.recording import Recording
from fetalmcg.settings import Settings, Stage
from fetalmcg.signals.stage import separate
from fetalmcg.ultrasound.reading import examine

Progress = Callable[[Stage], None]


def analyze(
    source: str | PathLike[str],
    settings: Settings | None = None,
    *,
    manifest: Manifest | None = None,
    files: Mapping[str, Path] | None = None,
    progress: Progress = lambda stage: None,
    **choices: Any,
) -> Result:
    """Analyse a session's folder, a zip of one, or a bare recording. Raises `InputError` for unusable input.

    `choices` set single fields of `settings`, as in `analyze(folder, method="r-music")`. `manifest` takes the place
    of `session.json`, and `files` of its `empty_room`, `events` or `planned_sensors`. `progress` is told as each stage
    begins.
    """
    settings = Settings.model_validate(dict(settings or {}) | choices)

    # Read the recording, and take skin and fiducials from the ultrasound.
    progress("reading")
    with open_session(Path(source), manifest) as session:
        examined = examine(session)
        manifest = examined.manifest
        session = replace(session, manifest=manifest, warnings=session.warnings + examined.warnings, given=files or {})
        surfaces = supplied_surfaces(session)
        recording = session_recording(session, settings)
        extras = read_extras(session, settings, recording)

    # Filter, find and remove each heart in turn, and average each fetus's beats.
    progress("separating")
    found = separate(recording, manifest, settings, extras.empty_room)
    beats = [heart.beat for heart in found.fetuses]
    del recording

    sources = Sources()
    try:
        sensors = found.seen_by(_magnetic_sensors(found.recording))

        # Build body, sac and abdomen from the landmarks, and register them to the sensors.
        if _wants_anatomy(manifest, settings, bool(beats)):
            progress("anatomy")
            sources.placement = place(manifest, examined.skin, found.recording.coils, sensors, surfaces)

        if beats:
            # Solve the BEM for the lead field of each trunk, with and without vernix.
            progress("forward")
            placement, weeks = sources.placement, manifest.gestational_age
            spaces = search_spaces(placement, sensors, settings, weeks) if placement else [sphere_space(sensors)]

            # Fit each averaged beat: the cardiac vector and its interval.
            progress("inverse")
            sources.estimate(beats, spaces, settings)
    except NoVectorError as reason:  # the rhythm still stands
        sources.obstacle, sources.reasons = reason, dict.fromkeys(range(len(beats)), reason)

    # If asked for: beamformer, uterus, evoked responses and planner.
    if settings.needs_anatomy:
        progress("organs")
    scanned = scan(found, sources, extras, settings, manifest.gestational_age)

    progress("reporting")
    return assemble(session, settings, found, sources, scanned)


def _wants_anatomy(manifest: Manifest, settings: Settings, has_beats: bool) -> bool:
    """Only the sphere can do without landmarks, and it uses them if they are there."""
    marked = any(fetus.landmarks_mm.head_center for fetus in manifest.fetuses)
    return (has_beats or settings.needs_anatomy) and (marked or settings.conductor != "sphere")


def _magnetic_sensors(recording: Recording) -> SensorArray:
    if "V" in recording.units:
        raise NoVectorError("this recording is electrical (volts), and a vector needs magnetic sensors with positions")
    if recording.sensors is None:
        raise NoVectorError(recording.why_no_sensors)
    if not all(recording.units):
        raise NoVectorError("the file does not state its unit; give recording.unit, such as pT, or the lock-in's gain")
    return recording.sensors
