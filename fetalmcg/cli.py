"""The `fetalmcg` command. Each subcommand imports what it needs when it runs, so that `--help` is instant."""

import argparse
import json
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

from pydantic import ValidationError

from fetalmcg import settings, studies
from fetalmcg.errors import InputError
from fetalmcg.io.manifest import describe

if TYPE_CHECKING:
    from fetalmcg.client import Client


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
    analyze.add_argument("--no-pdf", action="store_true", help="do not write report.pdf")
    analyze.add_argument("--export", action="store_true", help="also write figures, averaged beats and surfaces")

    simulate = commands.add_parser("simulate", help="write an example session, labelled as simulated")
    simulate.set_defaults(run=_simulate)
    simulate.add_argument("--out", type=Path, required=True, metavar="DIR")
    simulate.add_argument("--weeks", default="28", help="gestational age, 20 to 40")
    simulate.add_argument("--seconds", type=int, default=60, choices=range(10, 3601), metavar="10..3600")
    simulate.add_argument("--twins", action="store_true")
    simulate.add_argument("--sweep", action="store_true", help="with an ultrasound sweep in place of landmarks")
    simulate.add_argument("--seed", type=int, default=0)

    reconstruct = commands.add_parser("reconstruct", help="compound a tracked ultrasound sweep into a volume")
    reconstruct.set_defaults(run=_reconstruct)
    reconstruct.add_argument("sweep", type=Path, metavar="SWEEP")
    reconstruct.add_argument("--calibration", type=Path, metavar="FILE", help="PLUS's XML, with ImageToProbe")
    reconstruct.add_argument("--spacing", type=float, required=True, metavar="MM")
    reconstruct.add_argument("--out", type=Path, required=True, metavar="VOLUME.mha")

    calibrate = commands.add_parser("calibrate", help="calibrate a probe from a PLUS sweep of a phantom")
    calibrate.set_defaults(run=_calibrate)
    calibrate.add_argument("sweep", type=Path, metavar="SWEEP")
    calibrate.add_argument(
        "--config", type=Path, metavar="FILE", help="an N-wire phantom's XML; without it, a point or ball"
    )
    calibrate.add_argument(
        "--points", type=Path, metavar="TABLE", help="frame, wire, x_px, y_px; without it they are found"
    )
    calibrate.add_argument("--out", type=Path, required=True, metavar="FILE.xml")

    norms = commands.add_parser("norms", help="fit a metric against gestational age or another column")
    norms.set_defaults(run=_norms)
    norms.add_argument("table", type=Path, metavar="TABLE", help="one row a session")
    norms.add_argument("--metric", required=True, metavar="COLUMN")
    norms.add_argument("--by", default="gestational_age", metavar="COLUMN")

    norms.add_argument("--form", choices=["linear", "power"], help="default: the one with the higher r²")
    norms.add_argument("--cohort", metavar="NAME", help="only the rows with this in the column cohort")
    norms.add_argument("--versus", metavar="NAME", help="a second cohort, to compare with --cohort")

    bids = commands.add_parser("bids", help="write a session as a BIDS dataset")
    bids.set_defaults(run=_bids)
    bids.add_argument("source", type=Path, metavar="SESSION")
    bids.add_argument("--out", type=Path, required=True, metavar="DIR")

    deidentify = commands.add_parser("deidentify", help="write the clean copy that a server would keep of a session")
    deidentify.set_defaults(run=_deidentify)
    deidentify.add_argument("source", type=Path, metavar="SESSION")
    deidentify.add_argument("--out", type=Path, required=True, metavar="DIR")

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
    upload.add_argument("--parallel", type=int, default=3, choices=range(1, 9), metavar="1..8", help="sessions at once")
    return parser


def _analyze(options: argparse.Namespace) -> None:
    given = {k: v for k, v in vars(options).items() if k in settings.Settings.model_fields and v is not None}
    chosen = settings.Settings.model_validate(
        given | {"tolerances": dict(t.partition("=")[::2] for t in options.tolerance)}
    )

    from fetalmcg.pipeline import analyze
    from fetalmcg.report.text import summary

    options.out.mkdir(parents=True, exist_ok=True)
    result = analyze(options.source, chosen, progress=lambda stage: _show(f"{settings.STAGES[stage]}…"))
    result.save(options.out)
    if not options.no_pdf:
        from fetalmcg.report.pdf import report_pdf

        (options.out / "report.pdf").write_bytes(report_pdf(result.to_dict(), result.evidence))
    if options.export:
        from fetalmcg.report.exports import exports

        for name, make in exports(result.to_dict(), result.evidence).items():
            (options.out / name).write_bytes(make())
    print(summary(result), f"Written to {options.out}", sep="\n")


