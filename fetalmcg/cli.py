"""The `fetalmcg` command. Each subcommand imports what it needs when it runs, so that `--help` is instant."""

import argparse
import json
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import get_args

from pydantic import ValidationError

from fetalmcg import settings, studies
from fetalmcg.errors import InputError
from fetalmcg.io.manifest import describe


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    try:
        return int(options.run(options) or 0)
    except InputError as error:
        print(f"fetalmcg: {error}", file=sys.stderr)
    except ValidationError as error:
        print(f"fetalmcg: {describe(error)}. See fetalmcg {options.command} --help.", file=sys.stderr)
    except OSError as error:
        print(
            f"fetalmcg: {error.filename or 'a file'}: {error.strerror}. Check its path and permissions.",
            file=sys.stderr,
        )
    except KeyboardInterrupt:
        return 130
    return 2


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="fetalmcg", description="Fetal magnetocardiography. For research only.")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    defaults = settings.Settings()

    analyze = commands.add_parser("analyze", help="find the beats and cardiac vectors of one session")
    analyze.set_defaults(run=_analyze)
    analyze.add_argument("source", type=Path, metavar="SESSION_OR_RECORDING", help="a folder, a zip or a recording")
    analyze.add_argument("--out", type=Path, required=True, metavar="DIR", help="where result.json goes")
    for name, kind in (
        ("method", settings.Method),
        ("conductor", settings.Conductor),
        ("separation", settings.Separation),
        ("bands", settings.Bands),
    ):
        analyze.add_argument(f"--{name}", choices=get_args(kind), help=f"default: {getattr(defaults, name)}")
    analyze.add_argument("--rate", dest="sampling_rate_hz", type=float, metavar="HZ", help="if the file does not say")
    analyze.add_argument("--unit", help="if the file does not say, such as pT or uV")
    analyze.add_argument("--exclude", action="append", metavar="CHANNEL", help="leave a channel out; may be repeated")
    analyze.add_argument("--start", dest="start_s", type=float, metavar="S", help="analyse from this second")
    analyze.add_argument("--stop", dest="stop_s", type=float, metavar="S", help="analyse up to this second")
    analyze.add_argument(
        "--qrs", dest="qrs_limits_ms", type=float, nargs=2, metavar="MS", help="QRS onset and end, from the R peak"
    )
    analyze.add_argument(
        "--tolerance",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help=f"one of {', '.join(settings.Tolerances.model_fields)}",
    )
    analyze.add_argument("--seed", type=int)

    simulate = commands.add_parser("simulate", help="write an example session, labelled as simulated")
    simulate.set_defaults(run=_simulate)
    simulate.add_argument("--out", type=Path, required=True, metavar="DIR")
    simulate.add_argument("--weeks", default="28", help="gestational age, 20 to 40")
    simulate.add_argument("--seconds", type=int, default=60, choices=range(10, 3601), metavar="10..3600")
    simulate.add_argument("--twins", action="store_true")
    simulate.add_argument("--seed", type=int, default=0)

    norms = commands.add_parser("norms", help="fit a metric against gestational age or another column")
    norms.set_defaults(run=_norms)
    norms.add_argument("table", type=Path, metavar="TABLE", help="one row a session")
    norms.add_argument("--metric", required=True, metavar="COLUMN")
    norms.add_argument("--by", default="gestational_age", metavar="COLUMN")

    study = commands.add_parser("study", help="repeat a validation study; writes figures and study.json")
    study.set_defaults(run=_study)
    study.add_argument("name", choices=studies.NAMES, metavar="NAME", help=", ".join(studies.NAMES))
    study.add_argument("--out", type=Path, required=True, metavar="DIR")
    study.add_argument("--cases", type=int, choices=range(2, 10_001), metavar="N", help="fewer for a quick look")

    upload = commands.add_parser("upload", help="send sessions to a server; the token is read from FETALMCG_TOKEN")
    upload.set_defaults(run=_upload)
    upload.add_argument("sessions", type=Path, nargs="+", metavar="SESSION", help="a folder or a zip")
    upload.add_argument("--url", required=True)
    upload.add_argument("--site", metavar="CODE", help="needed if you belong to several")
    upload.add_argument("--wait", action="store_true", help="wait for the results; exit 1 if a run fails")
    return parser


def _analyze(options: argparse.Namespace) -> None:
    given = {k: v for k, v in vars(options).items() if k in settings.Settings.model_fields and v is not None}
    chosen = settings.Settings.model_validate(
        given | {"tolerances": dict(t.partition("=")[::2] for t in options.tolerance)}
    )

    from fetalmcg.pipeline import analyze
    from fetalmcg.report.text import summary

    def show(stage: settings.Stage) -> None:
        if sys.stderr.isatty():
            print(f"{settings.STAGES[stage]}…", file=sys.stderr)

    options.out.mkdir(parents=True, exist_ok=True)
    result = analyze(options.source, chosen, progress=show)
    print(summary(result), f"Written to {result.save(options.out)}", sep="\n")


def _simulate(options: argparse.Namespace) -> None:
    from fetalmcg.io.age import parse_age
    from fetalmcg.simulate.session import Scenario, simulate

    try:
        if not 20 <= (weeks := parse_age(options.weeks)) <= 40:
            raise ValueError("the simulator covers 20 to 40 weeks")
    except ValueError as error:
        raise InputError("--weeks", str(error), "Give an age such as 28+3.") from None
    rates = (136, 151) if options.twins else (142,)
    print(simulate(Scenario(weeks, abs(options.seed), options.seconds, fetal_bpm=rates)).save(options.out))


def _norms(options: argparse.Namespace) -> None:
    from fetalmcg.norms.cohort import cohort_statistics
    from fetalmcg.norms.table import read_observations

    observations = read_observations(options.table, options.metric, options.by)
    print(json.dumps(cohort_statistics(observations, options.metric, options.by), indent=1))


def _study(options: argparse.Namespace) -> None:
    from fetalmcg.studies.running import run_study

    print(json.dumps(run_study(options.name, options.out, options.cases)["summary"], indent=1))


def _upload(options: argparse.Namespace) -> int:
    from fetalmcg.client import Client

    if not (token := os.environ.get("FETALMCG_TOKEN", "").strip()):
        raise InputError(
            "FETALMCG_TOKEN", "it is not set", "Set it to the token that `fetalmcg-server add-user` printed."
        )
    client, sent, status = Client(options.url, token), [], 0
    for session in options.sessions:
        try:
            sent.append(client.upload(session, options.site))
        except InputError as error:  # one bad session does not hold back the rest
            print(f"fetalmcg: {error}", file=sys.stderr)
            status = 2
        else:
            if not options.wait:
                print(json.dumps(sent[-1]), flush=True)
    for queued in sent if options.wait else ():
        finished = client.wait(queued["id"])
        print(json.dumps(finished), flush=True)
        status = max(status, finished["status"] != "succeeded")
    return status
