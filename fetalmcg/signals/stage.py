"""Cleaning, detection and averaging in one call, for those who need nothing in between."""

from fetalmcg.session.manifest import Manifest
from fetalmcg.session.recording import Recording
from fetalmcg.settings import Settings
from fetalmcg.signals.averaging import Separated, average_beats
from fetalmcg.signals.cleaning.stage import SHORTEST_S, SLOWEST_HZ, Quieted, clean_recording
from fetalmcg.signals.detection.table import find_beats

__all__ = ["SHORTEST_S", "SLOWEST_HZ", "Quieted", "Separated", "separate"]


def separate(
    whole: Recording, manifest: Manifest, settings: Settings, empty_room: Recording | None = None
) -> Separated:
    """Each heart's beats and averaged beat. Raises `InputError` if the recording cannot be analysed."""
    cleaned = clean_recording(whole, manifest, settings, empty_room)
    return average_beats(cleaned, find_beats(cleaned, settings))
