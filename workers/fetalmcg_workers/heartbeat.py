"""Tell the database that a run is alive. It has its own thread, since moving several GB must not look like death."""

import threading
from typing import Self

from django.db import Error, connection

from fetalmcg_backend.models import Run
from fetalmcg_backend.services import attempts


class Heartbeat:
    def __init__(self, run: Run, stopping: threading.Event) -> None:
        self._run, self._stopping = run, stopping
        self._stage, self._held, self._done = "", True, False
        self._wake, self._thread = threading.Event(), threading.Thread(target=self._beat, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done = True
        self._wake.set()
        self._thread.join()

    def alive(self, stage: str) -> bool:
        """False once the run is cancelled, erased or another worker's, or this worker is asked to stop."""
        if stage and stage != self._stage:
            self._stage = stage
            self._wake.set()
        return self._held and not self._stopping.is_set()

    def _beat(self) -> None:
        while not self._done:
            try:
                self._held = attempts.beat(run=self._run, stage=self._stage)
            except Error:  # it may be restarting; the work need not be lost
                connection.close()
            self._wake.wait(attempts.HEARTBEAT_S)
            self._wake.clear()
        connection.close()
