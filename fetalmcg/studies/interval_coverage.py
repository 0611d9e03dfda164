"""How often the 95% interval holds the truth, in real bodies whose ultrasound is wrong by the default tolerances."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fetalmcg.anatomy.arrays import gradiometers
from fetalmcg.anatomy.placement import place
from fetalmcg.errors import NoVectorError
from fetalmcg.inverse.grades import summarise
from fetalmcg.inverse.search_space import search_spaces
from fetalmcg.inverse.vector import cardiac_vector
from fetalmcg.result import Vector
from fetalmcg.session.manifest import validate_manifest
from fetalmcg.settings import Settings
from fetalmcg.simulate.anatomy import STATED, random_anatomy, ultrasound_report
from fetalmcg.simulate.bodies import random_kind, real_body
from fetalmcg.simulate.session import Scenario, fetal_hearts, truth_of
from fetalmcg.studies.beats import averaged_beat
from fetalmcg.studies.running import in_processes

_FIRST_SEED = 9000  # only `mixture.HIDDEN_PATCHES` was set with these cases in view
AGES = {"22 to 28 weeks": (22, 28), "28 to 33 weeks": (28, 33), "33 to 38 weeks": (33, 39)}
COVERS = {"no vernix": (0, 0.01), "patchy": (0.01, 0.96), "whole, or with holes": (0.96, 2)}


def run(cases: int | None) -> dict[str, Any]:
    everything = in_processes(_one, range(_FIRST_SEED, _FIRST_SEED + (cases or 200)))
    rows = [row for row in everything if "peak" in row]
    counted = [row for row in rows if not row["poor"]]
    summary: dict[str, Any] = {
        "cases": len(everything),
        "with_a_vector": len(rows),
        "graded_poor": len(rows) - len(counted),
        "conductor_right_percent": _percent([row["conductor_right"] for row in rows]),
        "peak": _accuracy(rows, "peak"),
        "integral": _accuracy(rows, "integral"),
        "peak_not_graded_poor": _accuracy(counted, "peak"),
    }
    for by, column, groups in ("by_age", "weeks", AGES), ("by_cover", "cover", COVERS):
        parts = {name: [row for row in rows if low <= row[column] < high] for name, (low, high) in groups.items()}
        summary[by] = {name: _accuracy(part, "peak") for name, part in parts.items()}
    summary["body"] = {}
    for name in ("cover", "log_conductivity", "shift_mm"):
        error, held = np.reshape([row["body"][name] for row in rows if name in row["body"]], (-1, 2)).T
        if len(error):
            summary["body"][name] = {
                "rms_error": round(np.sqrt(np.mean(error**2)), 2),
                "coverage_percent": _percent(held),
            }
    return {"summary": summary, "rows": everything}


def _percent(values: Any) -> float:
    return round(100 * float(np.mean(values)), 1)


def _accuracy(rows: list[dict[str, Any]], name: str) -> dict[str, float]:
    """Errors and widths are of the logarithm, so that half and double count alike."""
    if not rows:
        return {"cases": 0}
    value, low, high = np.log([row[name] for row in rows]).T
    return {
        "cases": len(rows),
        "coverage_percent": _percent((low <= 0) & (high >= 0)),
        "median_half_width_percent": _percent(np.median(high - low) / 2),
        "rms_error_percent": _percent(np.sqrt(np.mean(value**2))),
        "mean_error_percent": _percent(value),
    }


def _one(seed: int) -> dict[str, Any]:
    rng, settings = np.random.default_rng(seed), Settings()
    weeks = rng.uniform(22, 38)
    real = real_body(random_anatomy(weeks, rng), kind := random_kind(weeks, rng), weeks, STATED, rng)
    sensors = gradiometers(real.scanned.abdomen)
    ((heart, gain),) = fetal_hearts(Scenario(weeks), real.scanned, sensors, rng, real)
    entries, skin = ultrasound_report(real.scanned, STATED, rng, real.body.mother.fat_thickness)
    manifest = validate_manifest({"format": 1, "recording": {"file": "none"}, "gestational_age": weeks, **entries})
    true = truth_of(heart) | real.truth(0)
    row: dict[str, Any] = {"seed": seed, "weeks": weeks, "kind": kind, "cover": true["vernix_cover"]}
    try:
        (space,) = search_spaces(place(manifest, skin / 1000, {}, sensors), sensors, settings, weeks)
        found = cardiac_vector(averaged_beat(heart, gain, rng), space, settings)
    except NoVectorError as reason:
        return row | {"refused": str(reason)}
    vector = summarise(found, settings.method, space.fetus)
    assert vector.peak_interval_nAm and vector.integral_interval_nAm_s and vector.body
    return row | {
        "poor": vector.quality == "poor",
        "conductor_right": (vector.conductor == "4-layer") == (kind in ("holes", "sealed")),
        "peak": [part / true["peak_nAm"] for part in (vector.peak_nAm, *vector.peak_interval_nAm)],
        "integral": [
            part / true["integral_nAm_s"] for part in (vector.integral_nAm_s, *vector.integral_interval_nAm_s)
        ],
        "body": _body_errors(vector, true),
        "kinds": vector.body.kinds,
        "misfit": vector.body.misfit,
    }


def _body_errors(vector: Vector, true: dict[str, Any]) -> dict[str, tuple[float, bool]]:
    """Each one's error, and whether its interval holds the truth."""
    body = vector.body
    assert body
    cover, miss = round(true["vernix_cover"], 2), float(np.linalg.norm(np.subtract(body.shift_mm, true["shift_mm"])))
    errors = {
        "cover": (body.vernix_cover - cover, body.vernix_cover_interval[0] <= cover <= body.vernix_cover_interval[1]),
        "shift_mm": (miss, miss <= body.shift_doubt_mm),
    }
    if body.mother_S_per_m and body.mother_interval_S_per_m:
        (low, high), mother = body.mother_interval_S_per_m, true["mother_S_per_m"]
        errors["log_conductivity"] = (float(np.log(body.mother_S_per_m / mother)), bool(low <= mother <= high))
    return errors


def draw(figure: Figure, findings: dict[str, Any]) -> None:
    for axes, (title, (least, most)) in zip(figure.subplots(1, 3, sharey=True), COVERS.items(), strict=True):
        rows = [
            [row["weeks"], *row["peak"]] for row in findings["rows"] if "peak" in row and least <= row["cover"] < most
        ]
        weeks, value, low, high = np.reshape(rows, (-1, 4)).T
        held = (low <= 1) & (high >= 1)
        for chosen, style, label in ((held, ".", "holds the truth"), (~held, "x", "misses it")):
            spread = np.array([value - low, high - value])[:, chosen]
            axes.errorbar(weeks[chosen], value[chosen], spread, fmt=style, linewidth=0.6, label=label)
        axes.axhline(1, color="black", linewidth=0.8)
        axes.set(title=title.capitalize(), xlabel="Gestational age, weeks", yscale="log", xlim=(21.5, 38.5))
        axes.set_yticks([0.25, 0.5, 1, 2, 4], ["0.25", "0.5", "1", "2", "4"])
        axes.minorticks_off()
    figure.axes[0].set_ylabel("Peak over the true peak")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=2, title="95% interval")
