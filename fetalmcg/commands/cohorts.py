"""The statistics of a table of sessions."""

import argparse
import json
from pathlib import Path
from typing import Any

from fetalmcg.errors import InputError


def register(commands: Any) -> None:
    norms = commands.add_parser("norms", help="fit a metric against gestational age or another column")
    norms.set_defaults(run=_norms)
    norms.add_argument("table", type=Path, metavar="TABLE", help="one row a session")
    norms.add_argument("--metric", required=True, metavar="COLUMN")
    norms.add_argument("--by", default="gestational_age", metavar="COLUMN")
    norms.add_argument("--form", choices=["linear", "power"], help="default: the one with the higher r²")
    norms.add_argument("--cohort", metavar="NAME", help="only the rows with this in the column cohort")
    norms.add_argument("--versus", metavar="NAME", help="a second cohort, to compare with --cohort")


def _norms(options: argparse.Namespace) -> None:
    from fetalmcg.norms import published
    from fetalmcg.norms.cohort import cohort_statistics
    from fetalmcg.norms.comparison import compare
    from fetalmcg.norms.table import read_observations

    observations = read_observations(options.table, options.metric, options.by, options.cohort)
    answer = cohort_statistics(observations, options.metric, options.by, options.form)
    answer |= {"reference": published.for_metric(options.metric), "versus": None}
    if options.versus:
        if not options.cohort:
            raise InputError("--versus", "there is no cohort to compare it with", "Give --cohort too.")
        other = read_observations(options.table, options.metric, options.by, options.versus)
        answer["versus"] = cohort_statistics(other, options.metric, options.by, options.form) | {
            "comparison": compare(observations, other)
        }
    print(json.dumps(answer, indent=1))
