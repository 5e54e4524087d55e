"""The one thread that writes to the archive. It commits in batches, then acknowledges."""

import logging
import queue
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

from ivstation.archive import (
    Archive,
    ArchiveError,
    BootStart,
    CalibrationCopy,
    CurveRecord,
    Rejected,
    Trace,
)

MAX_WAITING = 5000
MAX_BATCH = 500

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Delivery:
    """A curve, where it came from, and how to tell the station that it is safe."""

    record: CurveRecord
    source: str
    payload: bytes
    acknowledge: Callable[[], None]
    calibration: CalibrationCopy | None = None  # committed with the curve that carried it


Item = Delivery | BootStart | CalibrationCopy | Trace | Rejected


class Writer:
    """Whatever arrives during one commit forms the next batch, so load adds no disk flushes."""

    def __init__(self, archive: Archive) -> None:
        self.stored = 0
        self.problem: str | None = None  # why the latest commit failed
        self._archive = archive
        self._waiting: queue.Queue[Item | None] = queue.Queue(MAX_WAITING)
        self._thread = threading.Thread(target=self._run, name="archive writer", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._waiting.put(None)
        self._thread.join()

    def submit(self, item: Item) -> None:
        """Never blocks. A curve that finds no room is not acknowledged, so it comes again."""
        with suppress(queue.Full):
            self._waiting.put_nowait(item)

    def _run(self) -> None:
        while True:
            batch = [self._waiting.get()]
            while len(batch) < MAX_BATCH and not self._waiting.empty():
                batch.append(self._waiting.get())
            if items := [item for item in batch if item is not None]:
                self._commit(items)
            if len(items) < len(batch):
                return

    def _commit(self, items: list[Item]) -> None:
        try:
            with self._archive.transaction():
                outcomes = [self._store(item) for item in items]
        except ArchiveError as error:
            if str(error) != self.problem:
                log.error("%s; stations keep their curves until this is put right", error)
            self.problem = str(error)
            return
        except Exception:
            if len(items) == 1:
                log.exception("could not store a message")
            else:  # keep the others from sharing the fate of the one at fault
                for item in items:
                    self._commit([item])
            return
        self.problem = None
        for item, outcome in zip(items, outcomes):
            if isinstance(item, Delivery) and outcome != "conflict":
                self._confirm(item, new=outcome == "new")

    def _store(self, item: Item) -> str | None:
        if isinstance(item, Trace):
            self._archive.add_trace(item)
        elif isinstance(item, BootStart):
            self._archive.add_boot(item)
        elif isinstance(item, CalibrationCopy):
            self._archive.add_calibration(item)
        elif isinstance(item, Rejected):
            if self._archive.add_rejected(item):
                log.warning("%s: set a message aside: %.200s", item.source, item.reason)
        else:
            if item.calibration:
                self._archive.add_calibration(item.calibration)
            outcome = self._archive.add_curve(item.record)
            if outcome == "conflict":
                reason = f"the id {item.record.id!r} belongs to a curve with other points"
                self._store(Rejected(item.source, reason, item.payload))
            return outcome
        return None

    def _confirm(self, delivery: Delivery, new: bool) -> None:
        record = delivery.record
        if new:
            self.stored += 1
            log.info("%s: archived %s (%d points)", record.station, record.id, record.points)
        try:
            delivery.acknowledge()
        except Exception:  # the station will send the curve again
            log.exception("could not acknowledge %s", record.id)
