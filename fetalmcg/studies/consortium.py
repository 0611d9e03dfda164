"""A consortium from recordings to norms: three sensor systems, a known growth law, and a cohort with larger vectors."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fetalmcg import stages
from fetalmcg.assembly import assemble
from fetalmcg.forward.heart import usual_peak
from fetalmcg.norms.cohort import Observations, cohort_statistics
from fetalmcg.norms.comparison import compare
from fetalmcg.simulate.anatomy import STATED
from fetalmcg.simulate.bodies import random_kind
from fetalmcg.simulate.session import Scenario, simulate
from fetalmcg.studies.interval_coverage import AGES
from fetalmcg.studies.running import in_processes

LARGER = 1.25  # the second cohort's vectors over the controls'
BETWEEN_FETUSES = 0.12  # standard deviation of the logarithm of the true peak, at one age
SYSTEMS = {
    "83 gradiometers": Scenario(seconds=60, rate=500),
    "151 gradiometers": Scenario(seconds=60, rate=312.5, channels=151, baseline=0.08),
    "64 OPMs": Scenario(seconds=60, rate=500, coverage_deg=180, noise=10e-15),
}
_FIRST_SEED = 20_000


def run(cases: int | None) -> dict[str, Any]:
    count = cases or 72
    everything = in_processes(_one, [(k, 22 + 16 * (k + 0.5) / count) for k in range(count)])
    rows = [row for row in everything if "peak" in row]
    summary: dict[str, Any] = {
        "cases": count,
        "in_the_norms": len(rows),
        "bias": _bias(rows),
        "bias_by_age": {
            name: _bias([r for r in rows if low <= r["weeks"] < high]) for name, (low, high) in AGES.items()
        },
        "bias_by_system": {name: _bias([row for row in rows if row["system"] == name]) for name in SYSTEMS},
    }
    for name, column in ("found", "peak"), ("true", "true_peak"):
        controls, larger = (_cohort([row for row in rows if row["larger"] == flag], column) for flag in (False, True))
        summary[name] = {
            "growth": cohort_statistics(controls, "peak_nAm", "gestational_age", "power")["model"],
            "larger_over_controls": (compare(controls, larger)["trend"] or {}).get("ratio"),
        }
    return {"summary": summary, "rows": everything}


def _one(case: tuple[int, float]) -> dict[str, Any]:
    k, weeks = case
    rng, system, larger = np.random.default_rng(_FIRST_SEED + k), list(SYSTEMS)[k % 3], bool(k % 2)
    peak = usual_peak(weeks) * rng.lognormal(0, BETWEEN_FETUSES) * (LARGER if larger else 1)
    changes: dict[str, Any] = {"weeks": weeks, "seed": _FIRST_SEED + k, "peak": peak, "body": random_kind(weeks, rng)}
    with tempfile.TemporaryDirectory() as folder:
        inputs = stages.read(simulate(replace(SYSTEMS[system], errors=STATED, **changes)).save(Path(folder)))
    cleaned = stages.clean(inputs)
    averaged = stages.average(cleaned, stages.detect_beats(cleaned))
    sources = stages.fit_vector(averaged, stages.build_anatomy(inputs, cleaned))
    result = assemble(inputs.session, stages.DEFAULTS, averaged, sources)
    row = {"weeks": weeks, "system": system, "larger": larger, "true_peak": 1e9 * peak}
    vectors = [fetus.vector for fetus in result.fetuses if fetus.vector and fetus.vector.quality != "poor"]
    return row | ({"peak": vectors[0].peak_nAm} if len(vectors) == 1 else {"lost": result.warnings})


def _bias(rows: list[dict[str, Any]]) -> dict[str, float]:
    """The mean error of the peak's logarithm, with its standard error."""
    errors = 100 * np.log([row["peak"] / row["true_peak"] for row in rows])
    if len(errors) < 2:
        return {"cases": len(errors)}
    error = errors.std(ddof=1) / np.sqrt(len(errors))
    return {"cases": len(errors), "percent": round(errors.mean(), 1), "standard_error": round(error, 1)}


def _cohort(rows: list[dict[str, Any]], column: str) -> Observations:
    weeks, subjects = np.array([row["weeks"] for row in rows]), [str(k) for k in range(len(rows))]
    return Observations(
        weeks, np.array([row[column] for row in rows]), weeks, subjects, [{"subject": s} for s in subjects]
    )


def draw(figure: Figure, findings: dict[str, Any]) -> None:
    rows, ages = [row for row in findings["rows"] if "peak" in row], np.linspace(22, 38)
    norms, errors = figure.subplots(1, 2)
    for larger, label, colour in (False, "controls", "C0"), (True, "25% larger", "C1"):
        own = [row for row in rows if row["larger"] == larger]
        norms.plot([row["weeks"] for row in own], [row["peak"] for row in own], ".", color=colour, label=label)
        norms.plot(ages, [1e9 * usual_peak(age) * LARGER**larger for age in ages], color=colour, linewidth=1)
    norms.set(xlabel="Gestational age, weeks", ylabel="Peak, nAm", title="Estimates, and the true growth laws", ylim=0)
    for system, marker in zip(SYSTEMS, "os^", strict=True):
        own = [row for row in rows if row["system"] == system]
        ratios = [row["peak"] / row["true_peak"] for row in own]
        errors.plot([row["weeks"] for row in own], ratios, marker, markersize=4, fillstyle="none", label=system)
    errors.axhline(1, color="black", linewidth=0.8)
    errors.set(xlabel="Gestational age, weeks", ylabel="Peak over the true peak", title="Errors by system", ylim=0)
    norms.legend()
    errors.legend()
