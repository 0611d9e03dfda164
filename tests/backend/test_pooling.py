import numpy as np
import pytest

from fetalmcg.norms.earlier import read_earlier
from fetalmcg_backend.models import Site
from fetalmcg_backend.services.imports import import_results


@pytest.fixture
def fill(member):
    def rows(site, ages, cohort="control", scale=1.0):
        peaks = (
            scale * 940 * (np.array(ages) / 24) ** 3.25 * np.random.default_rng(len(ages)).lognormal(0, 0.1, len(ages))
        )
        lines = [
            f"{site}-{cohort}-{k},{age},{cohort},{peak}" for k, (age, peak) in enumerate(zip(ages, peaks, strict=True))
        ]
        table = read_earlier(
            "\n".join(["subject,gestational_age,cohort,peak_nAm", *lines]).encode(), "t.csv", "anchored"
        )
        import_results(user=member(site), site=Site.objects.get(code=site), table=table)

    return rows


def ask(api, query=""):
    return api().get(f"/api/v1/statistics/?pooled=true&{query}").json()


def pool(api, joined):
    assert api("b", "manager").put("/api/v1/sites/b/pooling/", {"pooled": joined}, format="json").status_code == 200


def test_only_whole_groups_of_a_site_that_has_joined_are_seen(api, fill):
    fill("a", [36.5])
    fill("b", [*np.linspace(22.13, 25.9, 12), *np.linspace(26.1, 29.87, 12), 31, 32, 32.5, 33])
    fill("b", [24, 24.5], "rare")
    assert ask(api)["n"] == 1
    pool(api, True)
    found = ask(api)
    assert [(row["weeks"], row["n"]) for row in found["bins"]] == [(24, 12), (28, 12), (36, 1)]
    assert [point["site"] for point in found["points"]] == ["a"] and "b-control" not in str(found)
    assert found["model"]["b"] == pytest.approx(3.25, abs=0.6)
    assert found["curve"]["x"][0] == found["centiles"]["x"][0] == 23, "not the youngest subject's age"
    assert (ask(api, "cohort=rare")["n"], ask(api, "site=b")["points"], ask(api, "site=b")["n"]) == (0, [], 24)
    assert api().get("/api/v1/statistics/").json()["n"] == 1
    assert b"b-control" not in api().get("/api/v1/statistics/csv/?pooled=true").content
    pool(api, False)
    assert ask(api)["n"] == 1


@pytest.mark.parametrize(
    "narrowing", ["max_weeks=24.1", "min_weeks=25", "system=x", "plurality=twin", "quality=good", "by=tdd_mm"]
)
def test_no_filter_can_split_a_group(api, narrowing):
    assert "single out" in ask(api, narrowing)["detail"]


def test_an_outlier_is_neither_listed_nor_left_to_shrink_a_group(api, fill):
    fill("b", np.linspace(22.1, 29.9, 30))
    fill("b", [32, 32.1, 32.2, 32.3])
    fill("b", [31], scale=9)
    pool(api, True)
    found = ask(api)
    assert (found["outliers"], [row["weeks"] for row in found["bins"]]) == ([], [24, 28])


def test_a_subject_is_scored_against_the_pool(api, fill, stored, finish):
    run = finish(stored(gestational_age=26), peak_nAm=940 * (26 / 24) ** 3.25).latest_run
    fill("b", np.linspace(22.1, 29.9, 40))
    pool(api, True)
    live, pooled = (api().get(f"/api/v1/runs/{run.id}/scores/?norms={norms}").json() for norms in ("live", "pooled"))
    assert live["fetuses"]["A"]["peak_nAm"]["z"] is None
    assert abs(pooled["fetuses"]["A"]["peak_nAm"]["z"]) < 0.5
