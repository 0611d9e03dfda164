"""How often each rhythm and finding is named rightly, and wrongly, from strong signals down to faint ones."""

from collections import Counter
from typing import Any, get_args

import numpy as np
from matplotlib.figure import Figure

from fetalmcg import stages
from fetalmcg.assembly import assemble
from fetalmcg.errors import NoVectorError
from fetalmcg.inverse.sources import Sources
from fetalmcg.result import FetusResult
from fetalmcg.rhythm_result import FindingKind, RhythmKind
from fetalmcg.session.recording import Recording
from fetalmcg.settings import Settings
from fetalmcg.simulate.conduction import RHYTHMS
from fetalmcg.simulate.session import Scenario, Simulation, simulate
from fetalmcg.studies.running import in_processes

HEIGHT = 6.0
STRENGTHS_PT = {"strong": 3.0, "usual": 1.5, "weak": 0.75, "faint": 0.35}  # the R wave in its best channel
NOISE = 6e-15  # T per root hertz
CHANNELS, RATE_HZ, SECONDS = 37, 500, 60
NORMAL_SECONDS = (20, 20, 40, 60)
KINDS = [kind for kind in (*get_args(RhythmKind), *get_args(FindingKind)) if kind != "undetermined"]
NAMED = 0.5  # share of a rhythm's time, from which it counts as found
FALSELY_NAMED_S = 3.0  # of a rhythm that is not there, from which it counts as a false alarm; any tachycardia does
INTERVALS = ("p_ms", "pr_ms", "qrs_ms", "qtc_ms")
_SEED = 160_000
_FIRST_CASE = 20_000  # the rules were developed on earlier ones

Job = tuple[int, str, str, int]  # seed, rhythm, strength, seconds


