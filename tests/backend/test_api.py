import io
import json
import uuid

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile
from django.core.management import call_command
from django.urls import URLResolver, get_resolver, reverse

from fetalmcg_backend.models import Session, Subject
from tests.support import zipped

MANIFEST = {"format": 1, "subject": "P07", "gestational_age": "28+3", "recording": {"file": "r.edf"}}
PUBLIC = {"healthz", "login", "logout"}


def post(client, files, **fields):
    return client.post("/api/v1/sessions/", {"file": SimpleUploadedFile("s.zip", zipped(files)), **fields})


def routes(resolver=None, space=""):
    for entry in (resolver or get_resolver()).url_patterns:
        if isinstance(entry, URLResolver):
            yield from routes(entry, f"{entry.namespace}:" if entry.namespace else space)
        else:
            yield space + entry.name, list(entry.pattern.regex.groupindex)


def address(name, parameters, session):
    run = session.latest_run_id
    known = {
        "code": "a",
        "kind": "csv",
        "series": "i",
        "name": "report.pdf",
        "session_id": session.id,
        "run_id": run,
        "subject_id": session.subject_id,
        "pk": run if ":run-" in name else session.id,
    }
    return reverse(name, kwargs={parameter: known.get(parameter, 1) for parameter in parameters})


def test_every_route_needs_a_login(client, stored, finish):
    session = finish(stored())
    for name, parameters in routes():
        for method in (client.get, client.post) if name not in PUBLIC else ():
            answer = method(address(name, parameters, session))
            assert answer.status_code == 401 or answer.headers.get("Location", "").startswith("/login/"), name


def test_another_sites_things_do_not_exist(client, member, stored, finish):
    session, stranger = finish(stored(subject="SECRET", cohort="hidden")), member("b", "manager")
    stranger.is_superuser = True
    stranger.save()
    client.force_login(stranger)
    for name, parameters in routes():
        if parameters and name != "api:table":
            answers = {
                method(address(name, parameters, session)).status_code
                for method in (client.get, client.post, client.put)
            }
            assert answers - {405} == {404}, name
        elif name not in PUBLIC:
            content = client.get(address(name, parameters, session)).getvalue()
            assert b"SECRET" not in content and b">hidden<" not in content, name


def test_the_schema_has_no_warnings(db):
    output = io.StringIO()
    call_command("spectacular", "--validate", "--fail-on-warn", stdout=output)
    assert "/api/v1/statistics/" in output.getvalue()


def test_the_migrations_match_the_models(db):
    output = io.StringIO()
    call_command("makemigrations", "--check", "--dry-run", stdout=output)
    assert "No changes" in output.getvalue()


def test_an_upload_is_stored_whole_and_queued(api):
    client, files = api(), {"P07/session.json": MANIFEST, "P07/r.edf": "never parsed here"}
    answer = post(client, files, settings=json.dumps({"method": "rdss"}))
    session = answer.json()
    assert (answer.status_code, session["status"], session["result"], session["site"]) == (201, "queued", None, "a")
    assert session["runs"][0]["settings"]["method"] == "rdss"
    assert client.get(f"/api/v1/sessions/{session['id']}/archive/").getvalue() == zipped(files)
    again = post(client, files)
    assert (again.status_code, again.json()["id"]) == (200, session["id"])
    assert client.get("/api/v1/sessions/").json()["count"] == 1


def test_a_bare_recording_is_described_by_the_request(api):
    entries = {"subject": "P9", "gestational_age": "30w1d", "recording": {"exclude": ["Direct_1"]}}
    session = (
        api()
        .post("/api/v1/sessions/", {"file": SimpleUploadedFile("r.EDF", b"x"), "session": json.dumps(entries)})
        .json()
    )
    assert session["manifest"]["recording"] == {"file": "r.EDF", "exclude": ["Direct_1"]}


@pytest.mark.parametrize(
    ("files", "fields", "cause"),
    [
        ({"session.json": MANIFEST | {"subject": None}}, {}, "needs subject"),
        ({"session.json": MANIFEST | {"gestational_age": "28+9"}}, {}, "days run from 0 to 6"),
        ({"session.json": MANIFEST | {"subject": "a\0b"}}, {}, "control character"),
        ({"session.json": "[]"}, {}, "must be an object"),
        ({"notes.docx": "x"}, {}, "no recording"),
        ({"../session.json": MANIFEST}, {}, "outside"),
        ({"session.json": MANIFEST}, {"settings": '{"method": "guess"}'}, "method"),
        ({"session.json": MANIFEST}, {"site": "b"}, "do not belong"),
    ],
)
def test_a_faulty_upload_says_why_and_stores_nothing(api, files, fields, cause, settings, tmp_path):
    settings.MEDIA_ROOT = tmp_path
    answer = post(api(), files, **fields)
    assert (answer.status_code, Session.objects.count(), list(tmp_path.rglob("*.zip"))) == (400, 0, [])
    assert cause in answer.json()["detail"]


def test_a_viewer_reads_but_does_not_write(api, stored, finish):
    session, viewer = finish(stored()), api("a", "viewer")
    assert viewer.get(f"/api/v1/sessions/{session.id}/").json()["result"]["fetuses"][0]["label"] == "A"
    assert post(viewer, {"session.json": MANIFEST}).status_code == 403
    assert viewer.post(f"/api/v1/sessions/{session.id}/runs/", {}, format="json").status_code == 403
    assert (
        viewer.get(f"/api/v1/sessions/{uuid.uuid4()}/").status_code
        == viewer.get("/api/v1/sessions/x/").status_code
        == 404
    )


def test_a_subject_is_unique_within_her_site(stored):
    stored(subject="P1", visit="1"), stored(subject="p1", visit="2"), stored(site="b", subject="P1")
    assert sorted(Subject.objects.values_list("site__code", "code")) == [("a", "P1"), ("b", "P1")]


def test_a_rerun_keeps_the_earlier_run(api, stored, finish):
    session, client = stored(), api()
    route = f"/api/v1/sessions/{session.id}/runs/"
    assert client.post(route, {}, format="json").status_code == 409
    finish(session)
    assert client.post(route, {"separation": "sobi"}, format="json").status_code == 201
    assert [run["status"] for run in client.get(f"/api/v1/sessions/{session.id}/").json()["runs"]] == [
        "queued",
        "succeeded",
    ]


def test_a_list_takes_the_same_queries_however_long(api, stored, django_assert_max_num_queries):
    client = api()
    for visit in range(12):
        stored(visit=visit)
    with django_assert_max_num_queries(6):
        assert len(client.get("/api/v1/sessions/").json()["results"]) == 12


def test_an_oversized_upload_is_refused_by_its_header(api):
    answer = api().post("/api/v1/sessions/", b"x", content_type="application/zip", CONTENT_LENGTH=str(10**11))
    assert (answer.status_code, "20 GB" in answer.json()["detail"]) == (413, True)
