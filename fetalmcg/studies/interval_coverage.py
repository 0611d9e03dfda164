"""How often the 95% interval holds the true peak, when the anatomy is wrong by the default tolerances."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fetalmcg.anatomy.arrays import gradiometers
from fetalmcg.anatomy.placement import place
from fetalmcg.errors import NoVectorError
from fetalmcg.inverse.grades import summarise
from fetalmcg.inverse.search_space import search_spaces
from fetalmcg.inverse.vector import cardiac_vector
from fetalmcg.session.manifest import validate_manifest
from fetalmcg.settings import Settings
from fetalmcg.simulate.anatomy import Errors, random_anatomy, ultrasound_report
from fetalmcg.simulate.session import Scenario, fetal_hearts, truth_of
from fetalmcg.studies.beats import averaged_beat
from fetalmcg.studies.running import in_processes

_FIRST_SEED = 5000  # none of these was seen while the estimator was being designed


def run(cases: int | None) -> dict[str, Any]:
    everything = in_processes(_one, range(_FIRST_SEED, _FIRST_SEED + (cases or 120)))
    rows = [row for row in everything if "peak" in row]
    summary: dict[str, Any] = {
        "cases": len(everything),
        "with_a_vector": len(rows),
        "graded_poor": sum(row["poor"] for row in rows),
    }
    summary["conductor_right_percent"] = round(100 * float(np.mean([row["conductor_right"] for row in rows])), 1)
    for name in ("peak", "integral"):
        value, low, high = np.array([row[name] for row in rows if name in row]).T
        summary[name] = {
            "coverage_percent": round(100 * float(np.mean((low <= 1) & (high >= 1))), 1),
            "median_half_width_percent": round(50 * float(np.median(high - low)), 1),
            "rms_error_percent": round(100 * float(np.sqrt(np.mean((value - 1) ** 2))), 1),
            "mean_error_percent": round(100 * float(np.mean(value - 1)), 1),
        }
    return {"summary": summary, "rows": everything}


def _one(seed: int) -> dict[str, Any]:
    rng, settings = np.random.default_rng(seed), Settings()
    stated, weeks = settings.tolerances, rng.uniform(24, 37)
    lengths = (stated.landmark_mm / 1000, stated.fiducial_mm / 1000, stated.shape_mm / 1000)
    errors = Errors(*lengths, stated.biometry_percent / 100, stated.conductivity_percent / 100)
    scenario = Scenario(weeks, vernix=weeks > 28 and rng.random() < 0.5, errors=errors)
    anatomy = random_anatomy(weeks, rng)
    sensors = gradiometers(anatomy.abdomen)
    ((heart, gain),) = fetal_hearts(scenario, anatomy, sensors, rng)
    entries, skin = ultrasound_report(anatomy, errors, rng)
    manifest = validate_manifest({"format": 1, "recording": {"file": "none"}, "gestational_age": weeks, **entries})
    try:
        (space,) = search_spaces(place(manifest, skin / 1000, {}, sensors), sensors, settings, weeks)
        vector = summarise(
            cardiac_vector(averaged_beat(heart, gain, rng), space, settings), settings.method, space.fetus
        )
    except NoVectorError as reason:
        return {"seed": seed, "refused": str(reason)}
    true = truth_of(heart)
    row: dict[str, Any] = {
        "seed": seed,
        "poor": vector.quality == "poor",
        "conductor_right": (vector.conductor == "4-layer") == scenario.vernix,
    }
    for name, value, interval, truth in (
        ("peak", vector.peak_nAm, vector.peak_interval_nAm, true["peak_nAm"]),
        ("integral", vector.integral_nAm_s, vector.integral_interval_nAm_s, true["integral_nAm_s"]),
    ):
        if value and interval:
            row[name] = [part / truth for part in (value, *interval)]
    return row


def draw(figure: Figure, findings: dict[str, Any]) -> None:
    value, low, high = np.array(sorted(row["peak"] for row in findings["rows"] if "peak" in row)).T
    axes, held = figure.subplots(), (low <= 1) & (high >= 1)
    for chosen, style, label in ((held, ".", "holds the truth"), (~held, "x", "misses it")):
        axes.errorbar(
            np.flatnonzero(chosen),
            value[chosen],
            [(value - low)[chosen], (high - value)[chosen]],
            fmt=style,
            linewidth=1,
            label=label,
        )
    axes.axhline(1, color="black", linewidth=0.8)
    axes.set(xlabel="Simulated sessions, in order of their estimate", ylabel="Peak over the true peak", ylim=0)
    figure.legend(loc="outside upper center", ncols=2, title="95% interval")
