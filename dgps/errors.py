"""Faults that the user can mend. The message is the whole report: place, cause, remedy."""


class DgpsError(Exception):
    """Shown to the user as one line, with no traceback."""


class FormatError(DgpsError):
    """A file or stream is not what its format says it must be."""


class ConfigError(DgpsError):
    """An option or a config key is missing, unknown or out of range."""
