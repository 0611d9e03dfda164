import os
from datetime import timedelta

import pytest
from django.utils import timezone

from fetalmcg_backend import broker
from fetalmcg_backend.models import Metric, Run
from fetalmcg_backend.services import runs
from fetalmcg_workers import tasks, work
from tests.support import needs

pytestmark = pytest.mark.django_db(transaction=True)


@pytest.fixture(autouse=True)
def empty_queue(services):
    purge()


def purge():
    with broker.app().connection_for_write() as connection:
        connection.default_channel.queue_purge("ingest")


def age(**fields):
    Run.objects.update(**dict.fromkeys(fields, timezone.now() - timedelta(minutes=5)))


def die(*arguments):
    os.abort()


def test_a_run_delivered_twice_has_one_result(stored, result):
    run_id = stored().latest_run_id
    run = runs.claim(run_id=run_id)
    assert runs.claim(run_id=run_id) is None
    runs.succeed(run=run, result=result)
    count = Metric.objects.count()
    runs.succeed(run=run, result=result)
    tasks.analyze(str(run_id))
    assert (Metric.objects.count(), Run.objects.get().attempts) == (count, 1)
    assert Run.objects.get().evidence.size


def test_a_dead_workers_run_is_resumed_and_its_late_answer_ignored(stored, result):
    first = runs.claim(run_id=stored().latest_run_id)
    runs.sweep()
    assert Run.objects.get().status == "running"
    age(heartbeat=True)
    runs.sweep()
    second = runs.claim(run_id=first.id)
    assert not runs.beat(run=first, stage="inverse")
    runs.fail(run=first, reason="late")
    runs.succeed(run=second, result=result)
    assert Run.objects.values_list("status", "attempts", "error").get() == ("succeeded", 2, "")


def test_a_run_that_always_dies_fails_after_three_attempts(stored, monkeypatch):
    # Anything that a fresh process can import and that ends it without an answer.
    monkeypatch.setattr(work, "analyze_archive", die)
    run_id = str(stored().latest_run_id)
    for status in ("queued", "queued", "failed", "failed"):
        tasks.analyze(run_id)
        assert Run.objects.get().status == status
    assert "interrupted 3 times" in Run.objects.get().error


def test_bad_input_fails_at_once_in_plain_words_and_is_kept(stored):
    session = stored()
    tasks.analyze(str(session.latest_run_id))
    run = Run.objects.get()
    assert (run.status, run.attempts) == ("failed", 1)
    assert run.error.startswith("r.edf: it is damaged")
    assert session.archive.size


def test_a_lost_message_is_sent_again_but_a_waiting_one_is_not(stored):
    stored()
    age(sent=True)
    runs.sweep()
    assert broker.waiting("ingest") == 1
    purge()
    runs.sweep()
    assert broker.waiting("ingest") == 1


def test_an_upload_survives_the_broker_being_down(stored, services):
    redis = next((child for child in services if child.name == "Redis"), None)
    needs(redis, "an external Redis is not ours to stop")
    redis.stop()
    try:
        assert Run.objects.get(session=stored()).sent is None
    finally:
        redis.start_and_wait()
    runs.sweep()
    assert broker.waiting("ingest") == 1
