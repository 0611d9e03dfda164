"""Another name for `fetalmcg.geometry.sensors`, which released programs import."""

from fetalmcg.geometry.sensors import *  # noqa: F403
