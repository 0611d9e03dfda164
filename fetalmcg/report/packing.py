"""Another name for `fetalmcg.packing`, which released programs import."""

from fetalmcg.packing import *  # noqa: F403
