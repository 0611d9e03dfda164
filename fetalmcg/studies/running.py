"""Run a study over all cores, and write what it found."""

import json
import multiprocessing
import os
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar
from unittest.mock import patch

import numpy as np

from fetalmcg.report.style import new_figure
from fetalmcg.threads import CORES

Case = TypeVar("Case")
Answer = TypeVar("Answer")


def run_study(name: str, out: Path, cases: int | None = None) -> dict[str, Any]:
    out.mkdir(parents=True, exist_ok=True)
    study = import_module(f"fetalmcg.studies.{name.replace('-', '_')}")
    findings = {"study": name, "version": version("fetalmcg"), "simulated": True, **study.run(cases)}
    (out / "study.json").write_text(json.dumps(findings, indent=1, allow_nan=False))
    with new_figure(10, getattr(study, "HEIGHT", 3.6)) as figure:
        study.draw(figure, findings)
        figure.savefig(out / f"{name}.png", dpi=110)
    return findings


def in_processes(work: Callable[[Case], Answer], cases: Iterable[Case]) -> list[Answer]:
    cases, answers = list(cases), []
    single = dict.fromkeys(("FETALMCG_THREADS", "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "1")
    with patch.dict(os.environ, single), ProcessPoolExecutor(CORES, multiprocessing.get_context("spawn")) as pool:
        for answer in pool.map(work, cases):
            answers.append(answer)
            if sys.stderr.isatty():
                print(
                    f"{len(answers)} of {len(cases)}", end="\r" if len(answers) < len(cases) else "\n", file=sys.stderr
                )
    return answers


def mean_and_sd(values: Iterable[float]) -> list[float] | None:
    found = np.array(list(values), float)
    return [round(float(found.mean()), 2), round(float(found.std(ddof=len(found) > 1)), 2)] if len(found) else None
