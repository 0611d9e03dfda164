"""The ways in which an analysis declines to give a number."""

import errno
from pathlib import PurePath


class InputError(ValueError):
    """Input that cannot be used. Reads as one line: the file, the cause and the remedy."""

    def __init__(self, file: str | PurePath, cause: str, remedy: str) -> None:
        super().__init__(file, cause, remedy)
        # The name alone: a server's folders are no business of the person who reads the message.
        self.file = (file.name or str(file)) if isinstance(file, PurePath) else file
        self.cause = cause.rstrip(". ")
        self.remedy = remedy

    def __str__(self) -> str:
        return " ".join(f"{self.file}: {self.cause}. {self.remedy}".split())


class NoVectorError(ValueError):
    """The data cannot support a cardiac vector. The rhythm still stands; the message says why."""


class GeometryError(NoVectorError):
    """Surfaces, sensors or sources that do not form a volume conductor."""


class FitError(NoVectorError):
    """The field and the anatomy do not agree, or the field is too faint to tell."""


class UnavailableError(ValueError):
    """An analysis that was asked for lacks geometry, triggers or coverage. The message says which."""


def is_full_disk(error: BaseException | None) -> bool:
    """Never the input's fault, wherever it surfaces."""
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)
