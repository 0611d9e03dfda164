"""Fetal magnetocardiography: from a recording and ultrasound landmarks to rhythm and cardiac vector."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fetalmcg import old_names

if TYPE_CHECKING:
    from fetalmcg.errors import InputError
    from fetalmcg.forward.bem import lead_field
    from fetalmcg.forward.sphere import sphere_lead_field
    from fetalmcg.geometry.sensors import SensorArray
    from fetalmcg.geometry.surface import Surface
    from fetalmcg.io.recordings.readers import read_recording
    from fetalmcg.pipeline import analyze
    from fetalmcg.settings import Settings

__all__ = [
    "InputError",
    "SensorArray",
    "Settings",
    "Surface",
    "analyze",
    "lead_field",
    "read_recording",
    "sphere_lead_field",
]

# Loaded on first use, so that `--help` and the web process never pay for the numerics.
_HOMES = {
    "InputError": "errors",
    "SensorArray": "geometry.sensors",
    "Settings": "settings",
    "Surface": "geometry.surface",
    "analyze": "pipeline",
    "lead_field": "forward.bem",
    "read_recording": "io.recordings.readers",
    "sphere_lead_field": "forward.sphere",
}


old_names.install()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fetalmcg' has no attribute {name!r}")
    return getattr(import_module(f"fetalmcg.{_HOMES[name]}"), name)
