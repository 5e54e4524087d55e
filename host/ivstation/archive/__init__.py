"""The SQLite archive of measured curves."""

from ivstation.archive.records import BootStart, CalibrationCopy, CurveRecord, Rejected, Trace
from ivstation.archive.schema import ArchiveError
from ivstation.archive.store import Archive

__all__ = [
    "Archive",
    "ArchiveError",
    "BootStart",
    "CalibrationCopy",
    "CurveRecord",
    "Rejected",
    "Trace",
]
