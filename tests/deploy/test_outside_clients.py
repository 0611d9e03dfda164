"""Clients that we did not write."""

import os
import subprocess

import pytest
from tusclient.client import TusClient

from fetalmcg.client import Client
from fetalmcg.session.archive import pack
from tests.servers import BIN
from tests.support import relabelled

pytestmark = pytest.mark.slow


def test_a_stock_tus_client_stops_and_resumes(server, session_folder, tmp_path):
    with (tmp_path / "s.zip").open("wb") as file:
        pack(relabelled(session_folder, tmp_path / "s", subject="by tus"), file)
    token = server.token("tus", "tus")
    client = TusClient(f"{server.url}/api/v1/uploads/", headers={"Authorization": f"Token {token}"})
    options = {"file_path": str(tmp_path / "s.zip"), "chunk_size": 1_000_000, "upload_checksum": True}
    (first := client.uploader(**options)).upload(stop_at=3_000_000)
    second = client.uploader(url=first.url, **options)
    assert (second.offset, server.get(token, "sessions/")["count"]) == (3_000_000, 0)
    second.upload()
    (session,) = server.get(token, "sessions/")["results"]
    assert server.upload(token, tmp_path / "s")[0]["id"] == session["id"]


def test_schemathesis_finds_no_server_error(own_server, session_folder, tmp_path):
    server = own_server.start("--no-demo")
    token = server.token("fuzz", "fuzz", "manager")
    (session,) = server.upload(token, session_folder, "--wait")
    real = {"sessions": session["id"], "runs": session["runs"][0]["id"], "subjects": session["subject_id"]}
    real["uploads"] = Client(server.url, token).request("POST", "uploads/", headers={"Upload-Length": "9999"})["id"]
    # Real ids, or nearly every request would end at a 404. Deletions get made-up ones, so that the real ones last.
    (tmp_path / "schemathesis.toml").write_text(
        '[parameters]\n"path.code" = "fuzz"\n'
        + "".join(
            f'[[operations]]\ninclude-path-regex = "/{kind}/"\nexclude-method = "DELETE"\n'
            f'parameters = {{ "path.id" = "{key}" }}\n'
            for kind, key in real.items()
        )
    )
    (tmp_path / "tus_bytes.py").write_text(
        "from schemathesis import serializer\n"
        "serializer.alias('application/offset+octet-stream', 'application/octet-stream')"
    )
    command = [BIN / "schemathesis", "run", f"{server.url}/api/v1/schema/", "-H", f"Authorization: Token {token}"]
    command += ["--checks", "not_a_server_error", "--max-examples", "12", "--seed", "1", "--phases", "coverage,fuzzing"]
    command += ["--exclude-path-regex", "/tokens/.+|/members/.+"]  # it would throw itself out
    done = subprocess.run(
        command, cwd=tmp_path, env=os.environ | {"SCHEMATHESIS_HOOKS": "tus_bytes"}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout[-6000:]
    assert '"status": 500' not in (server.folder / "the data/logs/web.log").read_text()
