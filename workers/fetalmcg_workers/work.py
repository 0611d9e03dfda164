"""What runs in the isolated process. It knows the library, and nothing of Django."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from fetalmcg.io.archive import pack
from fetalmcg.io.manifest import validate_manifest
from fetalmcg.result import Result
from fetalmcg.settings import Settings


def analyze_archive(
    archive: Path, manifest: dict[str, Any], settings: dict[str, Any], progress: Callable[[str], None]
) -> Result:
    from fetalmcg.pipeline import analyze

    tempfile.tempdir = str(archive.parent)  # which the worker removes, even if this process is killed
    return analyze(archive, Settings.model_validate(settings), manifest=validate_manifest(manifest), progress=progress)


def simulate_next(archive: Path, done: set[tuple[str, str]], progress: Callable[[str], None]) -> bool:
    """Write the first session of the demo study whose (subject, visit) is not done. False if none is left."""
    from fetalmcg.simulate.cohort import study_scenarios
    from fetalmcg.simulate.session import simulate

    for scenario in study_scenarios():
        if (scenario.labels["subject"], scenario.labels["visit"]) not in done:
            with archive.open("wb") as file:
                pack(simulate(scenario).save(archive.parent / "session"), file)
            return True
    return False
