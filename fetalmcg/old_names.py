"""Where the modules of earlier releases are now. Importing an old name gives the module of today."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "anatomy.shapes": "geometry.shapes",
    "anatomy.surface": "geometry.surface",
    "forward.sensors": "geometry.sensors",
    "io.age": "session.age",
    "io.archive": "session.archive",
    "io.bids": "io.recordings.bids",
    "io.bti": "io.recordings.bti",
    "io.coils": "io.recordings.coils",
    "io.columns": "io.recordings.columns",
    "io.ctf": "io.recordings.ctf",
    "io.delimited": "io.recordings.delimited",
    "io.edf": "io.recordings.edf",
    "io.eeglab": "io.recordings.eeglab",
    "io.fif": "io.recordings.fif",
    "io.fil": "io.recordings.fil",
    "io.formats": "io.recordings.formats",
    "io.from_mne": "io.recordings.from_mne",
    "io.kit": "io.recordings.kit",
    "io.labview": "io.recordings.labview",
    "io.lock_in": "io.recordings.lock_in",
    "io.manifest": "session.manifest",
    "io.markups": "io.ultrasound.markups",
    "io.matlab": "io.recordings.matlab",
    "io.native": "io.recordings.native",
    "io.physionet": "io.recordings.physionet",
    "io.plus": "io.ultrasound.plus",
    "io.plus_config": "io.ultrasound.plus_config",
    "io.readers": "io.recordings.readers",
    "io.recording": "session.recording",
    "io.sensor_table": "io.tables.sensor_table",
    "io.session": "session.folder",
    "io.sidecars": "io.tables.sidecars",
    "io.stimuli": "io.tables.stimuli",
    "io.stradwin": "io.ultrasound.stradwin",
    "io.surfaces": "io.ultrasound.surfaces",
    "io.sweep": "io.ultrasound.sweep",
    "io.table": "io.tables.table",
    "io.tdms": "io.recordings.tdms",
    "io.text": "session.text",
    "io.to_bids": "io.recordings.to_bids",
    "io.to_mne": "io.recordings.to_mne",
    "io.to_plus": "io.ultrasound.to_plus",
    "io.units": "session.units",
    "io.volumes": "io.ultrasound.volumes",
    "report.assembly": "assembly",
    "report.packing": "packing",
    "report.vectors": "inverse.grades",
    "signals.channels": "signals.cleaning.channels",
    "signals.detectors": "signals.detection.detectors",
    "signals.filters": "signals.cleaning.filters",
    "signals.hearts": "signals.detection.hearts",
    "signals.ica": "signals.detection.ica",
    "signals.identity": "signals.detection.identity",
    "signals.interference": "signals.cleaning.interference",
    "signals.lock_in": "io.recordings.lock_in",
    "signals.movement": "signals.detection.movement",
    "signals.rhythm": "signals.variability",
    "signals.search": "signals.detection.search",
    "signals.separation": "signals.detection.separation",
    "signals.subtraction": "signals.detection.subtraction",
    "signals.tracking": "signals.detection.tracking",
    "signals.waves": "signals.delineation",
    "simulate.arrays": "anatomy.arrays",
    "simulate.heart": "forward.heart",
}


class _OldNames(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        package, _, module = name.partition(".")
        return ModuleSpec(name, self) if package == "fetalmcg" and module in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        # Python hands the importer whatever stands in `sys.modules` afterwards, so both names are one module.
        today = MOVED[module.__name__.removeprefix("fetalmcg.")]
        sys.modules[module.__name__] = import_module(f"fetalmcg.{today}")


def install() -> None:
    """Make the old names importable. The package does this when it is imported."""
    sys.meta_path.append(_OldNames())
