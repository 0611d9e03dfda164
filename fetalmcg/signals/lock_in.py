"""Another name for `fetalmcg.io.lock_in`, which released programs import."""

from fetalmcg.io.lock_in import *  # noqa: F403
