"""The rounds that workers and the scheduler make every few seconds, outside any queue."""

import logging
import threading
from collections.abc import Callable
from functools import partial

from django.conf import settings
from django.db import connection

from fetalmcg_backend.services import attempts, housekeeping
from fetalmcg_workers.scratch import remove_abandoned

EVERY_S = 5


def make_rounds(role: str, stopping: threading.Event) -> None:
    """Workers sweep for runs too, so that analyses go on while the scheduler is away."""
    chores: list[Callable[[], None]] = [partial(housekeeping.pulse, role), attempts.sweep]
    chores.append(housekeeping.tidy if role == "scheduler" else partial(remove_abandoned, settings.SCRATCH_DIR))
    while not stopping.is_set():
        for chore in chores:
            _attempt(chore)
        stopping.wait(EVERY_S)
    _attempt(housekeeping.sign_off)


def _attempt(chore: Callable[[], None]) -> None:
    try:
        chore()
    except Exception as error:
        logging.getLogger(__name__).warning("A chore failed, and will be tried again: %s", error)
        connection.close()
