"""Example sessions, and the validation studies."""

import argparse
import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from fetalmcg import studies
from fetalmcg.commands.shared import show
from fetalmcg.errors import InputError


def register(commands: Any) -> None:
    simulate = commands.add_parser("simulate", help="write an example session, labelled as simulated")
    simulate.set_defaults(run=_simulate)
    simulate.add_argument("--out", type=Path, required=True, metavar="DIR")
    simulate.add_argument("--weeks", default="28", help="gestational age, 20 to 40")
    simulate.add_argument("--seconds", type=int, default=60, choices=range(10, 3601), metavar="10..3600")
    simulate.add_argument("--twins", action="store_true")
    simulate.add_argument("--sweep", action="store_true", help="with an ultrasound sweep in place of landmarks")
    simulate.add_argument(
        "--scanner",
        type=int,
        choices=[120, 180, 280, 360],
        metavar="DEGREES",
        help="on OPM belts, with a brain, a contraction and stimuli: 120, 180, 280 or 360",
    )
    simulate.add_argument(
        "--body",
        choices=["uniform", "layered", "patchy", "holes", "sealed"],
        help="a real body in place of nested shells; the last three have vernix",
    )
    simulate.add_argument("--rhythm", metavar="NAME", help="of the first fetus, such as flutter, wenckebach or long-qt")
    simulate.add_argument("--seed", type=int, default=0)

    study = commands.add_parser("study", help="repeat a validation study; writes figures and study.json")
    study.set_defaults(run=_study)
    study.add_argument("name", choices=studies.NAMES, metavar="NAME", help=", ".join(studies.NAMES))
    study.add_argument("--out", type=Path, required=True, metavar="DIR")
    study.add_argument("--cases", type=int, choices=range(2, 10_001), metavar="N", help="fewer for a quick look")


def _simulate(options: argparse.Namespace) -> None:
    from fetalmcg.session.age import parse_age
    from fetalmcg.simulate.conduction import RHYTHMS
    from fetalmcg.simulate.scanner import simulate_scanner
    from fetalmcg.simulate.session import Scenario, simulate

    try:
        if not 20 <= (weeks := parse_age(options.weeks)) <= 40:
            raise ValueError("the simulator covers 20 to 40 weeks")
    except ValueError as error:
        raise InputError("--weeks", str(error), "Give an age such as 28+3.") from None
    rates = (136, 151) if options.twins else (142,)
    scenario = Scenario(
        weeks, abs(options.seed), options.seconds, fetal_bpm=rates, sweep=options.sweep, body=options.body
    )
    if options.rhythm not in (None, *RHYTHMS):
        raise InputError(
            "--rhythm", f"the simulator has no rhythm '{options.rhythm}'", f"It has: {', '.join(RHYTHMS)}."
        )
    scenario = replace(scenario, rhythm=options.rhythm)
    if options.body and (options.scanner or options.sweep):
        raise InputError(
            "--body", "a sweep and a scanner's session are made of nested shells", "Leave one of them out."
        )
    show("Simulating…")
    if options.scanner:
        print(simulate_scanner(replace(scenario, coverage_deg=options.scanner, noise=10e-15)).save(options.out))
    else:
        print(simulate(scenario).save(options.out))


def _study(options: argparse.Namespace) -> None:
    from fetalmcg.studies.running import run_study

    show(f"Running {options.name}; it may take some minutes…")
    print(json.dumps(run_study(options.name, options.out, options.cases)["summary"], indent=1))
