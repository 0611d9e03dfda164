import json

import numpy as np
import pytest
from scipy import optimize, stats

from fetalmcg.cli import main
from fetalmcg.norms.cohort import Observations, cohort_statistics

WEEKS = np.random.default_rng(0).uniform(22.1, 37.9, 80)
SCATTER = np.random.default_rng(1).normal(size=80)


def statistics(y, x=WEEKS):
    data = Observations(
        np.array(x, float), np.array(y, float), np.array(x, float), list(map(str, range(len(x)))), [{}] * len(x)
    )
    return cohort_statistics(data, "y", "gestational_age")


def test_a_line_agrees_with_scipy():
    y = 50 * WEEKS - 1000 + 15 * SCATTER
    theirs = stats.linregress(WEEKS, y)
    model = statistics(y)["model"]
    assert model.pop("form") == "linear"
    assert model == pytest.approx({"a": theirs.intercept, "b": theirs.slope, "r2": theirs.rvalue**2})


def test_a_power_law_agrees_with_scipy():
    y = 0.03 * WEEKS**3.2 * (1 + 0.05 * SCATTER)
    (a, b), _ = optimize.curve_fit(lambda x, a, b: a * x**b, WEEKS, y, (0.03, 3.2))
    model = statistics(y)["model"]
    assert (model["form"], model["a"], model["b"]) == ("power", pytest.approx(a, rel=1e-4), pytest.approx(b, rel=1e-5))


def test_bins_are_adjusted_to_their_centres():
    bins = statistics(2 * WEEKS**3)["bins"]
    assert [row["weeks"] for row in bins] == [24, 28, 32, 36]
    assert [row["mean"] for row in bins] == pytest.approx([2 * weeks**3 for weeks in (24, 28, 32, 36)])
    assert max(row["sd"] for row in bins) < 1e-3
    assert sum(row["n"] for row in bins) == 80


def test_an_outlier_is_listed_and_left_out():
    y = 0.03 * WEEKS**3.2 * (1 + 0.1 * SCATTER)
    y[WEEKS.argmin()] *= 4
    found = statistics(y)
    assert [point["subject"] for point in found["outliers"]] == [str(WEEKS.argmin())]
    assert (found["n"], sum(row["n"] for row in found["bins"])) == (80, 79)


@pytest.mark.parametrize("x", [[], [28], [24, 28, 32], [28] * 9])
def test_too_little_gives_the_points_and_no_model(x):
    found = statistics(np.arange(len(x)) + 5, x)
    assert (found["model"], len(found["points"])) == (None, len(x))
    json.dumps(found, allow_nan=False)


def test_the_command_reads_a_european_spreadsheet(tmp_path, capsys):
    rows = "".join(f"S{week};{week}+0;{week * 2},5\n" for week in range(24, 36))
    (tmp_path / "t.csv").write_text(f"Our study\n\nSubject;Gestational age;Peak (nAm)\n{rows}S0;30;\n", "utf-16")
    assert main(["norms", str(tmp_path / "t.csv"), "--metric", "peak_nAm", "--by", "gestational_age"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["n"], found["model"]["a"], found["model"]["b"]) == pytest.approx((12, 0.5, 2))
