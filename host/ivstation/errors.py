"""The errors that ivstation raises on purpose. Each message names the cause and the next step."""

from typing import TypedDict

INTERRUPTED = 130  # the exit status after Ctrl-C


class IvstationError(Exception):
    """Something could not be done. The command line prints the message and exits with 1."""

    exit_status = 1


class UsageError(IvstationError, ValueError):
    """A wrong call: a bad option or argument. The command line exits with 2."""

    exit_status = 2


class ReadError(IvstationError):
    """A file could not be read as I-V curves."""

    _cause: str | None = None

    @property
    def cause(self) -> str:
        """The message without the file's name, for output that names the file itself."""
        return self._cause or str(self)

    def in_file(self, name: object) -> "ReadError":
        """The same error, with the file's name before its message."""
        named = type(self)(f"{name}: {self}")
        named._cause = str(self)
        return named


class FitError(IvstationError):
    """A method cannot apply to a curve. `fit` turns this into a result that is not `ok`."""


class Problem(TypedDict, total=False):
    """A station's fault, its warning, or the error of a command, a job or a set point."""

    code: str
    detail: str | None
    value: float | None
    limit: float | None
    cause: "Problem"  # of a fault that cannot be cleared yet
    cleared: bool
    remaining_s: float
    unchecked: str
