"""Curves from and to files."""

import io
import os
from os import PathLike
from pathlib import Path
from typing import Any, BinaryIO

from ivstation.curve import Curve
from ivstation.errors import ReadError
from ivstation.formats.files import kinds, native
from ivstation.formats.files.grid_limits import MAX_BYTES, MAX_LINES, TooLarge, survey_text
from ivstation.formats.files.options import OnlyFigures, ReadOptions
from ivstation.formats.files.paths import expand

__all__ = ["MAX_BYTES", "ReadOptions", "expand", "load", "read", "read_bytes", "write"]


def read(
    path: str | PathLike[str], *, conditions: str | PathLike[str] | None = None, **options: Any
) -> list[Curve]:
    """The curves in a file, a folder, or the files that match a wildcard.

    The options are the fields of `ReadOptions`. Raises `ReadError`, with the cause and the option
    that settles it, rather than guess. `conditions` is the path of a table that gives each file
    its sample, area, temperature and so on; the options outrank it.
    """
    if os.path.isfile(path) and conditions is None:
        return read_bytes(load(path), str(path), **options)
    from ivstation.formats.files.loading import read_with_table

    return read_with_table(
        [Path(path)] if os.path.isfile(path) else expand(path), conditions, options
    )


def load(path: str | PathLike[str]) -> bytes:
    """A file's content. One past a limit is refused before it is held in memory."""
    try:
        with open(path, "rb") as file:
            _check_limits(file, os.fstat(file.fileno()).st_size, path)
            return file.read(MAX_BYTES + 1)  # a pipe has no size
    except OSError as error:
        cause = error.strerror
        if os.path.isdir(path) and os.access(path, os.R_OK):
            cause = "this folder holds no data files"
        elif not os.path.exists(path) and set("*?") & set(str(path)):
            cause = "no file matches"
        raise ReadError(cause).in_file(path) from None


def read_bytes(data: bytes, name: str, **options: Any) -> list[Curve]:
    """The curves in a file's content, as `read` finds them. `name` is never opened."""
    from ivstation.formats.files import reader

    chosen = reader.checked(options)
    _check_limits(io.BytesIO(data), len(data), name)
    try:
        return reader.curves(data, name, chosen)
    except OnlyFigures as error:
        from ivstation.formats.files.figure_tables import holds_figures

        use = ", or plot these figures with 'ivstation trend'" * holds_figures(data, name, chosen)
        raise ReadError(f"{error}{use}").in_file(name) from None
    except ReadError as error:
        raise error.in_file(name) from None


def write(curve: Curve, path: str | PathLike[str]) -> None:
    """Write a curve file. Its points, conditions and flags read back exactly."""
    Path(path).write_text(native.render(curve), encoding="utf-8", newline="\n")


def _check_limits(file: BinaryIO, size: int, name: str | PathLike[str]) -> None:
    if size > MAX_BYTES:
        cause = f"larger than {MAX_BYTES // 2**20} MiB; split it into smaller files"
        raise TooLarge(cause).in_file(name)
    if size <= MAX_LINES:  # too few bytes to pass a limit of text
        return
    kind = kinds.by_head(file.read(kinds.HEAD_BYTES))
    file.seek(0)
    if kind == "text":  # the other formats have surveys of their own
        try:
            survey_text(file)
        except TooLarge as error:
            raise error.in_file(name) from None
        file.seek(0)
