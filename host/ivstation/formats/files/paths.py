"""Folders and wildcards to files. Windows shells leave wildcards to the program."""

import glob
import os
import re
from collections.abc import Iterable
from os import PathLike
from pathlib import Path

# What lies beside measurements in a folder. Instruments invent endings, so all others are tried.
_NOT_DATA = frozenset(
    ".png .jpg .jpeg .gif .bmp .tif .tiff .svg .eps .pdf .doc .docx .ppt .pptx .odt .md .html .py "
    ".pyc .ipynb .m .fig .cir .opj .opju "
    ".exe .dll .lnk .ini .db .db-wal .db-shm .gz .bak .tmp".split()
)


def expand(paths: Iterable[str | PathLike[str]] | str | PathLike[str]) -> list[Path]:
    """The files that names, folders (with subfolders) and wildcards stand for.

    Matches come in natural order, 9K before 10K. A name that stands for no file is kept, so that
    reading it reports the cause. A file comes once, unless its own name is given several times.
    """
    found: list[Path] = []
    seen: set[str] = set()
    named: set[str] = set()
    for given in [paths] if isinstance(paths, (str, PathLike)) else paths:
        path = Path(os.path.expanduser(given))
        for file in _files(path) or [path]:
            key = os.path.normcase(os.path.realpath(file))
            if key not in seen or (file == path and key in named):
                found.append(file)
            seen.add(key)
            if file == path:
                named.add(key)
    return found


def data_files(names: Iterable[str]) -> list[str]:
    """Those of a folder's relative paths that `expand` would take, in its order."""
    taken = [
        name
        for name in names
        if _is_data(Path(name).name) and not any(map(is_hidden, Path(name).parts[1:]))
    ]
    return sorted(taken, key=lambda name: _natural(Path(name)))


def _files(path: Path) -> list[Path]:
    if os.path.isdir(path):
        return _in_folder(path)
    if os.path.lexists(path):
        return [path]
    # Brackets are more often part of a name, as in "run [2]", than a set of characters.
    matches = glob.glob(str(path).replace("[", "[[]"), recursive=True)
    matches = matches or glob.glob(str(path), recursive=True)
    named_ending = path.suffix[1:].isalnum()
    files = []
    for match in sorted(map(Path, matches), key=_natural):
        if match.is_dir():
            files += _in_folder(match)
        elif _is_data(match.name) or (named_ending and not is_hidden(match.name)):
            files.append(match)
    return files


def _in_folder(folder: Path) -> list[Path]:
    files: list[Path] = []

    def keep_unreadable(error: OSError) -> None:
        files.append(Path(error.filename))

    for parent, folders, names in os.walk(folder, onerror=keep_unreadable):
        folders[:] = [name for name in folders if not is_hidden(name)]
        paths = (Path(parent, name) for name in names if _is_data(name))
        files += [path for path in paths if os.path.isfile(path) or not os.path.exists(path)]
    return sorted(files, key=_natural)


def is_hidden(name: str) -> bool:
    """Whether a file or folder is the system's or a program's own."""
    return name.startswith((".", "~$", "__MACOSX", "__pycache__"))  # ~$ is Excel's lock file


def _is_data(name: str) -> bool:
    path = Path(name.lower())
    return not (is_hidden(name) or path.suffix in _NOT_DATA or path.stem in ("readme", "license"))


def _natural(path: Path) -> list[str | int]:
    parts = re.split(r"(\d+)", path.as_posix().casefold())
    return [int(part) if k % 2 else part for k, part in enumerate(parts)]
