import re

import pytest

from fetalmcg.anatomy.placement import fetus_of
from fetalmcg.cli import main
from fetalmcg.io.manifest import parse_manifest
from tests.support import ROOT


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.DOTALL)


@pytest.mark.slow
def test_the_python_examples_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["simulate", "--out", "example", "--weeks", "26", "--seconds", "30"]) == 0
    for block in blocks("api.md", "python"):
        exec(block, {})
    assert capsys.readouterr().out.endswith("(1, 1, 3)\n")


def test_the_example_session_is_understood():
    manifest = parse_manifest(blocks("sessions.md", "json")[0].encode())
    assert not list(manifest.unknown_keys())
    assert fetus_of(manifest.fetuses[0], "A", manifest.gestational_age).length == pytest.approx(0.155)
