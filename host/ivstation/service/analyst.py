"""Keeps the archive analysed. The work runs in other processes, so ingest never waits for it.

What is still to do is read from the archive, so nothing is forgotten over a restart.
"""

import json
import logging
import os
import subprocess
import sys
import threading
import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Self

from ivstation.archive import Archive, ArchiveError
from ivstation.archive.location import Files
from ivstation.archive.records import job_id
from ivstation.archive.results import SEARCH, FitOfRevision
from ivstation.archive.rows import JsonObject
from ivstation.service.stations import ListedStation
from ivstation.stations.client import job_of

POLL_S = 0.25
RETRY_S = 5.0
QUIET_S = 1800.0  # a series cut short with no word from its station is analysed after this
BEHIND_CURVES = 100  # fewer are left to gather for POLL_S: a fit costs far less in a batch
CURVES_TIMEOUT_S = 120.0  # a full batch takes about a second
SERIES_TIMEOUT_S = 600.0
SEARCH_TIMEOUT_S = 600.0  # a search gets only the time that all other work leaves over
IDLE_S = 60.0  # without a search, after which its process ends to free the memory
LOWEST_PRIORITY = 19
TRIES = 3
GIVEN_UP = f"its analysis crashed or hung {TRIES} times; `ivstation reanalyze` can try again"
SEARCH_GIVEN_UP = (
    f"the search crashed or hung {TRIES} times; `ivstation reanalyze --circuit best` can try again"
)

log = logging.getLogger(__name__)


class _Supervisor(ABC):
    """A thread that hands tasks to a worker process, and replaces one that crashes or hangs."""

    _work: str  # what the log calls it
    _given_up: str  # the reason that is stored after a task's last try

    def __init__(self, db: str | os.PathLike[str]) -> None:
        self.problem: str | None = None  # why the latest step failed
        self._db = str(Path(db).absolute())
        self._failures: Counter[int | str] = Counter()  # crashes on a lone curve or a series
        self._files = Files.at(self._db)  # those that the latest step read
        self._worker_ready = False
        self._worker: subprocess.Popen[str] | None = None
        self._starting = threading.Lock()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name=self._work, daemon=True)

    def __enter__(self) -> Self:
        Archive(self._db, readonly=True).close()
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        with self._starting:
            self._stopping.set()
            if worker := self._worker:
                worker.kill()  # its writes are transactions, and the next start redoes the rest
        self._thread.join()
        self._end_worker()

    def _run(self) -> None:
        pause_s = POLL_S
        while not self._stopping.wait(pause_s):
            try:
                pause_s = 0 if self._step() else POLL_S
                self.problem = None
            except Exception as error:
                if str(error) != self.problem and not self._stopping.is_set():
                    log.error("%s is held up and will be tried again: %s", self._work, error)
                self.problem, pause_s = str(error), RETRY_S

    @abstractmethod
    def _step(self) -> bool:
        """Do some of what is due. True if more is waiting."""

    def _start(self) -> "subprocess.Popen[str]":
        return _start_worker(self._db)

    def _attempt(self, key: int | str, task: JsonObject) -> JsonObject | None:
        """Ask for one curve or series, or for a record of its failure after its last try."""
        if self._failures[key] >= TRIES:
            task = task | {"give_up": self._given_up}
        try:
            answer = self._ask(task)
        except ChildProcessError:
            if self._worker_ready:  # one that cannot even start says nothing about the task
                self._failures[key] += 1
            raise
        del self._failures[key]
        return answer

    def _ask(self, task: JsonObject) -> JsonObject | None:
        """The worker's answer, or None if the service is stopping."""
        with self._starting:
            if self._stopping.is_set():
                return None
            if not self._worker:
                self._worker, self._worker_ready = self._start(), False
            worker = self._worker
        assert worker.stdin and worker.stdout
        timeout_s = _timeout_s(task)
        watchdog = threading.Timer(timeout_s, worker.kill)
        watchdog.start()
        try:
            self._worker_ready = self._worker_ready or bool(worker.stdout.readline())
            print(json.dumps(task | {"files": self._files}), file=worker.stdin, flush=True)
            answer: JsonObject = json.loads(worker.stdout.readline())
        except (OSError, ValueError):
            self._end_worker()
            ended = f"ended with status {worker.returncode}"
            why = f"gave no answer in {timeout_s:g} s" if watchdog.finished.is_set() else ended
            raise ChildProcessError(f"its process {why}") from None
        finally:
            watchdog.cancel()
        if answer["error"]:
            raise ArchiveError(answer["error"])
        for level, text in answer["log"]:
            log.log(level, "%.300s", text)
        return answer

    def _end_worker(self) -> None:
        worker, self._worker = self._worker, None
        if worker:
            worker.kill()
            with suppress(OSError, ValueError):
                worker.communicate()
            worker.wait()


