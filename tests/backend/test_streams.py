import io
import zipfile
from datetime import timedelta

import numpy as np
import pytest
from django.utils import timezone

from fetalmcg_backend import storage
from fetalmcg_backend.models import Block, Session, Stream, Upload
from fetalmcg_backend.services import housekeeping

SAMPLES = np.arange(30, dtype="<f4").reshape(10, 3)
NEW = {
    "header": {"rate_hz": 500, "channels": ["a", "b"], "auxiliary": ["t"]},
    "session": {"subject": "P1", "gestational_age": 30},
}


def begin(client, **changes):
    answer = client.post("/api/v1/streams/", NEW | changes, format="json").json()
    return f"/api/v1/streams/{answer['id']}/" if "id" in answer else answer["detail"]


def put(client, route, first, samples):
    return client.put(f"{route}blocks/{first}/", samples.tobytes(), content_type="application/octet-stream").status_code


def test_blocks_are_stored_once_and_in_order_and_end_as_a_session(api):
    route, viewer = begin(client := api()), api("a", "viewer")
    sent = [(0, SAMPLES[:4]), (0, SAMPLES[:4]), (0, SAMPLES[1:5]), (6, SAMPLES[6:]), (4, SAMPLES[4, :2])]
    assert [put(client, route, *block) for block in sent] == [200, 200, 409, 409, 400]
    assert (put(viewer, route, 4, SAMPLES[4:]), viewer.post(f"{route}end/").status_code) == (403, 403)
    assert (put(client, route, 4, SAMPLES[4:]), len(viewer.get(route, {"after": 4}).json()["updates"])) == (200, 1)
    session, again = (client.post(f"{route}end/").json() for _ in range(2))
    assert (session["status"], again["id"], put(client, route, 10, SAMPLES)) == ("queued", session["id"], 409)
    stored = np.load(
        io.BytesIO(zipfile.ZipFile(storage.stream(Session.objects.get().archive.name)).read("stream.fmcg.npz"))
    )
    assert np.array_equal(np.vstack([stored["samples"], stored["auxiliary_0"]]).T, SAMPLES)
    assert (Block.objects.count(), Upload.objects.count()) == (0, 0)


def test_a_silent_stream_is_stalled_and_is_later_ended_for_its_sender(api):
    client = api()
    route, _ = begin(client), begin(client)
    put(client, route, 0, SAMPLES)
    for seconds, status in ((0, "calibrating"), (4, "stalled"), (700, "ended")):
        Stream.objects.update(heard=timezone.now() - timedelta(seconds=seconds))
        housekeeping.tidy()
        assert client.get(route).json()["status"] == status
    assert (Session.objects.count(), Stream.objects.count()) == (1, 1), "the one with no samples is gone"


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"session": {"subject": "P1"}}, "gestational age"),
        ({"header": {"rate_hz": 100, "channels": ["a"]}}, "rate_hz"),
        ({"header": {"rate_hz": 500, "channels": ["a"], "sensors": {"positions": [], "normals": []}}}, "one position"),
        ({"settings": {"method": "guess"}}, "method"),
    ],
)
def test_what_would_refuse_its_session_refuses_it_at_the_start(api, changes, cause):
    assert cause in begin(api(), **changes)


def test_erasure_reaches_a_stream_under_way(api, stored):
    put(client := api(), begin(client), 0, SAMPLES)
    api("a", "manager").delete(f"/api/v1/subjects/{stored(subject='p1').subject_id}/")
    assert (Stream.objects.count(), Block.objects.count()) == (0, 0)
