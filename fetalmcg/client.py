"""A small client of the HTTP API, for `fetalmcg upload`."""

import tempfile
import time
from pathlib import Path
from typing import IO, Any
from urllib.parse import quote

import requests

from fetalmcg.errors import InputError
from fetalmcg.io.archive import pack
from fetalmcg.io.manifest import NAME
from fetalmcg.io.session import sibling

_PATIENCE_S = 120  # how long a server may stay away while we wait for a result


class Client:
    def __init__(self, url: str, token: str) -> None:
        self._url = url.rstrip("/").removesuffix("/api/v1")
        self._http = requests.Session()
        self._http.headers["Authorization"] = f"Token {quote(token)}"

    def upload(self, session: Path, site: str | None = None) -> dict[str, Any]:
        """Send a session's folder or zip, and return the server's record of it."""
        if session.is_file() and session.suffix.lower() == ".zip":
            with session.open("rb") as file:
                return self._send(file, session.name, site)
        folder = session.parent if session.name.lower() == NAME else session
        if not (folder.is_dir() and sibling(folder / NAME)):
            cause = f"it is not a zip, or a folder with a {NAME}" if session.exists() else "there is no such folder"
            raise InputError(str(session), cause, f"Put the recording in a folder with a {NAME}.")
        with tempfile.TemporaryFile() as packed:
            pack(folder, packed)
            packed.seek(0)
            return self._send(packed, f"{folder.resolve().name}.zip", site)

    def wait(self, session_id: str) -> dict[str, Any]:
        """The session once its run has ended. The server may restart meanwhile."""
        answered = time.monotonic()
        while True:
            try:
                session = self._request("GET", f"sessions/{session_id}/", self._url)
            except InputError:
                if time.monotonic() - answered > _PATIENCE_S:
                    raise
            else:
                answered = time.monotonic()
                if session["status"] not in ("queued", "running"):
                    return session
            time.sleep(1)

    def _send(self, file: IO[bytes], name: str, site: str | None) -> dict[str, Any]:
        headers = {
            "Content-Type": "application/zip",
            "Content-Disposition": f"attachment; filename*=UTF-8''{quote(name)}",
        }
        return self._request("POST", "sessions/", name, data=file, headers=headers, params={"site": site})

    def _request(self, method: str, route: str, about: str, **options: Any) -> dict[str, Any]:
        try:
            response = self._http.request(
                method, f"{self._url}/api/v1/{route}", timeout=(10, 600), allow_redirects=False, **options
            )
        except requests.RequestException as error:
            raise InputError(
                self._url, f"it did not answer ({type(error).__name__})", "Check --url and the token."
            ) from None
        if response.status_code == 401:
            raise InputError("FETALMCG_TOKEN", "the server does not know this token", "Ask for a new one.")
        try:
            answer = response.json()
        except ValueError:
            raise InputError(
                self._url, f"it answered {response.status_code}, not as fetalmcg does", "Check --url."
            ) from None
        if not response.ok:
            raise InputError(about, str(answer.get("detail", answer)), "Nothing was stored.")
        return dict(answer)
