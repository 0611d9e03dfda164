"""A run's figures, averaged beats and surfaces as files for other programs."""

import csv
import io
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fetalmcg.beats import BeatTable
from fetalmcg.packing import unpacked
from fetalmcg.report import figures, scanner_figures

Part = dict[str, Any]
_TO_SI = {"pT": ("T", 1e-12), "pT/m": ("T/m", 1e-12), "µV": ("V", 1e-6)}


def exports(result: Part, evidence: Part) -> dict[str, Callable[[], bytes]]:
    """What can be made, by file name. Fetuses are numbered there, because a label is a user's text."""
    made: dict[str, Callable[[], bytes]] = {}
    if result.get("beats"):
        made["beats.csv"] = partial(_beat_table, result["beats"])
    for number, fetus in enumerate(result["fetuses"], 1):
        own = evidence["fetuses"][fetus["label"]]
        for name in figures.available(fetus):
            for kind in ("svg", "png"):
                made[f"fetus{number}-{name}.{kind}"] = partial(
                    figures.render, [name], fetus, own, kind, result["simulated"]
                )
        made[f"fetus{number}-ave.fif"] = partial(
            _averaged_beat, fetus, own, evidence.get("sensors"), evidence.get("projector", [])
        )
    for number, surface in enumerate(evidence.get("anatomy", {}).get("surfaces", ()), 1):
        made[f"surface{number}-{surface['kind']}.vtk"] = partial(_surface, surface)
    for name in filter(result.get, scanner_figures.FIGURES):
        made |= {
            f"{name}.{kind}": partial(scanner_figures.render, name, result, evidence, kind) for kind in ("svg", "png")
        }
    return made | scanner_figures.tables(evidence)


def _averaged_beat(fetus: Part, own: Part, sensors: Part | None, projector: list[list[float]]) -> bytes:
    return _saved("beat-ave.fif", partial(evoked(fetus, own, sensors, projector).save, verbose="error"))


def evoked(fetus: Part, own: Part, sensors: Part | None, projector: list[list[float]]) -> Any:
    """A fetus's averaged beat as an `mne.Evoked`, from its entry in the result and its `own` evidence."""
    import mne

    from fetalmcg.io.recordings.to_mne import channel_info

    beat, (unit, scale) = own["beat"], _TO_SI.get(own["unit"], ("", 1.0))
    times, picks = np.array(beat["times_ms"]) / 1000, beat["indices"]
    places = sensors and (
        np.array(sensors["positions"]).T[picks] / 1000,
        np.array(sensors["normals"]).T[picks],
        np.array(sensors["baselines"])[picks] / 1000,
    )
    info = channel_info(
        beat["channels"], [unit] * len(picks), round((len(times) - 1) / np.ptp(times), 1), places or None
    )
    averaged = mne.EvokedArray(
        scale * unpacked(beat).reshape(len(picks), -1), info, times[0], nave=fetus["averaged_beats"], verbose="error"
    )
    for k, vector in enumerate(projector if len(picks) == np.shape(projector)[-1] else ()):
        pattern = {
            "nrow": 1,
            "ncol": len(picks),
            "row_names": None,
            "col_names": beat["channels"],
            "data": np.array([vector]),
        }
        averaged.add_proj(mne.Projection(data=pattern, desc=f"room {k + 1}"), verbose="error")
    averaged.apply_proj(verbose="error")  # it changes nothing, but tells a later source analysis what was taken out
    return averaged


def _beat_table(stored: Part) -> bytes:
    """It holds no text of a user's: a heart goes by its name in the table, not by its label."""
    columns, content = BeatTable.model_validate(stored).columns(), io.StringIO()
    csv.writer(content).writerows([columns, *zip(*columns.values(), strict=True)])
    return content.getvalue().encode()


def _surface(surface: Part) -> bytes:
    """In the sensors' frame, in mm."""
    import pyvista as pv

    return _saved(
        "surface.vtk",
        pv.PolyData.from_regular_faces(np.transpose(surface["vertices"]), np.transpose(surface["triangles"])).save,
    )


def _saved(name: str, save: Callable[[Path], object]) -> bytes:
    with tempfile.TemporaryDirectory() as scratch:
        save(Path(scratch) / name)
        return (Path(scratch) / name).read_bytes()
