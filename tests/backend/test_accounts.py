import re
from datetime import timedelta

import pytest
from django.contrib.auth.models import User
from django.db import DatabaseError, connection, transaction
from django.test import Client
from django.utils import timezone
from knox.models import AuthToken

from fetalmcg_backend.models import AuditEvent, Invitation, Run
from fetalmcg_backend.services import audit

PASSWORD = "a long enough phrase"


def log_in(name, password=PASSWORD):
    return Client().post("/login/", {"username": name, "password": password})


def invite(api, **fields):
    return (
        api("a", "manager").post("/api/v1/sites/a/invitations/", {"invitee": "x", "role": "researcher"} | fields).json()
    )


def test_an_invitation_admits_one_person_once(api, client):
    link = invite(api)["link"]
    assert link.split("/")[-2] not in str(Invitation.objects.values().get())
    joining = {"username": "new", "password1": PASSWORD, "password2": PASSWORD}
    assert b"too short" in client.post(link, joining | {"password1": "abc", "password2": "abc"}).content
    assert client.post(link, joining).status_code == 302
    assert User.objects.get(username="new").memberships.get().role == "researcher"
    assert client.get("/api/v1/sites/a/").status_code == 200
    assert Client().post(link, joining | {"username": "second"}).status_code == 404


def test_an_invitation_ends_with_its_time_or_its_author(api, client, member):
    link = invite(api)["link"]
    Invitation.objects.update(expires=timezone.now())
    assert client.get(link).status_code == 404
    link, manager = invite(api)["link"], api("a", "manager")
    own = f"/api/v1/sites/a/members/{member('a', 'manager').memberships.get().pk}/"
    assert "needs a manager" in manager.delete(own).json()["detail"]
    manager.put(f"/api/v1/sites/a/members/{member().memberships.get().pk}/", {"role": "manager"})
    assert (manager.delete(own).status_code, manager.get("/api/v1/sites/a/").status_code) == (204, 404)
    assert client.get(link).status_code == 404


def test_invitations_and_reset_links_are_mailed(api, client, settings, mailoutbox):
    assert b"sends no mail" in client.post("/password/reset/", {"email": "new@example.org"}).content
    settings.CAN_MAIL = True
    made = invite(api, invitee="new@example.org")
    assert made["mailed"] and made["link"] in mailoutbox[0].body
    Client().post(
        made["link"], {"username": "new", "email": "new@example.org", "password1": PASSWORD, "password2": PASSWORD}
    )
    client.post("/password/reset/", {"email": "new@example.org"})
    link = re.search(r"http\S+", mailoutbox[1].body)[0]
    client.post(client.get(link)["Location"], dict.fromkeys(("new_password1", "new_password2"), "another long phrase"))
    assert (log_in("new").status_code, log_in("new", "another long phrase").status_code) == (200, 302)
    assert b"has been used" in Client().get(link, follow=True).content


def test_guessing_is_locked_out(member):
    (user := member()).set_password(PASSWORD)
    user.save()
    assert log_in(user.username).status_code == 302
    assert [log_in(user.username, "guess").status_code for _ in range(10)] == [200] * 9 + [429]
    assert log_in(user.username).status_code == 429


def test_tokens_are_hashed_listed_revoked_and_can_expire(api):
    client = api()

    def works(token):
        return Client().get("/api/v1/sites/", headers={"Authorization": f"Token {token}"}).status_code == 200

    lasting, brief = (client.post("/api/v1/tokens/", sent).json()["token"] for sent in ({}, {"days": 1}))
    assert works(lasting) and works(brief) and lasting not in str(list(AuthToken.objects.values()))
    assert client.get("/api/v1/tokens/").json()["count"] == 3
    client.delete(f"/api/v1/tokens/{lasting[:15]}/")
    AuthToken.objects.exclude(expiry=None).update(expiry=timezone.now() - timedelta(seconds=1))
    assert not works(lasting) and not works(brief)


def test_the_trail_holds_views_and_downloads_and_no_subjects_code(api, stored, finish):
    session, viewer = finish(stored(subject="SECRET")), api("a", "viewer")
    for route in (
        f"sessions/{session.id}/",
        f"sessions/{session.id}/",
        f"sessions/{session.id}/archive/",
        "statistics/csv/",
    ):
        viewer.get(f"/api/v1/{route}")
    trail = api("a", "manager").get("/api/v1/sites/a/audit/").json()["results"]
    assert [(event["action"], event["kind"]) for event in trail if event["actor"] == "viewer-a"] == [
        ("download", "site"),
        ("download", "session"),
        ("view", "session"),
    ]
    assert "SECRET" not in str(trail) and any(event["action"] == "upload" for event in trail)


@pytest.mark.parametrize("change", ["UPDATE {} SET actor = 'x'", "DELETE FROM {}", "TRUNCATE {}"])
def test_the_trail_cannot_be_changed(member, change):
    member()
    with pytest.raises(DatabaseError, match="never change"), transaction.atomic(), connection.cursor() as cursor:
        cursor.execute("SET CONSTRAINTS ALL IMMEDIATE; ALTER TABLE fetalmcg_auditevent ENABLE TRIGGER never_emptied")
        cursor.execute(change.format(AuditEvent._meta.db_table))


def test_what_cannot_be_put_on_the_trail_does_not_happen(api, stored, monkeypatch):
    run, client = stored().latest_run, api()
    monkeypatch.setattr(audit, "record", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        client.post(f"/api/v1/runs/{run.id}/cancel/")
    assert Run.objects.get().status == "queued"
