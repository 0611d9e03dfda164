"""The tasks that the backend sends by name."""

import logging
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from django.db import DatabaseError, connection

from fetalmcg.errors import InputError
from fetalmcg_backend import broker
from fetalmcg_backend.models import Run, Session
from fetalmcg_backend.services import accounts, files, runs, uploads
from fetalmcg_workers import work
from fetalmcg_workers.app import app, stopping
from fetalmcg_workers.isolation import AbandonedError, ProcessDiedError, WorkFailedError, run_isolated

logger = logging.getLogger(__name__)


@app.task(name=broker.ANALYZE)
def analyze(run_id: str) -> None:
    if run := runs.claim(run_id=run_id):
        execute(run)


def execute(run: Run) -> None:
    def alive(stage: str) -> bool:
        try:
            return not stopping.is_set() and runs.beat(run=run, stage=stage)
        except DatabaseError:  # it may be restarting; the work need not be lost
            connection.close()
            return True

    try:
        with _scratch() as archive:
            _fetch(run.session, archive, lambda: alive(""))
            isolated = partial(run_isolated, alive=alive, every=runs.HEARTBEAT_S)
            result = isolated(work.analyze_archive, archive, run.manifest, run.settings)
            if (key := files.scan_key(run.manifest)) != run.session.scan_key:
                known = {name: result.evidence.get(name) for name in ("sensors", "coils")}
                isolated(work.compound_archive, archive, run.manifest, known)
                files.store_scan(session=run.session, key=key, folder=archive.parent)
        runs.succeed(run=run, result=result)
    except AbandonedError:
        runs.release(run=run)
    except InputError as error:
        runs.fail(run=run, reason=str(error))
    except MemoryError:
        runs.fail(run=run, reason="The recording does not fit in the worker's memory. Upload a shorter one.")
    except WorkFailedError as error:
        logger.error("Run %s failed:\n%s", run.id, error)
        runs.fail(
            run=run, reason=f"The analysis met a fault in fetalmcg itself. Give the operator this run's id: {run.id}."
        )
    except ProcessDiedError as error:
        runs.interrupt(run=run, reason=str(error))
    except OSError as error:
        runs.interrupt(run=run, reason=f"the worker could not read or write its files ({error.strerror})")


@app.task(name=broker.EXPORT_BIDS)
def export_bids(session_id: str) -> None:
    for session in Session.objects.filter(pk=session_id):
        with _scratch() as archive:
            _fetch(session, archive, lambda: True)
            try:
                files.store_bids(
                    session=session,
                    archive=run_isolated(
                        work.archive_as_bids, archive, session.manifest, alive=lambda _: not stopping.is_set(), every=1
                    ),
                )
            except InputError as error:
                files.store_bids(session=session, archive=None, error=str(error))
            except (AbandonedError, ProcessDiedError, WorkFailedError, MemoryError):
                logger.exception("The BIDS export of session %s failed", session_id)
                files.store_bids(session=session, archive=None, error="The export was interrupted. Ask for it again.")


@app.task(name=broker.EXTEND_DEMO)
def extend_demo() -> None:
    """Add one session, then queue behind its run for the next: reports come early, and a restart carries on."""
    site = accounts.ensure_demo_site()
    done = set(site.sessions.values_list("subject__code", "visit"))
    try:
        with _scratch() as archive:
            if run_isolated(work.simulate_next, archive, done, alive=lambda _: not stopping.is_set(), every=1):
                with archive.open("rb") as file:
                    uploads.store_session(
                        site=site, archive=file, name=archive.name, given={}, choices={}, queue=Run.Queue.BULK
                    )
                broker.send(broker.EXTEND_DEMO, queue=Run.Queue.BULK)
    except AbandonedError:
        return


@contextmanager
def _scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="fetalmcg-run-") as folder:
        yield Path(folder) / "upload.zip"


def _fetch(session: Session, target: Path, alive: Callable[[], bool]) -> None:
    with session.archive.open("rb") as stored, target.open("wb") as copy:
        while alive() and (chunk := stored.read(1 << 26)):
            copy.write(chunk)
