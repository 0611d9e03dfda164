"""Another name for `fetalmcg.geometry.surface`, which released programs import."""

from fetalmcg.geometry.surface import *  # noqa: F403
