"""Where a subject's values lie among norms that leave her out."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from fetalmcg.norms import published
from fetalmcg.norms.centiles import FEWEST_SUBJECTS, FEWEST_VALUES, Centiles, fit_centiles
from fetalmcg.norms.cohort import trend
from fetalmcg.norms.quantities import QUANTITIES
from fetalmcg.result import LEAST_QUALITY
from fetalmcg_backend.models import Release, Run, Subject
from fetalmcg_backend.selectors.cohorts import Query, pool_for, remembered, with_pool

NORMS_COHORT = "control"
SCORED = ("peak_nAm", "qrs_ms", "integral_nAm_s", "heart_rate_bpm", "sdnn_ms", "window_sdnn_ms")


@dataclass(frozen=True)
class Norms:
    """A frozen release, or with None the live controls of the user's sites."""

    user: Any
    simulated: bool
    release: Release | None
    pooled: bool = False

    @property
    def title(self) -> str:
        kind = "simulated " if self.simulated else ""
        if self.release:
            release = self.release
            mark = "; it holds a subject who has withdrawn" * release.withdrawals.exists()
            return (
                f"release “{release}” of {release.site} ({kind}{release.cohort}; SHA-256 {release.sha256[:12]}{mark})"
            )
        return f"the live {kind}controls of your sites" + " and the pooled sites" * self.pooled

    def without(self, subject: Subject, metric: str, method: str, model: str = "") -> tuple[Centiles | None, int]:
        """The centiles of everyone else, and how many subjects that is. A vector needs its `model` of the body."""
        method = method if QUANTITIES[metric].source == "vector" else ""
        pool = pool_for(self.user) if self.pooled else []
        about = ("norms", self.release and self.release.pk, metric, method, model, self.simulated, pool)
        query = Query(metric=metric, method=method, model=model, cohort=NORMS_COHORT, simulated=self.simulated)
        x, y, subjects, form = remembered(self.user, "", about, lambda sites: self._values(sites, pool, query))
        others = subjects != str(subject.id).encode()
        return form and fit_centiles(x[others], y[others], subjects[others], form), len(np.unique(subjects[others]))

    def _values(
        self, sites: list[int], pool: list[tuple[int, int]], query: Query
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, Any]:
        withheld = None
        if self.release:
            content = json.loads(self.release.content)
            norm = content["norms"].get(f"{query.metric}/{query.method}", {})
            # Releases from before there were other models hold the thesis's, or only imported values.
            frozen = norm.get("body_model", "thesis" if query.method and content["runs"] else "")
            stored = norm.get("values", {}) if frozen in ("", query.model) or not query.model else {}
            x, y, subjects = (stored.get(name, []) for name in ("gestational_age", "value", "subject"))
        else:
            data = with_pool(sites, pool, query)
            x, y, subjects, withheld = data.x, data.y, data.subjects, data.withheld
        x, y = np.array(x, float), np.array(y, float)
        found = trend(x, y, kept=withheld)
        keep = ~found.outliers if found else slice(None)
        return x[keep], y[keep], np.array(subjects, "S36")[keep], found.curve.form if found else None


def norms_for(*, user: Any, subject: Subject, simulated: bool, choice: str = "") -> Norms:
    """`choice` is a release's id, "live" or "pooled"; by default, her site's newest unmarked release of controls."""
    releases = Release.objects.visible_to(user).filter(simulated=simulated).defer("content")
    chosen = next((release for release in releases if str(release.pk) == choice), None)
    usual = releases.filter(site=subject.site_id, cohort=NORMS_COHORT, withdrawals=None)
    return Norms(
        user, simulated, chosen or (None if choice in ("live", "pooled") else usual.first()), choice == "pooled"
    )


def scores(*, run: Run, norms: Norms) -> dict[str, dict[str, Any]]:
    """By fetus and metric: a z-score and centile, or why there is none."""
    found: dict[str, dict[str, Any]] = {}
    weeks, method = run.session.gestational_age, run.settings["method"]
    for metric in SCORED:
        source = QUANTITIES[metric].source
        of_vector = source == "vector"
        for fetus in (run.result or {}).get("fetuses", ()):
            # Before beats had labels, `signal_quality` meant something else.
            doubtful = fetus.get("identity_doubt") or (
                "beat_labels" in fetus and fetus["signal_quality"] < LEAST_QUALITY
            )
            holder = (fetus.get(source) if source in ("vector", "autonomic") else fetus) or {}
            if (value := holder.get(metric)) is None:
                continue
            model = holder.get("model", "thesis") if of_vector else ""
            centiles, subjects = norms.without(run.session.subject, metric, method, model)
            score: dict[str, Any] = {
                "z": None,
                "centile": None,
                "subjects": subjects,
                "published": published.nearest(metric, weeks),
            }
            if doubtful and run.verdict != "accepted":
                score["why_none"] = "this heart or its beats are in doubt"
            elif metric == "sdnn_ms":
                score["why_none"] = "it grows with the recording's length; SDNN of 3 minutes is scored"
            elif holder.get("conductor") == "sphere" or holder.get("quality") == "poor":
                score["why_none"] = "this vector is not fit to be compared"
            elif centiles is None:
                few = f"too few other subjects ({subjects}){' with this model of the body' * of_vector}"
                score["why_none"] = f"{few}; {FEWEST_SUBJECTS} with {FEWEST_VALUES} visits are needed"
            elif placed := centiles.score(weeks, value):
                score["z"], score["centile"] = placed
            else:
                score["why_none"] = "the norms do not reach this age"
            found.setdefault(fetus["label"], {})[metric] = score
    return found
