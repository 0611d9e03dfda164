import pytest

from fetalmcg import InputError, limits
from fetalmcg.session.folder import open_session
from tests.support import zipped

MANIFEST = {"format": 1, "recording": {"file": "Run.FIF"}}


@pytest.mark.parametrize("prefix", ["", "P07/", "study/P07/"])
def test_a_zip_of_a_folder_or_of_its_content(tmp_path, prefix):
    files = {
        f"{prefix}SESSION.JSON": MANIFEST,
        f"{prefix}run.fif": "samples",
        "__MACOSX/._session.json": "x",
        "notes.txt": "x",
    }
    (tmp_path / "s.ZIP").write_bytes(zipped(files))
    with open_session(tmp_path / "s.ZIP") as session:
        assert session.file(session.manifest.recording.file).read_text() == "samples"
    assert not session.folder.exists()


@pytest.mark.parametrize("name", ["../out", "/tmp/out", "a\\..\\..\\out", "C:\\out"])
def test_no_name_leaves_the_session(tmp_path, name):
    (tmp_path / "bad.zip").write_bytes(zipped({name: "x"}))
    with pytest.raises(InputError, match="outside"), open_session(tmp_path / "bad.zip"):
        pass
    (tmp_path / "good.zip").write_bytes(zipped({"session.json": MANIFEST}))
    with open_session(tmp_path / "good.zip") as session, pytest.raises(InputError, match="outside"):
        session.file(name)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (zipped({"session.json": MANIFEST})[:-30], "not a whole zip"),
        (zipped({"a/session.json": MANIFEST, "b/session.json": MANIFEST}), "2 sessions"),
        (zipped(dict.fromkeys(map(str, range(limits.FILES + 1)), "")), "over 20000 files"),
    ],
    ids=range(3),
)
def test_a_faulty_zip_is_refused(tmp_path, content, cause):
    (tmp_path / "s.zip").write_bytes(content)
    with pytest.raises(InputError, match=f"^s.zip: .*{cause}"), open_session(tmp_path / "s.zip"):
        pass
