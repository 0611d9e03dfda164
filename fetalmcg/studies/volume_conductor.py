"""What a simplified conductor does to the cardiac vector (thesis, chapter 5)."""

from itertools import product
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fetalmcg.anatomy.arrays import gradiometers
from fetalmcg.forward.bem import BoundaryModel
from fetalmcg.inverse.scanning import bounded_rdss, r_music
from fetalmcg.inverse.search_space import sphere_space
from fetalmcg.simulate.anatomy import random_anatomy
from fetalmcg.simulate.session import Scenario, fetal_hearts
from fetalmcg.studies.beats import NOISE, averaged_beat
from fetalmcg.studies.running import in_processes, mean_and_sd

SCENARIOS = ("true anatomy", "sphere, trunk grid", "sphere, wide grid")
METHODS = ("r-music", "rdss")
MEASURES = ("underestimate_percent", "position_error_mm", "residual_percent")


def run(cases: int | None) -> dict[str, Any]:
    count = cases or 20
    jobs = [(seed, vernix) for seed in range(count) for vernix in (False, True)[: 1 + seed % 2]]
    rows = [row for rows in in_processes(_one, jobs) for row in rows]
    summary = {}
    for layers, scenario, method in product((3, 4), SCENARIOS, METHODS):
        own = [row for row in rows if (row["layers"], row["scenario"], row["method"]) == (layers, scenario, method)]
        summary[f"{layers} layers; {scenario}; {method}"] = {"found": len(own)} | {
            m: mean_and_sd(row[m] for row in own) for m in MEASURES
        }
    return {"summary": summary, "anatomies": count, "rows": rows}


def _one(job: tuple[int, bool]) -> list[dict[str, Any]]:
    seed, vernix = job
    rng, late = np.random.default_rng(seed), seed % 2
    weeks = rng.uniform(29, 37) if late else rng.uniform(22, 27)
    anatomy = random_anatomy(weeks, rng)
    sensors, fetus = gradiometers(anatomy.abdomen), anatomy.fetuses[0]
    ((heart, gain),) = fetal_hearts(Scenario(weeks, peak=853e-9 * (1 + late), vernix=vernix), anatomy, sensors, rng)
    beat = averaged_beat(heart, gain, rng)
    data = beat.data[:, beat.between(heart.times[heart.qrs.start], heart.times[heart.qrs.stop])] / NOISE
    exact = BoundaryModel(anatomy.insulated(0) if vernix else anatomy.three_layers()[0], sensors)
    wide, trunk = sphere_space(sensors), fetus.source_grid()
    rows = []
    choices = ((exact.gain, trunk), (wide.models[0].gain, trunk), (wide.models[0].gain, wide.grid))
    for scenario, (model, grid) in zip(SCENARIOS, choices, strict=True):
        lead = model(grid) / NOISE
        for method, fit in zip(METHODS, (r_music(data, lead, rank=5), bounded_rdss(data, lead)), strict=True):
            if len(fit.sources):
                values = (
                    100 * (1 - np.linalg.norm(fit.vector_map @ data, axis=0).max() / heart.magnitude.max()),
                    1000 * np.linalg.norm(grid[fit.sources].mean(axis=0) - fetus.chest),
                    100 * np.linalg.norm(data - fit.field_map @ data) / np.linalg.norm(data),
                )
                rows.append(
                    {"layers": 3 + vernix, "scenario": scenario, "method": method}
                    | dict(zip(MEASURES, map(float, values), strict=True))
                )
    return rows


def draw(figure: Figure, findings: dict[str, Any]) -> None:
    titles = ("Underestimate of the peak, %", "Position error, mm", "Residual, %")
    for axes, measure, title in zip(figure.subplots(1, 3), MEASURES, titles, strict=True):
        for k, (layers, method) in enumerate(product((3, 4), METHODS)):
            cells = [findings["summary"][f"{layers} layers; {scenario}; {method}"][measure] for scenario in SCENARIOS]
            mean, sd = np.array([cell or [np.nan, np.nan] for cell in cells]).T
            axes.errorbar(
                np.arange(3) + 0.14 * (k - 1.5),
                mean,
                sd,
                fmt="osD^"[k],
                markersize=4,
                label=f"{method}, {layers} layers",
            )
        axes.set(ylabel=title, xticks=range(3), xticklabels=[name.replace(" ", "\n", 1) for name in SCENARIOS])
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=4, title="Mean ± SD")
