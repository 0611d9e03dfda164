"""Which format a recording is in, by its name alone."""

from dataclasses import dataclass
from pathlib import Path

from fetalmcg.errors import InputError


@dataclass(frozen=True)
class Format:
    name: str
    module: str  # in this package; it has `read(path, spec)`
    endings: tuple[str, ...]


FORMATS = (
    Format("FIF", "fif", (".fif", ".fif.gz")),
    Format("CTF", "ctf", (".ds", ".res4")),
    Format("EDF", "edf", (".edf", ".bdf")),
    Format("WFDB", "physionet", (".hea",)),
)
SUPPORTED = ", ".join(f"{kind.name} ({kind.endings[0]})" for kind in FORMATS)


def format_named(name: str) -> Format | None:
    return next((kind for kind in FORMATS if name.lower().endswith(kind.endings)), None)


def format_of(path: Path) -> Format:
    names = [path.name]
    if path.is_dir():
        names += [entry.name for entry in path.iterdir() if entry.suffix.lower() == ".res4"]
    elif path.suffix.lower() == ".dat":
        names[:0] = [e.name for e in path.parent.iterdir() if e.name.lower() == f"{path.stem.lower()}.hea"]
    if kind := next(filter(None, map(format_named, names)), None):
        return kind
    if path.is_dir():
        raise InputError(path, "the folder has no session.json", "Add one, or give the recording itself.")
    raise InputError(path, "its ending names no known recording format", f"Use one of: {SUPPORTED}.")
