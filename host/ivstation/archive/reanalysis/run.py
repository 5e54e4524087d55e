"""Rerunning the analysis of a selection of curves. An interrupted run goes on where it stopped.

Worker processes take the batches in order, so that only a few are in memory at once.
"""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from ivstation.analysis.circuits import SINGLE_DIODE
from ivstation.analysis.fitting import fit_many
from ivstation.archive import Archive, ArchiveError, Recipe, Selection
from ivstation.archive.reanalysis.analyses import FittedCurves, analyse_series, fit_batch
from ivstation.archive.results import BATCH_CURVES, HOST_METHOD, Run
from ivstation.errors import IvstationError, UsageError

MAX_FAILURES_KEPT = 20
SLOW_BATCH_CURVES = 20  # other methods fit curve by curve, and some take a second for each
CIRCUIT_BATCH_CURVES = 4  # so that progress moves, and an interruption loses little

AHEAD_PER_WORKER = 2

T = TypeVar("T")


@dataclass
class Tally:
    """How far a reanalysis has come. `resumed` curves were done before an interruption."""

    total: int
    resumed: int
    fitted: int = 0
    failed: int = 0
    disputed: int = 0
    series_total: int = 0
    series: int = 0
    series_outdated: int = 0  # left as another version of the software analysed them
    failures: list[tuple[str, str]] = field(default_factory=list)  # the first few: id, reason


def reanalyse(
    archive: Archive,
    selection: Selection,
    recipe: Recipe,
    *,
    circuit: str | None = None,
    jobs: int = 1,
    restart: bool = False,
    redo_series: bool = False,
    show: Callable[[Tally], None] = lambda tally: None,
) -> Tally:
    """Add a fit to each selected curve.

    The standard recipe also analyses those of their series that need it, or with `redo_series`
    all of them. A series costs as much as several hundred fits.

    `circuit` replaces the recipe's. Its fits are stored beside the host's, which stays one diode.
    """
    recipe = recipe.with_circuit(circuit or recipe.settings.get("circuit", SINGLE_DIODE.name))
    fit_many([], recipe.method, **recipe.settings)  # refuses a wrong call before anything is stored
    if redo_series and not recipe.is_standard:
        raise UsageError("--redo-series takes no method or fit option; leave out one or the other")
    archive.require(selection.ids or ())
    archive.require_flag(selection.flag)
    run = archive.start_run(recipe, selection, restart)
    total = archive.remaining(Run(run.number, 0, run.last), selection)
    if not total:
        archive.finish_run(run)
        raise ArchiveError(f"no curve in {archive.path} matches; `ivstation list` shows them")
    left = archive.remaining(run, selection)
    tally = Tally(total, resumed=total - left)
    show(tally)
    size = _batch_curves(recipe)
    batches = _batches(archive, run, selection, size)
    with closing(fit_batches(archive.path, batches, recipe, min(jobs, left // size))) as fitted:
        for batch in fitted:
            run = archive.advance(run, recipe, batch.fits)
            tally.fitted += len(batch.fits)
            tally.failed += len(batch.failed)
            tally.disputed += len(batch.disputed)
            tally.failures = [*tally.failures, *batch.failed][:MAX_FAILURES_KEPT]
            show(tally)
    if recipe.is_standard:
        due = archive.series_to_redo(run, selection, redo_series)
        tally.series_total = len(due)
        for _ in analyse_all_series(archive.path, due, min(jobs, len(due) // 2)):
            tally.series += 1
            show(tally)
        tally.series_outdated = len(archive.outdated_series(selection))
    archive.finish_run(run)
    return tally


def _batch_curves(recipe: Recipe) -> int:
    if "circuit" in recipe.settings:
        return CIRCUIT_BATCH_CURVES
    return BATCH_CURVES if recipe.method == HOST_METHOD else SLOW_BATCH_CURVES


def _batches(archive: Archive, run: Run, selection: Selection, size: int) -> Iterator[list[int]]:
    after = run.reached
    while numbers := archive.next_batch(run, selection, after)[:size]:
        yield numbers
        after = numbers[-1]


def fit_batches(
    path: Path, batches: Iterable[list[int]], recipe: Recipe, jobs: int
) -> Generator[FittedCurves, None, None]:
    """Each batch's fits."""
    return _map(partial(_fit, path, recipe), batches, jobs)


def analyse_all_series(path: Path, ids: Iterable[str], jobs: int) -> Generator[None, None, None]:
    """Analyse and store each series, and yield once for each."""
    return _map(partial(_analyse, path), ids, jobs)


def _map(work: Callable[[Any], T], tasks: Iterable[Any], jobs: int) -> Generator[T, None, None]:
    if jobs <= 1:
        yield from map(work, tasks)
        return
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the workers already fill the cores
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _start_worker)
    waiting: deque[Future[T]] = deque()
    try:
        for task in tasks:
            waiting.append(pool.submit(work, task))
            if len(waiting) >= AHEAD_PER_WORKER * jobs:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    except BrokenExecutor as error:
        raise IvstationError(
            "a worker process died, perhaps for lack of memory; run this again with fewer --jobs"
        ) from error
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _analyse(path: Path, series_id: str) -> None:
    with Archive(path, create=False) as archive:
        analyse_series(archive, series_id)


def _fit(path: Path, recipe: Recipe, numbers: list[int]) -> FittedCurves:
    with Archive(path, readonly=True) as archive:
        return fit_batch(archive, numbers, recipe)


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
