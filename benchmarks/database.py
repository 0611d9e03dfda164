"""A list page and a statistics query with 1,000, 10,000 and 100,000 sessions, on a Postgres of the benchmark's own.

python benchmarks/database.py
"""

import os
import tempfile
import uuid
from typing import Any

import numpy as np
from measures import seconds

from fetalmcg_deploy.embedded import services
from fetalmcg_deploy.locations import Locations
from fetalmcg_deploy.server import migrate

QUERY = "/api/v1/statistics/?metric=peak_nAm&by=gestational_age&cohort=control"


def add_sessions(site: Any, start: int, stop: int) -> None:
    """Four visits a mother, each with a finished run and six metrics."""
    from django.db import connection, transaction

    from fetalmcg_backend.models import Metric, Observation, Run, Session, Subject

    rng = np.random.default_rng(start)
    subjects = [Subject(site=site, code=f"S{k}") for k in range(start, stop, 4)]
    sessions, runs, observations, metrics = [], [], [], []
    for k in range(stop - start):
        weeks = 22 + 4 * (k % 4) + rng.uniform(0, 4)
        shared = {"site": site, "subject": subjects[k // 4], "cohort": "control", "gestational_age": weeks}
        peak = 940 * (weeks / 24) ** 3.25 * rng.lognormal(0, 0.3)
        run_id = uuid.uuid4()
        sessions.append(
            Session(**shared, manifest={}, fingerprint=str(run_id), latest_run_id=run_id, outcome="included")
        )
        summary = [{"label": "A", "heart_rate_bpm": 140, "peak_nAm": peak, "quality": "good"}]
        runs.append(Run(id=run_id, session=sessions[-1], settings={}, manifest={}, status="succeeded", summary=summary))
        observations.append(Observation(**shared, run=runs[-1], fetus="A", system="83 gradiometers"))
        metrics += [
            Metric(observation=observations[-1], name=name, method=method, value=peak, quality="good", counts=True)
            for name in ("peak_nAm", "qrs_ms")
            for method in ("anchored", "r-music", "rdss")
        ]
    with transaction.atomic():
        for rows in (subjects, sessions, runs, observations, metrics):
            type(rows[0]).objects.bulk_create(rows, batch_size=2000)
    connection.cursor().execute("VACUUM ANALYZE")


def measure() -> None:
    from django.core.cache import cache
    from django.db import connection
    from django.test import Client
    from django.test.utils import CaptureQueriesContext

    from fetalmcg_backend.models import Role, Site
    from fetalmcg_backend.services.accounts import add_user

    client, have, smallest = Client(SERVER_NAME="localhost"), 0, 0.0
    client.force_login(
        add_user(name="reader", site_code="a", role=Role.VIEWER)[0], "django.contrib.auth.backends.ModelBackend"
    )

    def get(address: str) -> int:
        answer = client.get(address)
        assert answer.status_code == 200
        return len(answer.content)

    for count in (1_000, 10_000, 100_000):
        add_sessions(Site.objects.get(), have, have := count)
        with CaptureQueriesContext(connection) as queries:
            get("/")
            asked = len(queries)
        page = seconds(lambda: get("/"), 31)
        smallest = smallest or page
        first = seconds(lambda: (cache.clear(), get(QUERY)))
        again = seconds(lambda: get(QUERY), 15)
        print(
            f"{count} sessions: list page {1000 * page:.0f} ms ({page / smallest:.1f} times the first), {asked} queries"
        )
        print(f"  first statistics {first:.2f} s ({1e6 * first / count:.0f} µs a row), {get(QUERY) / 1000:.0f} kB")
        print(f"  repeated {1000 * again:.0f} ms ({again / page:.1f} times a list page)")


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        os.environ.pop("DATABASE_URL", None)
        os.environ |= {"FETALMCG_DATA_DIR": scratch, "DJANGO_SETTINGS_MODULE": "fetalmcg_deploy.settings"}
        with services(Locations.from_environment(), redis=False):
            migrate()
            measure()


if __name__ == "__main__":
    main()
