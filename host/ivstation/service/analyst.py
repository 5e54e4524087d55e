"""Keeps the archive analysed. The work runs in a process of its own, so ingest never waits for it.

What is still to do is read from the archive, so nothing is forgotten over a restart.
"""

import json
import logging
import os
import subprocess
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Self

from ivstation.archive import Archive, ArchiveError
from ivstation.archive.records import job_id

POLL_S = 0.25
RETRY_S = 5.0
QUIET_S = 1800.0  # a series cut short with no word from its station is analysed after this

log = logging.getLogger(__name__)


class Analyst:
    """Fits new curves and analyses finished series, inside a `with` block."""

    def __init__(
        self, db: str | os.PathLike[str], stations: Callable[[], list[dict[str, Any]]] = list
    ) -> None:
        self.problem: str | None = None  # why the latest step failed
        self._db = os.path.abspath(db)
        self._stations = stations
        self._failures: Counter[str] = Counter()  # of each series that is still due
        self._worker: subprocess.Popen[str] | None = None
        self._starting = threading.Lock()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="analyst", daemon=True)

    def __enter__(self) -> Self:
        self._archive = Archive(self._db, readonly=True)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        with self._starting:
            self._stopping.set()
            if worker := self._worker:
                worker.kill()  # its writes are transactions, and the next start redoes the rest
        self._thread.join()
        self._end_worker()
        self._archive.close()

    def _run(self) -> None:
        pause_s = POLL_S
        while not self._stopping.wait(pause_s):
            try:
                pause_s = 0 if self._step() else POLL_S
                self.problem = None
            except Exception as error:
                if str(error) != self.problem and not self._stopping.is_set():
                    log.error("analysis is held up and will be tried again: %s", error)
                self.problem, pause_s = str(error), RETRY_S

    def _step(self) -> bool:
        """One batch of curves, then one series, so that neither starves. False if idle."""
        if numbers := self._archive.unfitted():
            self._ask({"curves": numbers})
        if due := self._archive.series_due(self._ended(), time.time() - QUIET_S):
            # One that keeps ending the worker must not hold up those behind it.
            series = min(due, key=self._failures.__getitem__)
            self._failures[series] += 1
            self._ask({"series": series})
            del self._failures[series]
        return bool(numbers or due)

    def _ended(self) -> list[str]:
        """The jobs that their stations report as over, with every curve delivered."""
        statuses = [station["status"] or {} for station in self._stations()]
        return [
            job
            for status in statuses
            if (job := job_id(status)) and status["job"].get("outcome") and not status.get("outbox")
        ]

    def _ask(self, task: dict[str, Any]) -> None:
        with self._starting:
            if self._stopping.is_set():
                return
            worker = self._worker = self._worker or _start_worker(self._db)
        assert worker.stdin and worker.stdout
        try:
            print(json.dumps(task), file=worker.stdin, flush=True)
            answer = json.loads(worker.stdout.readline())
        except (OSError, ValueError):
            self._end_worker()
            raise ChildProcessError(f"its process ended with status {worker.returncode}") from None
        if answer["error"]:
            raise ArchiveError(answer["error"])
        for level, text in answer["log"]:
            log.log(level, "%.300s", text)

    def _end_worker(self) -> None:
        worker, self._worker = self._worker, None
        if worker:
            worker.kill()
            with suppress(OSError, ValueError):
                worker.communicate()
            worker.wait()


def _start_worker(db: str) -> "subprocess.Popen[str]":
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "ivstation.reanalysis.background", db],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
        start_new_session=True,  # out of Ctrl-C's reach; it ends when its input closes
    )
