"""The Celery app: `celery -A fetalmcg_workers.app worker`."""

import logging
import os
import threading
from typing import Any

import django
from celery import Celery, signals

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "fetalmcg_deploy.settings")
django.setup()

SWEEP_S = 5

app = Celery("fetalmcg", include=["fetalmcg_workers.tasks"])
app.config_from_object("django.conf:settings", namespace="CELERY")
stopping = threading.Event()


@signals.worker_init.connect
def _start_sweeping(**_: Any) -> None:
    # Every worker sweeps, so there is no scheduler to forget, and no sweep waits in a queue behind analyses.
    threading.Thread(target=_sweep_until_stopped, name="sweep", daemon=True).start()


@signals.worker_shutting_down.connect
def _stop(**_: Any) -> None:
    stopping.set()


def _sweep_until_stopped() -> None:
    from django.db import connection

    from fetalmcg_backend.services.runs import sweep

    while not stopping.wait(SWEEP_S):
        try:
            sweep()
        except Exception as error:
            logging.getLogger(__name__).warning("The sweep failed, and will be tried again: %s", error)
            connection.close()
