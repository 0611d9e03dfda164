"""A metric across a cohort: its curve, outliers and 4-week bins (thesis, 6.2.5)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fetalmcg.norms import curves
from fetalmcg.norms.curves import Curve

FEWEST = 5  # observations that a curve needs
BIN_WEEKS = 4


@dataclass(frozen=True)
class Observations:
    """One value for each fetus and visit."""

    x: np.ndarray
    y: np.ndarray
    weeks: np.ndarray
    subjects: list[str]
    sources: list[dict[str, Any]]  # what leads back to each: a session, or a table's line


@dataclass(frozen=True)
class Trend:
    curve: Curve
    r2: float
    outliers: np.ndarray


def trend(x: np.ndarray, y: np.ndarray) -> Trend | None:
    """The better of the two forms by r², without outliers. None if the data cannot support a curve."""
    if len(x) < FEWEST or len(np.unique(x)) < 3 or np.ptp(x) < 0.05 * abs(x).max():
        return None
    forms = curves.possible_forms(x, y)
    # A point is an outlier only if neither form can account for it, so both are judged on the same points.
    outliers = np.logical_and.reduce([_outliers(form, x, y) for form in forms])
    x, y = x[~outliers], y[~outliers]
    best = max((curves.fit(form, x, y) for form in forms), key=lambda curve: round(curve.r2(x, y), 12))
    return Trend(best, best.r2(x, y), outliers)


def cohort_statistics(data: Observations, metric: str, by: str) -> dict[str, Any]:
    """What `fetalmcg norms` prints and the statistics route answers."""
    found = trend(data.x, data.y)
    outliers = found.outliers if found else np.zeros(len(data.x), bool)
    points = [
        {"subject": subject, "x": x, "y": y, "outlier": odd, **source}
        for subject, x, y, odd, source in zip(
            data.subjects, data.x.tolist(), data.y.tolist(), outliers.tolist(), data.sources, strict=True
        )
    ]
    by_age = found if np.array_equal(data.x, data.weeks) else trend(data.weeks[~outliers], data.y[~outliers])
    grid = np.linspace(data.x.min(), data.x.max(), 60) if found else np.zeros(0)
    return {
        "metric": metric,
        "by": by,
        "n": len(points),
        "subjects": len(set(data.subjects)),
        "model": found and {**vars(found.curve), "r2": found.r2},
        "curve": found and {"x": grid.tolist(), "y": found.curve(grid).tolist()},
        "outliers": [point for point in points if point["outlier"]],
        "bins": _bins(data.weeks[~outliers], data.y[~outliers], by_age.curve if by_age else None),
        "points": points,
        "notes": [] if found else [f"A curve needs at least {FEWEST} values, spread over three or more ages or sizes."],
    }


def _outliers(form: curves.Form, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Scatter that grows with the value would make the largest values outliers, so it is allowed for."""
    plain, robust = curves.rout(form, x, y, np.ones(len(x)))
    level = robust(x)
    if level.min() <= 0 or y.min() <= 0:
        return plain
    misses = np.maximum(abs(y - level), np.quantile(abs(y - level), 0.2) + 1e-300)
    growth = np.clip(curves.fit("linear", np.log(level), np.log(misses)).b, 0, 1)
    logarithmic = curves.rout("linear", np.log(x) if form == "power" else np.log(level), np.log(y), np.ones(len(x)))[0]
    return curves.rout(form, x, y, level**growth)[0] & (logarithmic | (plain & (growth < 0.4)))


def _bins(weeks: np.ndarray, y: np.ndarray, curve: Curve | None) -> list[dict[str, Any]]:
    """Bins centred on 24, 28, 32 and so on, each value moved to its bin's centre along the curve, if there is one."""
    centres = np.floor(weeks / BIN_WEEKS + 0.5) * BIN_WEEKS
    if curve:
        y = y + curve(centres) - curve(weeks) if curve.form == "linear" else y * curve(centres) / curve(weeks)
    return [
        {
            "weeks": int(centre),
            "n": len(values := y[centres == centre]),
            "mean": float(values.mean()),
            "sd": float(values.std(ddof=1)) if len(values) > 1 else None,
        }
        for centre in np.unique(centres)
    ]
