import pytest
from django.db import connection

from fetalmcg.norms.earlier import read_earlier
from fetalmcg_backend import storage
from fetalmcg_backend.models import Session, Subject
from fetalmcg_backend.services import imports, releases, runs

pytestmark = pytest.mark.django_db(transaction=True)


def everything_in_tables():
    with connection.cursor() as cursor:
        return str(
            [
                cursor.execute(f"SELECT * FROM {table}") or cursor.fetchall()
                for table in connection.introspection.table_names()
            ]
        )


def test_an_erased_subject_is_gone_and_her_release_is_marked(api, member, stored, finish, result):
    by = {"user": member("a", "manager"), "site": (other := finish(stored(subject="stays", cohort="control"))).site}
    before = releases.freeze(**by, name="before", cohort="control")
    hers = finish(stored(subject="WITHDRAWN", cohort="control"))
    running = runs.claim(run_id=stored(subject="WITHDRAWN", visit="2").latest_run_id)
    imports.import_results(
        **by, table=read_earlier(b"subject,gestational_age,peak_nAm\nwithdrawn,22,700", "t.csv", "anchored")
    )
    holding, manager = releases.freeze(**by, name="holding", cohort="control"), api("a", "manager")
    assert manager.get("/api/v1/statistics/").json()["n"] == 3
    assert "“holding”" in manager.get(f"/api/v1/runs/{other.latest_run_id}/scores/").json()["norms"]

    assert manager.delete(f"/api/v1/subjects/{hers.subject_id}/").json() == {"releases_marked": 1}
    with connection.cursor() as cursor:
        cursor.execute("SELECT count(*) FROM fetalmcg_cache")
        assert cursor.fetchone() == (0,)
    runs.succeed(run=running, result=result)
    assert "WITHDRAWN" not in everything_in_tables()
    assert not [name for name in storage.walk("") if str(hers.id) in name or str(running.session_id) in name]
    assert other.latest_run.read_evidence() and manager.get("/api/v1/statistics/").json()["n"] == 1
    marks = {row["name"]: row["withdrawals"] for row in manager.get("/api/v1/sites/a/").json()["releases"]}
    assert marks == {before.name: 0, holding.name: 1}
    assert "“before”" in manager.get(f"/api/v1/runs/{other.latest_run_id}/scores/").json()["norms"]
    assert (
        "has withdrawn" in manager.get(f"/api/v1/runs/{other.latest_run_id}/scores/?norms={holding.id}").json()["norms"]
    )


def test_deleting_a_mistaken_upload_restores_the_one_that_it_replaced(api, stored, finish):
    right, mistake = finish(stored(), peak_nAm=1), finish(stored(content="another's"), peak_nAm=2)
    manager = api("a", "manager")
    manager.delete(f"/api/v1/sessions/{mistake.id}/")
    assert [point["y"] for point in manager.get("/api/v1/statistics/").json()["points"]] == [1]
    manager.delete(f"/api/v1/sessions/{right.id}/")
    assert (Session.objects.count(), Subject.objects.count()) == (0, 0)
