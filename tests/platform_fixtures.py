"""Real Postgres and Redis for the tests in this process, and a whole server for those outside it."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import requests

from tests.support import eventually, zipped

BIN = Path(sys.executable).parent


@pytest.fixture(scope="session")
def services():
    from fetalmcg_deploy import embedded
    from fetalmcg_deploy.locations import Locations

    with embedded.services(Locations.from_environment()) as children:
        yield children


@pytest.fixture(scope="session")
def django_db_modify_db_settings(services):
    """pytest-django asks for this before it makes the test database."""


@pytest.fixture
def member(db):
    """member("a", "viewer") is a user with that role at that site."""
    from fetalmcg_backend.models import Role
    from fetalmcg_backend.services.accounts import add_user

    return lambda site="a", role="researcher": add_user(name=f"{role}-{site}", site_code=site, role=Role(role))[0]


@pytest.fixture
def api(member):
    from rest_framework.test import APIClient

    from fetalmcg_backend.services.accounts import issue_token

    return lambda *who: APIClient(headers={"Authorization": f"Token {issue_token(user=member(*who))}"})


@pytest.fixture
def stored(member):
    """An uploaded session whose recording nobody has opened."""
    import io

    from fetalmcg_backend.services.uploads import upload_session, upload_site

    def store(site="a", content="samples", **entries):
        user = member(site)
        fields = {"format": 1, "subject": "P1", "gestational_age": "28+3", "recording": {"file": "r.edf"}} | entries
        files = [("s.zip", io.BytesIO(zipped({"session.json": fields, "r.edf": content})))]
        return upload_session(user=user, site=upload_site(user=user, code=site), files=files, given={}, choices={})[0]

    return store


@pytest.fixture
def finish(result):
    """Give a session's newest run a real result, optionally with another peak or quality."""
    from fetalmcg_backend.services import runs

    def complete(session, **vector):
        fetus = result.fetuses[0]
        shared = {name: value for name, value in vector.items() if name != "conductor"}
        by_method = {name: metrics.model_copy(update=shared) for name, metrics in fetus.vector.by_method.items()}
        fetus = fetus.model_copy(update={"vector": fetus.vector.model_copy(update=vector | {"by_method": by_method})})
        session.refresh_from_db()
        runs.succeed(
            run=runs.claim(run_id=session.latest_run_id), result=result.model_copy(update={"fetuses": [fetus]})
        )
        session.refresh_from_db()
        return session

    return complete


class Server:
    """`fetalmcg-server serve` on embedded services, as a user starts it."""

    def __init__(self, folder):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self.url, self.folder, self.process = f"http://127.0.0.1:{self.port}", folder, None
        inherited = {
            k: v for k, v in os.environ.items() if k not in ("DATABASE_URL", "REDIS_URL", "DJANGO_SETTINGS_MODULE")
        }
        self.environment = inherited | {"FETALMCG_DATA_DIR": str(folder / "the data")}

    def start(self, *flags):
        log = self.folder / "output"
        with log.open("w") as output:
            command = [BIN / "fetalmcg-server", "serve", "--port", str(self.port), *flags]
            self.process = subprocess.Popen(command, env=self.environment, stdout=output, stderr=output)
        eventually(lambda: "Ctrl-C" in log.read_text() or self.process.poll() is not None)
        self.output = log.read_text()
        assert self.url in self.output, self.output
        self.password = (re.findall(r"password: (\S+)", self.output) or [None])[0]
        eventually(self.healthy)
        return self

    def stop(self):
        self.process.send_signal(signal.SIGINT)
        return self.process.wait(60)

    def healthy(self):
        try:
            return requests.get(f"{self.url}/healthz", timeout=20).ok
        except requests.RequestException:
            return False

    def run(self, program, *arguments, **environment):
        return subprocess.run(
            [BIN / program, *map(str, arguments)], env=self.environment | environment, capture_output=True, text=True
        )

    def token(self, name="ada", site="local", role="researcher"):
        done = self.run("fetalmcg-server", "add-user", name, "--site", site, "--role", role)
        assert done.returncode == 0, done.stderr
        return done.stdout.split()[-1]

    def upload(self, token, *arguments):
        done = self.run("fetalmcg", "upload", *arguments, "--url", self.url, FETALMCG_TOKEN=token)
        assert done.stdout, done.stderr
        return [json.loads(line) for line in done.stdout.splitlines()]

    def get(self, token, route):
        return requests.get(
            f"{self.url}/api/v1/{route}", headers={"Authorization": f"Token {token}"}, timeout=30
        ).json()

    def children(self):
        """The command line of each, by process id."""
        listing = subprocess.run(["ps", "-ww", "-A", "-o", "pid=,ppid=,args="], capture_output=True, text=True).stdout
        rows = [line.split(None, 2) for line in listing.splitlines()]
        return {int(pid): command for pid, parent, command in rows if int(parent) == self.process.pid}


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    running = Server(tmp_path_factory.mktemp("server")).start("--no-demo")
    yield running
    running.stop()


@pytest.fixture
def own_server(tmp_path):
    """Not started: for tests that stop or break it."""
    own = Server(tmp_path)
    yield own
    if own.process and own.process.poll() is None:
        own.stop()
