"""The curves in a zip of readable files. Members are unpacked in memory, one at a time."""

import io
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipFile, ZipInfo

from ivstation.curve import Curve
from ivstation.errors import ReadError
from ivstation.formats.files import kinds, paths
from ivstation.formats.files.grid_limits import (
    MAX_BYTES,
    MAX_LINES,
    MAX_MEMBERS,
    MAX_UNPACKED_BYTES,
    Quota,
    check,
    survey_text,
)
from ivstation.formats.files.options import ReadOptions

MAX_DEPTH = 3  # a zip in a zip in a zip
_LISTED = 10  # members that a message names
_UNPACK = "unpack the zip and give the folder"
_ENCRYPTED = 0x1


@dataclass(frozen=True)
class _SharedQuota(Quota):
    """One quota for all members, so that each may use only what the earlier ones left."""

    earlier: Counter[str] = field(default_factory=Counter)
    present: Counter[str] = field(default_factory=Counter)

    def check(self, **counts: int) -> None:
        for what, count in counts.items():
            self.present[what] = max(self.present[what], count)
        super().check(**{what: self.earlier[what] + count for what, count in counts.items()})

    def next_member(self) -> None:
        self.earlier.update(self.present)
        self.present.clear()


def curves(
    data: bytes,
    name: str,
    options: ReadOptions,
    read: Callable[[bytes, str, ReadOptions], list[Curve]],
) -> list[Curve]:
    """What `read` finds in each member. The first curve's warnings name the members left out."""
    quota = options.quota
    shared = _SharedQuota(quota.curves, quota.points, quota.advice) if quota else None
    walk = _Walk(quota)
    found: list[Curve] = []
    notes: list[str] = []
    points = 0
    for path, content in walk.files(data):
        try:
            if len(content) > MAX_LINES and kinds.of(content) == "text":
                survey_text(io.BytesIO(content))
            new = read(content, f"{name}/{path}", replace(options, quota=shared))
        except ReadError as error:
            if kinds.is_conditions(content):
                walk.others.append(path)
                notes.append(f"{path} was not used; unpack the zip, and give it as --conditions")
            else:
                walk.failures.append(f"{path}: {error}")
            new = []
        found += new
        points += sum(map(len, new))
        check(points, MAX_LINES, "points in a zip", _UNPACK)
        if shared:
            shared.next_member()
    if not found:
        held = f"only {_some(walk.others, ', ')}" if walk.others else "it is empty"
        raise ReadError(_some(walk.failures, "; ") or f"this zip holds no data files: {held}")
    notes[_LISTED:] = [f"left out {failure}" for failure in walk.failures[:_LISTED]]
    if rest := walk.failures[_LISTED:]:
        notes.append(f"left out {len(rest):,} more unreadable files; to see why, {_UNPACK}")
    if walk.others:
        notes.append(f"passed over what is no data file: {_some(walk.others, ', ')}")
    found[0].warnings += tuple(notes)
    return found


class _Walk:
    """Goes through a zip and the zips in it, within limits that they all share."""

    def __init__(self, quota: Quota | None) -> None:
        self.failures: list[str] = []
        self.others: list[str] = []
        self._quota = quota
        self._members = self._bytes = 0

    def files(self, data: bytes, folder: str = "", depth: int = 1) -> Iterator[tuple[str, bytes]]:
        """The path and content of each data file, in a folder's order."""
        with ZipFile(io.BytesIO(data)) as archive:
            for path, member in self._chosen(archive, folder):
                try:
                    content = _unpacked(archive, member)
                    is_zip = kinds.of(content) == "zip"
                    if is_zip and depth == MAX_DEPTH:
                        raise ReadError(f"zips nested more than {MAX_DEPTH} deep; {_UNPACK}")
                except ReadError as error:
                    self.failures.append(f"{path}: {error}")
                    continue
                if is_zip:
                    yield from self.files(content, f"{path}/", depth + 1)
                else:
                    yield path, content

    def _chosen(self, archive: ZipFile, folder: str) -> list[tuple[str, ZipInfo]]:
        """The data files, once their declared sizes have passed the limits."""
        members: dict[str, list[ZipInfo]] = {}  # a zip may hold a name twice
        for member in archive.infolist():
            parts = member.filename.replace("\\", "/").split("/")
            path = "/".join(part for part in parts if part not in ("", ".", ".."))
            if parts[-1] and path and not any(map(paths.is_hidden, path.split("/"))):
                members.setdefault(path, []).append(member)
        taken = paths.data_files(members)
        self.others += [folder + path for path in sorted(members.keys() - set(taken))]
        chosen = [(folder + path, member) for path in taken for member in members[path]]
        self._members += len(chosen)
        self._bytes += sum(x.file_size for _, x in chosen if x.file_size <= MAX_BYTES)
        check(self._members, MAX_MEMBERS, "files in a zip", _UNPACK)
        check(self._bytes, MAX_UNPACKED_BYTES, "bytes once unpacked", _UNPACK)
        if self._quota:
            self._quota.check(files_in_a_zip=self._members, bytes_of_zipped_files=self._bytes)
        return chosen


def _unpacked(archive: ZipFile, member: ZipInfo) -> bytes:
    check(member.file_size, MAX_BYTES, "bytes once unpacked")
    if member.flag_bits & _ENCRYPTED:
        raise ReadError(f"it needs a password; {_UNPACK}")
    if member.compress_type not in (ZIP_STORED, ZIP_DEFLATED):  # zipfile cannot bound the others
        raise ReadError(f"it is packed by another method than Deflate; {_UNPACK}")
    with kinds.refusing_damage("member", "make the zip again"), archive.open(member) as file:
        return file.read(member.file_size + 1)  # without a size, a false header could fill memory


def _some(items: list[str], separator: str) -> str:
    more = [f"and {len(items) - _LISTED:,} more"] if len(items) > _LISTED else []
    return separator.join(items[:_LISTED] + more)
