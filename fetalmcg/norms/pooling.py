"""Other sites' values in a pooled cohort: whole groups of subjects, and never a single point."""

from collections import defaultdict
from typing import Any

import numpy as np

from fetalmcg.norms.cohort import Observations, at_bin_centres, trend

SMALLEST_GROUP = 5  # subjects


def pooled(own: Observations, others: Observations) -> Observations:
    """Groups are fixed as site, cohort and 4-week bin, so no two queries can differ by less than a whole one."""
    keep = np.zeros(len(others.x), bool)
    cohorts = defaultdict(list)
    for k, source in enumerate(others.sources):
        cohorts[source["site"], source["cohort"]].append(k)
    subjects, bins = np.array(others.subjects), at_bin_centres(others.weeks, others.y, None)[0]
    for rows in map(np.array, cohorts.values()):
        # Found among her own site's values alone: an outlier that came and went with the query would stand out.
        found = trend(others.x[rows], others.y[rows])
        usual = rows[~found.outliers] if found else rows
        for centre in np.unique(bins[usual]):
            group = usual[bins[usual] == centre]
            keep[group] = len(set(subjects[group])) >= SMALLEST_GROUP
    return Observations(
        **{name: np.r_[getattr(own, name), getattr(others, name)[keep]] for name in ("x", "y", "weeks")},
        subjects=[*own.subjects, *subjects[keep].tolist()],
        sources=[
            *own.sources,
            *({"site": others.sources[k]["site"], "system": "of pooled sites"} for k in np.flatnonzero(keep)),
        ],
        withheld=np.r_[np.zeros(len(own.x), bool), np.ones(keep.sum(), bool)],
    )


def on_whole_weeks(table: dict[str, Any] | None) -> dict[str, Any] | None:
    """A drawn curve would otherwise start and end at one subject's exact age."""
    if not table or len(weeks := np.arange(np.ceil(table["x"][0]), np.floor(table["x"][-1]) + 1)) < 2:
        return None
    return {
        name: np.apply_along_axis(lambda row: np.interp(weeks, table["x"], row), -1, np.array(values)).tolist()
        for name, values in table.items()
    }
