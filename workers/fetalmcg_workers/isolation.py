"""Run heavy work in a freshly spawned process.

A crash then costs one attempt and not the worker, memory goes back to the system, and nothing is forked after
numerical libraries have started their threads.
"""

import multiprocessing
import os
import signal
import tempfile
import threading
import traceback
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from fetalmcg.errors import InputError

Answer = TypeVar("Answer")


class ProcessDiedError(Exception):
    """It ended without an answer; the message says how."""


class WorkFailedError(Exception):
    """The work raised an error that is no fault of the input. The message is its traceback."""


class AbandonedError(Exception):
    """`alive` said to give up."""


def run_isolated(work: Callable[..., Answer], *arguments: Any, alive: Callable[[str], bool], every: float) -> Answer:
    """`work(*arguments, progress)` elsewhere. `alive(stage)` is called at each stage, and `every` so many seconds."""
    context, scratch = multiprocessing.get_context("spawn"), tempfile.TemporaryDirectory(prefix="fetalmcg-work-")
    ours, theirs = context.Pipe()
    process = context.Process(target=_child, args=(theirs, work, arguments, scratch.name))
    process.start()
    theirs.close()
    stage = ""
    try:
        while alive(stage):
            if ours.poll(every):
                kind, content = ours.recv()
                if kind == "answer":
                    return content
                if kind == "error":
                    raise content
                stage = content
        raise AbandonedError
    except (EOFError, ConnectionResetError):
        process.join(5)
        killed = process.exitcode == -signal.SIGKILL
        raise ProcessDiedError("it was killed, perhaps for lack of memory" if killed else "it crashed") from None
    finally:
        process.kill()
        process.join()
        ours.close()
        scratch.cleanup()


def _child(pipe: Connection, work: Callable[..., Any], arguments: tuple[Any, ...], scratch: str) -> None:
    tempfile.tempdir = scratch  # which the worker removes, even if this process is killed
    threading.Thread(target=_die_with_parent, daemon=True).start()
    try:
        pipe.send(("answer", work(*arguments, lambda stage: pipe.send(("stage", stage)))))
    except (InputError, MemoryError) as error:
        pipe.send(("error", error if isinstance(error, InputError) else MemoryError()))
    except Exception:
        pipe.send(("error", WorkFailedError(traceback.format_exc())))


def _die_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
