"""Curves from and to files."""

from os import PathLike
from pathlib import Path

from ivstation.curve import Curve
from ivstation.errors import ReadError
from ivstation.files import native
from ivstation.files.text import decode

MAX_BYTES = 256 * 2**20


def read(path: str | PathLike[str]) -> list[Curve]:
    """The curves in a file. Raises `ReadError`, with the line and the cause, rather than guess."""
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        cause = "is a folder; name the files in it" if Path(path).is_dir() else error.strerror
        raise ReadError(f"{path}: {cause}") from None
    return read_bytes(data, str(path))


def read_bytes(data: bytes, name: str) -> list[Curve]:
    """The curves in a file's content, as `read` finds them. `name` is never opened."""
    try:
        if len(data) > MAX_BYTES:
            raise ReadError(f"larger than {MAX_BYTES // 2**20} MiB; split it into smaller files")
        return [native.parse(decode(data), name=name)]
    except ReadError as error:
        raise ReadError(f"{name}: {error}") from None


def write(curve: Curve, path: str | PathLike[str]) -> None:
    """Write a curve file. Its points, conditions and flags read back exactly."""
    Path(path).write_text(native.render(curve), encoding="utf-8", newline="\n")
