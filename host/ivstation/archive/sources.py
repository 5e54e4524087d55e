"""Selecting curves for an analysis, from files and from an archive."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ivstation.archive import Archive
from ivstation.archive.selection import sample_key
from ivstation.curve import Curve, Entry, sample_names
from ivstation.errors import ReadError, UsageError
from ivstation.formats.files.loading import AUTOMATIC, Conditions, Reading, Track, read_files, under


@dataclass(frozen=True)
class Sources:
    """Files, folders or wildcards, and the curves of the archive `db` that match every filter.

    `given` overrides the curves' own conditions. `reading` applies to the files.
    """

    files: Sequence[Path] = ()
    db: Path | None = None
    ids: Sequence[str] | None = None
    series: str | None = None
    station: str | None = None
    sample: str | None = None
    given: Conditions = field(default_factory=Conditions)
    reading: Reading = AUTOMATIC

    def load(self, *, track: Track = iter) -> list[Entry]:
        """The files' curves, with each unreadable file in its place, and then the archive's."""
        self._check()
        entries = read_files(self.files, self.given, self.reading, track=track)
        if self.db is not None:
            entries += [under(curve, self.given) for curve in self._archived(self.db)]
        return entries

    def _check(self) -> None:
        narrowed = self.ids or self.series or self.station or self.sample is not None
        if self.db is None and narrowed:
            raise UsageError(
                "--curve, --series, --station and --sample select from an archive; add --db PATH"
            )
        if self.db is None and not self.files:
            raise UsageError("no curves; name one or more files, or an archive with --db PATH")
        if not self.files and (chosen := self.reading.chosen()):
            option = "--" + next(iter(chosen)).replace("_", "-")
            raise UsageError(
                f"{option} applies to files only; correct an import with `import --replace`"
            )

    def _archived(self, db: Path) -> list[Curve]:
        with Archive(db, readonly=True) as archive:
            if curves := archive.curves(self.ids or None, self.station, self.series, self.sample):
                return curves
            samples = [sample["name"] for sample in archive.samples()]
            _, excluded = archive.search(
                None, self.station, self.sample, self.series, excluded=True
            )
            if excluded and not self.ids:
                raise ReadError(
                    f"every matching curve in {db} is excluded; `ivstation list --excluded`"
                    " shows them, and `ivstation edit --include` restores them"
                )
        if self.sample is not None and sample_key(self.sample) not in map(sample_key, samples):
            names = sample_names(samples)
            raise ReadError(f"{db} has no curve of sample {self.sample!r}; its samples: {names}")
        raise ReadError(f"no curve in {db} matches; see what it holds with 'ivstation list'")
