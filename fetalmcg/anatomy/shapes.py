"""Another name for `fetalmcg.geometry.shapes`, which released programs import."""

from fetalmcg.geometry.shapes import *  # noqa: F403