def run(cases: int | None) -> dict[str, Any]:
    """Over half of the `cases` go through every rhythm at every strength in turn; the rest are normal."""
    count, strengths = cases or 480, list(STRENGTHS_PT)
    abnormal, others = [name for name in RHYTHMS if name != "sinus"], round(0.57 * count)
    jobs = [(k, abnormal[k % len(abnormal)], strengths[k // len(abnormal) % 4], SECONDS) for k in range(others)]
    jobs += [(k, "sinus", strengths[k % 4], NORMAL_SECONDS[k // 4 % 4]) for k in range(others, count)]
    rows = in_processes(one_case, [(_FIRST_CASE + job[0], *job[1:]) for job in jobs])
    normal = [row for row in rows if row["rhythm"] == "sinus"]
    summary = {
        "recordings": count,
        "normal_fetuses": len(normal),
        "normal_fetuses_of_20_s": sum(row["seconds"] == 20 for row in normal),
        "normal_fetuses_with_a_finding_or_an_arrhythmia": sum(bool(row["false"]) for row in normal),
        "by_strength": {name: _tally([row for row in rows if row["strength"] == name]) for name in strengths},
    }
    return {"summary": summary, "rows": rows}


def simulated(job: Job) -> Simulation:
    seed, rhythm, strength, seconds = job
    rng = np.random.default_rng(_SEED + seed)
    fetal, maternal = float(np.clip(rng.normal(141, 9), 120, 165)), rng.normal(82, 9)
    scenario = Scenario(
        rng.uniform(22, 38), _SEED + seed, seconds, RATE_HZ, (fetal,), maternal,
        noise=NOISE, channels=CHANNELS, rhythm=rhythm, peak_field=1e-12 * STRENGTHS_PT[strength],
    )  # fmt: skip
    return simulate(scenario)


def analysed(simulation: Simulation) -> list[FetusResult]:
    """Every stage but the vector's."""
    samples, units = simulation.data.astype(np.float32), ("T",) * len(simulation.names)
    inputs = stages.read(Recording(samples, RATE_HZ, tuple(simulation.names), units, sensors=simulation.sensors))
    cleaned = stages.clean(inputs)
    averaged, readings = stages.average_and_name(cleaned, stages.detect_beats(cleaned))
    sources = Sources(None, reasons=dict.fromkeys(range(len(readings)), NoVectorError("it was not asked for")))
    return assemble(inputs.session, Settings(), averaged, sources, readings=readings).fetuses


def one_case(job: Job) -> dict[str, Any]:
    simulation = simulated(job)
    return judged(job, simulation.truth["fetuses"][0], analysed(simulation))


def judged(job: Job, true: dict[str, Any], fetuses: list[FetusResult]) -> dict[str, Any]:
    """What is there, what was found of that, and what was named though it is not there."""
    seconds = np.arange(1, job[3] - 1, 0.25)
    said = np.full(len(seconds), "undetermined", object)
    if len(fetuses) == 1:
        said = _at(seconds, [stretch.model_dump() for stretch in fetuses[0].rhythms], "undetermined")
    findings = {finding.kind for fetus in fetuses for finding in fetus.findings}
    right = _at(seconds, true["rhythms"], "sinus")
    present = {stretch["kind"] for stretch in true["rhythms"]} or {"sinus"}
    found = {kind for kind in present if np.mean(said[right == kind] == kind) >= NAMED}
    wrong = Counter(said[(said != right) & (said != "undetermined")])
    false = {kind for kind, count in wrong.items() if count / 4 >= FALSELY_NAMED_S}
    false |= {own.kind for fetus in fetuses for own in fetus.rhythms if "tachycardia" in own.kind} - present
    return {
        **dict(zip(("seed", "rhythm", "strength", "seconds"), job, strict=True)),
        "present": sorted(present | set(true["findings"])),
        "found": sorted(found | (findings & set(true["findings"]))),
        "false": sorted(false | (findings - set(true["findings"]))),
        "undetermined": float(np.mean(said == "undetermined")),
        **(_errors(true, fetuses[0]) if len(fetuses) == 1 else {"errors_ms": {}, "inside": {}}),
    }


def _at(seconds: np.ndarray, stretches: list[dict[str, Any]], otherwise: str) -> np.ndarray:
    kinds = np.full(len(seconds), otherwise, object)
    for stretch in stretches:
        kinds[(seconds >= stretch["start_s"]) & (seconds <= stretch["stop_s"])] = stretch["kind"]
    return kinds


def _errors(true: dict[str, Any], fetus: FetusResult) -> dict[str, Any]:
    values = {name: value for name in INTERVALS if (value := getattr(fetus.intervals, name)) is not None}
    errors = {name: round(value - true["intervals"][name], 1) for name, value in values.items()}
    inside = {name: bool(abs(error) <= fetus.intervals.uncertainty_ms[name]) for name, error in errors.items()}
    row: dict[str, Any] = {"errors_ms": errors, "inside": inside, "p_wave_snr": fetus.atria and fetus.atria.p_wave_snr}
    if fetus.atria and fetus.atria.pr_ms and fetus.intervals.pr_ms and not true["rhythms"]:
        each = np.array([pr for pr in fetus.atria.pr_ms if pr]) - true["intervals"]["pr_ms"]
        row["single_pr_error_ms"] = round(float(np.quantile(abs(each), 0.95)), 1)
    return row


def _tally(rows: list[dict[str, Any]]) -> dict[str, Any]:
    kinds = {}
    for kind in KINDS:
        with_it = [row for row in rows if kind in row["present"]]
        without = [row for row in rows if kind not in row["present"]]
        found, false = sum(kind in row["found"] for row in with_it), sum(kind in row["false"] for row in without)
        kinds[kind] = {
            "found": f"{found} of {len(with_it)}",
            "false": f"{false} of {len(without)}",
            "sensitivity_percent": round(100 * found / len(with_it)) if with_it else None,
            "specificity_percent": round(100 - 100 * false / len(without), 1) if without else None,
        }
    intervals = {}
    for name in INTERVALS:
        errors = np.array([row["errors_ms"][name] for row in rows if name in row["errors_ms"]])
        if len(errors):
            intervals[name] = {
                "measured": len(errors),
                "mean_error": round(float(errors.mean()), 1),
                "rms_error": round(float(np.sqrt(np.mean(errors**2))), 1),
                "inside_the_uncertainty": sum(row["inside"].get(name, False) for row in rows),
            }
    single = [row["single_pr_error_ms"] for row in rows if "single_pr_error_ms" in row]
    return {
        "recordings": len(rows),
        "undetermined_percent_of_time": round(100 * float(np.mean([row["undetermined"] for row in rows] or [0]))),
        "kinds": kinds,
        "intervals": intervals,
        "single_pr_95_percent_within_ms": float(np.median(single)) if single else None,
    }


def draw(figure: Figure, findings: dict[str, Any]) -> None:
    left, right = figure.subplots(1, 2, sharey=True)
    for k, (strength, tally) in enumerate(findings["summary"]["by_strength"].items()):
        label = f"{STRENGTHS_PT[strength]:g} pT; {tally['undetermined_percent_of_time']}% undetermined"
        for axes, name in ((left, "sensitivity_percent"), (right, "specificity_percent")):
            values = np.array([tally["kinds"][kind][name] for kind in KINDS], float)
            axes.plot(
                values, np.arange(len(KINDS)) + 0.18 * (k - 1.5), "osD^"[k], label=label if axes is left else None
            )
    left.set(yticks=range(len(KINDS)), yticklabels=KINDS, xlabel="Sensitivity, %", xlim=(-4, 104))
    left.invert_yaxis()
    right.set(xlabel="Specificity, %", xlim=(min(90, right.get_xlim()[0]), 100.5))
    figure.legend(loc="outside upper center", ncols=2, title="R wave in the best channel")
