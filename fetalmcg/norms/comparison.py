"""Two cohorts against each other, and groups within one. The unit of every test is the mother, not the visit."""

from typing import Any

import numpy as np
from scipy import special

from fetalmcg.norms import curves
from fetalmcg.norms.centiles import bootstrap
from fetalmcg.norms.cohort import Observations, at_bin_centres, can_fit

_FEWEST_IN_BIN, _FEWEST_FOR_TREND = 3, 5


def compare(first: Observations, second: Observations) -> dict[str, Any]:
    """How the second differs from the first. No value is left out as an outlier, since that may be the difference."""
    both = (first, second)
    (centres_a, a), (centres_b, b) = (at_bin_centres(data.weeks, data.y, _curve(data.weeks, data.y)) for data in both)
    bins = []
    for centre in np.intersect1d(centres_a, centres_b):
        groups = [
            _by_subject(y[centres == centre], np.array(data.subjects)[centres == centre])
            for data, centres, y in ((first, centres_a, a), (second, centres_b, b))
        ]
        row: dict[str, Any] = {"weeks": int(centre), "subjects": [len(group) for group in groups], "difference": None}
        if min(row["subjects"]) >= _FEWEST_IN_BIN and max(group.std() for group in groups) > 0:
            row["difference"] = _welch(
                [g.mean() for g in groups], [g.var(ddof=1) / len(g) for g in groups], row["subjects"]
            )
            row["hedges_g"] = _hedges(*groups)
        bins.append(row)
    tested = sorted((row for row in bins if row["difference"]), key=lambda row: row["difference"]["p"])
    for row, p in zip(
        tested,
        np.maximum.accumulate([(len(tested) - k) * row["difference"]["p"] for k, row in enumerate(tested)]),
        strict=True,
    ):
        row["p_holm"] = min(1.0, float(p))
    return {"bins": bins, "trend": _trend(first, second)}


def group_differences(data: Observations, groups: list[str]) -> list[dict[str, Any]]:
    """Each site's or system's mean distance from the pooled curve, in percent. Empty if there is only one."""
    curve = _curve(data.x, data.y) if len(set(groups)) > 1 else None
    if curve is None or curve(data.x).min() <= 0:
        return []
    rows, names, subjects = [], np.array(groups), np.array(data.subjects)
    for name in sorted(set(groups)):
        own = _by_subject((100 * (data.y / curve(data.x) - 1))[names == name], subjects[names == name])
        half = (
            special.stdtrit(len(own) - 1, 0.975) * own.std(ddof=1) / np.sqrt(len(own))
            if len(own) >= _FEWEST_IN_BIN
            else None
        )
        interval = None if half is None else [float(own.mean() - half), float(own.mean() + half)]
        rows.append({"name": name, "subjects": len(own), "percent": float(own.mean()), "interval": interval})
    return rows


def _trend(first: Observations, second: Observations) -> dict[str, Any] | None:
    """Power laws: the ratio of the cohorts in the middle of their range, and the difference of their exponents."""
    counts = [len(set(data.subjects)) for data in (first, second)]
    if min(counts) < _FEWEST_FOR_TREND or not all(
        can_fit(d.x) and min(d.x.min(), d.y.min()) > 0 for d in (first, second)
    ):
        return None
    low, high = max(first.x.min(), second.x.min()), min(first.x.max(), second.x.max())
    if low >= high:
        return None
    means, variances = [], []
    for data in (first, second):
        terms, values = np.column_stack([np.ones(len(data.x)), np.log(2 * data.x / (low + high))]), np.log(data.y)
        means.append(np.linalg.lstsq(terms, values, rcond=None)[0])
        variances.append(
            np.diag(bootstrap(terms, values, np.ones(len(values)), np.unique(data.subjects, return_inverse=True)[1]))
        )
    level, slope = (_welch([m[k] for m in means], [v[k] + 1e-30 for v in variances], counts) for k in (0, 1))
    ratio = {"value": float(np.exp(level["value"])), "interval": np.exp(level["interval"]).tolist(), "p": level["p"]}
    return {"at": float(low + high) / 2, "ratio": ratio, "exponent_difference": slope}


def _welch(means: list[float], variances: list[float], counts: list[int]) -> dict[str, Any]:
    difference, error = means[1] - means[0], np.sqrt(sum(variances))
    freedom = sum(variances) ** 2 / sum(v**2 / (n - 1) for v, n in zip(variances, counts, strict=True))
    half = special.stdtrit(freedom, 0.975) * error
    p = 2 * special.stdtr(freedom, -abs(difference) / error)
    return {"value": float(difference), "interval": [float(difference - half), float(difference + half)], "p": float(p)}


def _hedges(a: np.ndarray, b: np.ndarray) -> dict[str, Any]:
    freedom = len(a) + len(b) - 2
    g = (b.mean() - a.mean()) / np.sqrt((len(a) * a.var() + len(b) * b.var()) / freedom) * (1 - 3 / (4 * freedom - 1))
    half = 1.96 * np.sqrt(1 / len(a) + 1 / len(b) + g**2 / (2 * (freedom + 2)))
    return {"value": float(g), "interval": [float(g - half), float(g + half)]}


def _curve(x: np.ndarray, y: np.ndarray) -> curves.Curve | None:
    return curves.best_fit(curves.possible_forms(x, y), x, y) if can_fit(x) else None


def _by_subject(values: np.ndarray, subjects: np.ndarray) -> np.ndarray:
    owners = np.unique(subjects, return_inverse=True)[1]
    return np.bincount(owners, values) / np.bincount(owners)
