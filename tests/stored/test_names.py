"""Modules that have moved still answer to the names under which they were released."""

from importlib import import_module

import pytest

MOVED = {
    "fetalmcg.anatomy.shapes.sphere": "fetalmcg.geometry.shapes",
    "fetalmcg.anatomy.surface.Surface": "fetalmcg.geometry.surface",
    "fetalmcg.forward.sensors.SensorArray": "fetalmcg.geometry.sensors",
    "fetalmcg.report.packing.unpacked": "fetalmcg.packing",
    "fetalmcg.signals.filters.filtered": "fetalmcg.spectral",
    "fetalmcg.signals.lock_in.demodulate": "fetalmcg.io.lock_in",
    "fetalmcg_backend.services.accounts.require_role": "fetalmcg_backend.selectors.rights",
}


@pytest.mark.parametrize("released", MOVED)
def test_a_released_name_is_the_same_object(released):
    module, _, name = released.rpartition(".")
    assert getattr(import_module(module), name) is getattr(import_module(MOVED[released]), name)
