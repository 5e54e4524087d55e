"""The routes that read stability runs from the archive."""

from dataclasses import asdict
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response
from starlette.exceptions import HTTPException

from ivstation.analysis.stability import StabilityLog, StabilityRun
from ivstation.archive import Archive
from ivstation.formats.export import logs
from ivstation.stations.faults import explain, in_words
from ivstation.web.admission import HeavyWork
from ivstation.web.bodies import Answer, attachment
from ivstation.web.curves import Db


def routes(db: Db, heavy: HeavyWork) -> APIRouter:
    router = APIRouter()

    @router.get("/runs")
    def runs(station: str = "", sample: str = "") -> Answer:
        with Archive(db, readonly=True) as archive:
            found = archive.stability_runs(station or None, sample or None)
        return Answer({"runs": [_run_view(run) for run in found]})

    @router.get("/runs/{run_id}")
    def one_run(run_id: str, rows: Annotated[int, Query(ge=20, le=20_000)] = 2000) -> Answer:
        whole = load_log(db, run_id)
        shown = whole.thinned(rows)
        columns = logs.log_columns(shown)
        columns["row_flags"] = columns.pop("flags")  # in an answer, `flags` is a list of codes
        return Answer({**_run_view(whole.run), "log": columns, "thinned": shown is not whole})

    @router.get("/runs/{run_id}/download")
    async def download(run_id: str, format: Literal["csv", "json", "xlsx"] = "csv") -> Response:
        with heavy.place():
            data = await heavy.run(lambda: logs.LOG_AS[format](load_log(db, run_id)))
        return attachment(data, f"run-{run_id}", format)

    return router


def load_log(db: Db, run_id: str) -> StabilityLog:
    with Archive(db, readonly=True) as archive:
        if archive.stability_run(run_id) is None:
            raise HTTPException(404, f"there is no run {run_id!r}; /runs lists the ids")
        return archive.stability_log(run_id)


def _run_view(run: StabilityRun) -> dict[str, object]:
    return {**asdict(run), "warnings": run.warnings, "error_text": in_words(explain, run.error)}
