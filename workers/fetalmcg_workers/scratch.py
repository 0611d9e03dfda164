"""A worker's own folder for unpacked uploads. They may hold names, so a dead worker's must not stay behind."""

import fcntl
import os
import shutil
import tempfile
import time
from contextlib import suppress
from pathlib import Path


def take_scratch(root: Path) -> None:
    """From now on, temporary files go to a folder that this process keeps locked for as long as it lives."""
    tempfile.tempdir = tempfile.mkdtemp(dir=root)
    fcntl.flock(os.open(tempfile.tempdir, os.O_RDONLY), fcntl.LOCK_EX)


def remove_abandoned(root: Path) -> None:
    for folder in root.iterdir():
        with suppress(OSError):
            descriptor = os.open(folder, os.O_RDONLY)
            try:
                if time.time() - folder.stat().st_mtime > 2:  # its owner may be about to lock it
                    fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    shutil.rmtree(folder)
            finally:
                os.close(descriptor)
