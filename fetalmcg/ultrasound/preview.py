"""The anatomy that a set of landmarks gives, while they are still being placed."""

from typing import Any

import numpy as np

from fetalmcg.anatomy.meshes import anatomy_evidence
from fetalmcg.anatomy.placement import fetus_of, place
from fetalmcg.errors import NoVectorError
from fetalmcg.geometry.sensors import SensorArray
from fetalmcg.geometry.surface import Surface
from fetalmcg.session.manifest import Landmarks, Manifest

_SIDE = 0.007
# A sac that is never drawn, so that a body can show before its sac has been marked.
_STAND_IN = {"sac_end_1": (0, 0, -150), "sac_end_2": (0, 0, 150), "sac_side": (80, 0, 0)}


def outlines(manifest: Manifest) -> dict[str, Any]:
    """Meshes in the tracker's frame, in mm, of whatever has enough landmarks; and what is wrong with the rest."""
    meshes, problems = [], []
    for spec, label in zip(manifest.fetuses, manifest.labels, strict=True):
        marks = spec.landmarks_mm.model_dump(exclude_none=True, exclude={"heart"})
        if not {"head_center", "coccyx"} <= marks.keys():
            continue
        has_sac = _STAND_IN.keys() <= marks.keys()
        drawn = spec.model_copy(
            update={"landmarks_mm": Landmarks.model_validate(marks if has_sac else marks | _STAND_IN)}
        )
        try:
            fetus = fetus_of(drawn, label, manifest.gestational_age)
        except NoVectorError as reason:
            problems.append(str(reason))
            continue
        meshes += [_mesh("body", fetus.body(_SIDE)), *([_mesh("sac", fetus.sac(_SIDE))] if has_sac else [])]
    return {"meshes": meshes, "problems": problems}


def under_sensors(manifest: Manifest, scan: dict[str, Any]) -> dict[str, Any]:
    """The registered anatomy with its residual and gaps, or the reason why there is none."""
    if not scan.get("sensors"):
        return {"problem": "the recording has no sensor positions"}
    positions = np.array(scan["sensors"]["positions"]).T / 1000
    coils = {name: np.array(point) / 1000 for name, point in scan["coils"].items()}
    skin = np.array(scan["skin_mm"]) / 1000 if scan["skin_mm"] else None
    try:
        placement = place(manifest, skin, coils, SensorArray(positions, np.ones_like(positions)))
        anatomy = anatomy_evidence(placement)
    except NoVectorError as reason:
        return {"problem": str(reason)}
    gaps = np.round(1000 * placement.gaps, 1).tolist()
    return {
        "anatomy": anatomy,
        "sensors": scan["sensors"],
        "residual_mm": round(1000 * placement.registration.rms, 1),
        "gaps_mm": gaps,
    }


def _mesh(kind: str, surface: Surface) -> dict[str, Any]:
    return {
        "kind": kind,
        "vertices": np.round(1000 * surface.vertices, 1).tolist(),
        "triangles": surface.triangles.tolist(),
    }
