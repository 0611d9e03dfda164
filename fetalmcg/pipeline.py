"""The method, from a session to its result."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fetalmcg import stages
from fetalmcg.assembly import assemble
from fetalmcg.beats import BeatTable
from fetalmcg.notebook import Analysis
from fetalmcg.scanner.analyses import scan
from fetalmcg.session.manifest import Manifest
from fetalmcg.session.recording import Recording
from fetalmcg.settings import Settings
from fetalmcg.stages import Progress, Source

if TYPE_CHECKING:
    from mne.io import BaseRaw


def analyze(
    source: Source,
    settings: Settings | None = None,
    *,
    manifest: Manifest | None = None,
    files: Mapping[str, Path] | None = None,
    progress: Progress = lambda stage: None,
    recording: "BaseRaw | Recording | None" = None,
    beats: BeatTable | None = None,
    **choices: Any,
) -> Analysis:
    """Analyse a session's folder, a zip of one, a recording's file, an `mne.io.Raw` or a `Recording`.

    `choices` set single fields of `settings`, as in `analyze(folder, method="r-music")`. `recording` takes the place
    of a session's own, and `beats` of detection. `manifest` takes the place of `session.json`, and `files` of its
    `empty_room`, `events` or `planned_sensors`. `progress` is told as each stage begins.

    Raises `InputError` for unusable input. `fetalmcg.stages` has each step by itself.
    """
    settings = Settings.model_validate(dict(settings or {}) | choices)

    progress("reading")
    inputs = stages.read(source, settings, recording=recording, manifest=manifest, files=files)
    weeks = inputs.session.manifest.gestational_age

    progress("separating")
    cleaned = stages.clean(inputs, settings)
    inputs = inputs.without_samples()
    if beats is None:
        beats = stages.detect_beats(cleaned, settings)
    averaged, readings = stages.average_and_name(cleaned, beats)
    waves = stages.delineate(averaged, settings, readings)
    rhythms = stages.measure_variability(averaged.beats, settings, weeks, readings)

    model = stages.Model()
    if averaged.fetuses or settings.needs_anatomy:
        model = stages.build_anatomy(inputs, cleaned, settings, lead_fields=bool(averaged.fetuses), progress=progress)
    if model.spaces:
        progress("inverse")
    vectors = stages.fit_vector(averaged, model, settings)

    # If asked for: beamformer, uterus, evoked responses and planner.
    if settings.needs_anatomy:
        progress("organs")
    scanned = scan(averaged, vectors, inputs.extras, settings, weeks)

    progress("reporting")
    result = assemble(
        inputs.session, settings, averaged, vectors, scanned, waves=waves, rhythms=rhythms, readings=readings
    )
    return Analysis.of(result)