def _simulate(options: argparse.Namespace) -> None:
    from fetalmcg.io.age import parse_age
    from fetalmcg.simulate.session import Scenario, simulate

    try:
        if not 20 <= (weeks := parse_age(options.weeks)) <= 40:
            raise ValueError("the simulator covers 20 to 40 weeks")
    except ValueError as error:
        raise InputError("--weeks", str(error), "Give an age such as 28+3.") from None
    rates = (136, 151) if options.twins else (142,)
    print(
        simulate(Scenario(weeks, abs(options.seed), options.seconds, fetal_bpm=rates, sweep=options.sweep)).save(
            options.out
        )
    )


def _reconstruct(options: argparse.Namespace) -> None:
    from fetalmcg.io.plus_config import PlusConfig, read_config
    from fetalmcg.ultrasound.compounding import compound
    from fetalmcg.ultrasound.reading import read_sweep

    if not 0.01 <= options.spacing <= 20:
        raise InputError("--spacing", f"{options.spacing:g} mm is outside 0.01 to 20", "Give it in mm.")
    sweep = read_sweep(options.sweep, read_config(options.calibration) if options.calibration else PlusConfig())
    volume = compound(sweep, options.spacing, progress=lambda share: _show(f"Compounding: {share:.0%}", end="\r"))
    options.out.parent.mkdir(parents=True, exist_ok=True)
    volume.save(options.out)
    print(f"{sweep.scanning.sum()} of {len(sweep.poses)} frames used; {(~sweep.valid).sum()} invalid frames dropped.")
    print("Written to {}: {} by {} by {} voxels".format(options.out, *volume.voxels.shape))


def _calibrate(options: argparse.Namespace) -> None:
    from fetalmcg.io.plus import read_sequence
    from fetalmcg.io.plus_config import PlusConfig, calibration_xml, read_config
    from fetalmcg.ultrasound.calibration import from_point, from_wires, read_marks

    sequence, config = read_sequence(options.sweep), read_config(options.config) if options.config else PlusConfig()
    marks = (
        read_marks(options.points, [wire for pattern in config.patterns for wire in pattern])
        if options.points
        else None
    )
    found = from_wires(sequence, config, marks) if options.config else from_point(sequence, marks)
    options.out.write_text(calibration_xml(found.image_to_probe, found.residual_mm))
    print(f"Residual {found.residual_mm:.2f} mm over {found.used} targets; {found.rejected} rejected.")
    print("A pixel is {:.4f} by {:.4f} mm.".format(*found.pixel_mm), f"Written to {options.out}")


def _show(progress: str, end: str = "\n") -> None:
    if sys.stderr.isatty():
        print(progress, end=end, file=sys.stderr)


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


def _bids(options: argparse.Namespace) -> None:
    from fetalmcg.io.session import open_session
    from fetalmcg.io.to_bids import write_bids

    with open_session(options.source) as session:
        print(write_bids(session, options.out))


def _deidentify(options: argparse.Namespace) -> None:
    from fetalmcg.deidentify.copy import BURNT_IN, require_empty, write_clean_copy
    from fetalmcg.io.session import open_session

    require_empty(options.out)
    with open_session(options.source) as session:
        clean = write_clean_copy(session, options.out)
    print(*[BURNT_IN] * clean.manifest.has_images, f"Written to {clean.folder}", sep="\n")


def _study(options: argparse.Namespace) -> None:
    from fetalmcg.studies.running import run_study

    print(json.dumps(run_study(options.name, options.out, options.cases)["summary"], indent=1))


def _upload(options: argparse.Namespace) -> int:
    from multiprocessing.pool import ThreadPool

    client, sent, status = _client(options), [], 0
    shares = dict.fromkeys(options.sessions, 0.0)

    def send(session: Path) -> dict[str, Any] | InputError:
        def told(done: int, length: int) -> None:
            shares[session] = done / length
            whole = sum(share == 1 for share in shares.values())
            _show(f"Sent {sum(shares.values()) / len(shares):4.0%}; {whole} of {len(shares)} sessions", end="\r")

        try:
            return client.upload(session, options.site, told)
        except InputError as error:  # one bad session does not hold back the rest
            return error
        except OSError as error:
            return InputError(str(error.filename or session), str(error.strerror), "Check its path and permissions.")

    with ThreadPool(options.parallel) as pool:
        for answer in pool.imap(send, options.sessions):
            if isinstance(answer, InputError):
                print(f"fetalmcg: {answer}", file=sys.stderr)
                status = 2
            elif options.wait:
                sent.append(answer)
            else:
                print(json.dumps(answer), flush=True)
    for k, queued in enumerate(sent):
        _show(f"Waiting for the analysis of session {k + 1} of {len(sent)}…")
        finished = client.wait(queued["id"])
        print(json.dumps(finished), flush=True)
        status = max(status, finished["status"] != "succeeded")
    return status


def _client(options: argparse.Namespace) -> "Client":
    from fetalmcg.client import Client

    if not (token := os.environ.get("FETALMCG_TOKEN", "").strip()):
        raise InputError("FETALMCG_TOKEN", "it is not set", "Set it to a token from your account's page.")
    return Client(options.url, token)
