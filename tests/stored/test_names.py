"""Every public name of a release still answers, and takes the arguments that it took."""

import json
import pickle
from functools import reduce
from importlib import import_module
from pathlib import Path

import pytest

from fetalmcg.old_names import MOVED
from tests.stored.names import arguments

RELEASES = sorted(Path(__file__).parent.glob("*/names.json"))
REEXPORTED = {
    "fetalmcg.anatomy.shapes.sphere": "fetalmcg.geometry.shapes",
    "fetalmcg.anatomy.surface.Surface": "fetalmcg.geometry.surface",
    "fetalmcg.forward.sensors.SensorArray": "fetalmcg.geometry.sensors",
    "fetalmcg.report.packing.unpacked": "fetalmcg.packing",
    "fetalmcg.signals.filters.filtered": "fetalmcg.spectral",
    "fetalmcg.signals.lock_in.demodulate": "fetalmcg.io.lock_in",
    "fetalmcg_backend.services.accounts.require_role": "fetalmcg_backend.selectors.rights",
}


def takes_the_same_calls(now, then):
    def by_position(names):
        return [name.rstrip("=") for name in names if not name.startswith("*")]

    def required(names):
        return {name.lstrip("*") for name in names if not name.endswith("=")}

    return (
        by_position(now)[: len(by_position(then))] == by_position(then)
        and {name.strip("*=") for name in then} <= {name.strip("*=") for name in now}
        and required(now) <= required(then)
    )


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.parent.name)
def test_every_released_name_takes_its_arguments(release):
    broken = []
    for module, names in json.loads(release.read_text()).items():
        for name, then in names.items():
            thing = reduce(lambda owner, part: getattr(owner, part, ...), name.split("."), import_module(module))
            if thing is ... or (then is not None and not takes_the_same_calls(arguments(thing), then)):
                broken.append(f"{module}.{name}")
    assert not broken


@pytest.mark.parametrize("released", REEXPORTED)
def test_a_released_name_is_the_same_object(released):
    module, _, name = released.rpartition(".")
    assert getattr(import_module(module), name) is getattr(import_module(REEXPORTED[released]), name)


def test_an_old_module_is_the_one_of_today():
    from fetalmcg.io import text
    from fetalmcg.session.recording import Recording

    assert text.__name__ == text.__spec__.name == "fetalmcg.session.text"
    assert pickle.loads(b"cfetalmcg.io.recording\nRecording\n.") is Recording
    for old, today in MOVED.items():
        assert import_module(f"fetalmcg.{old}") is import_module(f"fetalmcg.{today}")
    with pytest.raises(ModuleNotFoundError):
        import_module("fetalmcg.io.never_there")
