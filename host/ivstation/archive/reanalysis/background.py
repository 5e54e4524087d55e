"""The service's analysis process: a task a line on standard input, an answer a line on output."""

import json
import logging
import os
import sys
from typing import NotRequired, TypedDict

from ivstation.archive import Archive, ArchiveError, Recipe
from ivstation.archive.location import Files
from ivstation.archive.reanalysis.analyses import analyse_series, fail_curve, fail_series, fit_batch
from ivstation.archive.results import SEARCH, revision_of

NICENESS = 5  # ingest comes first on a busy machine

LogLines = list[tuple[int, str]]


class _Task(TypedDict, total=False):
    """What to analyse, or to record as failed for the reason `give_up`."""

    series: str
    curves: list[int]
    search: int  # a curve whose circuit is to be found
    give_up: str


class _Answer(TypedDict):
    error: str | None
    log: LogLines
    fits: NotRequired[list[tuple[int, str, str, int | None]]]  # of a search, with their revisions


def main(db: str) -> None:
    """Work until the service closes the pipe or dies."""
    if hasattr(os, "nice"):
        os.nice(NICENESS)
    print("ready", flush=True)
    for line in sys.stdin:
        answer: _Answer = {"error": None, "log": []}
        try:
            task = json.loads(line)
            if Files(*task["files"]) != Files.at(db):  # its numbers would mean other curves
                raise ArchiveError(f"{db} was moved, deleted or replaced")
            if "search" in task:
                answer = _search(db, task)
            else:
                answer["log"] = _do(db, task)
        except (ArchiveError, ImportError) as error:  # no fault of the task
            answer["error"] = str(error)
        print(json.dumps(answer), flush=True)


def _search(db: str, task: _Task) -> _Answer:
    """It only reads: at the lowest priority, it could hold the write lock for long."""
    with Archive(db, readonly=True) as archive:
        if "give_up" in task:
            batch = fail_curve(archive, task["search"], task["give_up"], SEARCH)
        else:
            batch = fit_batch(archive, [task["search"]], SEARCH)
    level = logging.ERROR if "give_up" in task else logging.INFO
    lines = [(level, f"no circuit for {name}: {reason}") for name, reason in batch.failed]
    return {"error": None, "log": lines, "fits": [(*fit, revision_of(fit)) for fit in batch.fits]}


def _do(db: str, task: _Task) -> LogLines:
    with Archive(db, create=False) as archive:
        if "give_up" in task:
            return _give_up(archive, task)
        if "series" in task:
            return _series(archive, task["series"])
        return _curves(archive, task["curves"])


def _give_up(archive: Archive, task: _Task) -> LogLines:
    reason = task["give_up"]
    if "series" in task:
        fail_series(archive, task["series"], reason)
        return [(logging.ERROR, f"series {task['series']}: {reason}")]
    batch = fail_curve(archive, task["curves"][0], reason)
    archive.add_fits(Recipe(), batch.fits)
    return [(logging.ERROR, f"no fit of {name}: {reason}") for name, _ in batch.failed]


def _curves(archive: Archive, numbers: list[int]) -> LogLines:
    batch = fit_batch(archive, numbers, Recipe())
    archive.add_fits(Recipe(), batch.fits)
    lines = [(logging.INFO, f"no fit of {name}: {reason}") for name, reason in batch.failed]
    return lines + [
        (logging.WARNING, f"{station}: its fit of {name} disagrees with the host's")
        for station, name in batch.disputed
    ]


def _series(archive: Archive, series_id: str) -> LogLines:
    result = analyse_series(archive, series_id)
    gap = result["band_gap"]
    if result["error"] or not gap["ok"]:
        return [(logging.INFO, f"series {series_id}: {result['error'] or gap['error']}")]
    flags = f" ({', '.join(gap['flags'])})" if gap["flags"] else ""
    return [(logging.INFO, f"series {series_id}: E_G = {gap['e_g_eV']:.3f} eV at XTI = 0{flags}")]


if __name__ == "__main__":
    try:
        main(sys.argv[1])
    except BrokenPipeError:
        os._exit(0)  # a normal exit would flush the dead pipe again
