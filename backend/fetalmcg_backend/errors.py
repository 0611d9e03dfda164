"""Refusals that the API and the pages both turn into an answer."""


class NotAllowedError(Exception):
    """The user's role does not permit this."""


class ConflictError(Exception):
    """The thing is not in a state that permits this."""


class DamagedError(Exception):
    """What arrived does not match its checksum."""


class TooLargeError(Exception):
    """It is past a stated limit."""