class Analyst(_Supervisor):
    """Fits new curves and analyses finished series, inside a `with` block."""

    _work, _given_up = "analysis", GIVEN_UP

    def __init__(
        self, db: str | os.PathLike[str], stations: Callable[[], list[ListedStation]] = list
    ) -> None:
        super().__init__(db)
        self._stations = stations
        self._turns: Counter[str] = Counter()  # of each series that is still due
        self._suspects: set[int] = set()  # the curves of a batch that ended the worker

    def _step(self) -> bool:
        """One batch of curves, then one series, so that neither starves. True if behind."""
        # A connection that stayed open would outlive an archive that is moved or replaced.
        with Archive(self._db, readonly=True) as archive:
            self._files = archive.file.files
            numbers = archive.unfitted()
            due = archive.series_due(self._ended(), time.time() - QUIET_S)
        if numbers:
            self._fit(numbers)
        if due:
            # One that keeps failing must not hold up those behind it.
            series = min(due, key=self._turns.__getitem__)
            self._turns[series] += 1
            self._attempt(series, {"series": series})
            del self._turns[series]
        return len(numbers) >= BEHIND_CURVES or bool(due or self._suspects)

    def _fit(self, numbers: list[int]) -> None:
        """After a batch has ended the worker, halve it until the curve at fault is alone."""
        self._suspects.intersection_update(numbers)
        if self._suspects:
            numbers = sorted(self._suspects)[: max(len(self._suspects) // 2, 1)]
        try:
            if len(numbers) == 1:
                self._attempt(numbers[0], {"curves": numbers})
            else:
                self._ask({"curves": numbers})
        except ChildProcessError:
            self._suspects = set(numbers)
            raise
        self._suspects.difference_update(numbers)

    def _ended(self) -> list[str]:
        """The jobs that their stations report as over, with every curve delivered."""
        statuses = [status for station in self._stations() if (status := station["status"])]
        return [
            job
            for status in statuses
            if (job := job_id(status))
            and job_of(status).get("outcome")
            and not status.get("outbox")
        ]


class CircuitFinder(_Supervisor):
    """Stores the `best` circuit of each curve that one diode misses, inside a `with` block.

    A search costs as much as hundreds of fits, so it has its own process at the lowest priority.
    The newest curve goes first, so that what was just measured does not wait behind a backlog.
    """

    _work, _given_up = "the search for circuits", SEARCH_GIVEN_UP
    _busy_s = 0.0  # when the latest search ended, by the monotonic clock

    def _step(self) -> bool:
        with Archive(self._db, readonly=True) as archive:
            self._files = archive.file.files
            number = archive.next_search()
        if number is None:
            if time.monotonic() - self._busy_s > IDLE_S:
                self._end_worker()
            return False
        answer = self._attempt(number, {"search": number})
        self._busy_s = time.monotonic()
        if answer:
            with Archive(self._db, create=False) as archive:
                if archive.file.files == self._files:  # or else the number means another curve
                    archive.add_fits(SEARCH, [FitOfRevision.of(*fit) for fit in answer["fits"]])
        return True

    def _start(self) -> "subprocess.Popen[str]":
        worker = super()._start()
        if sys.platform != "win32":
            with suppress(OSError):
                os.setpriority(os.PRIO_PROCESS, worker.pid, LOWEST_PRIORITY)
        return worker


def _timeout_s(task: JsonObject) -> float:
    if "search" in task:
        return SEARCH_TIMEOUT_S
    return SERIES_TIMEOUT_S if "series" in task else CURVES_TIMEOUT_S


def _start_worker(db: str) -> "subprocess.Popen[str]":
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "ivstation.archive.reanalysis.background", db],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
        # Out of Ctrl-C's reach; it ends when its input closes. A session of its own would undo
        # its low priority, as Linux may share the processor evenly between sessions.
        process_group=0,
    )
