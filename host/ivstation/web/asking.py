"""The routes of the questions. A GET asks about archived curves, and a POST about its files."""

import base64
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Annotated, Any, ClassVar, Literal, Protocol

from fastapi import APIRouter, Depends, Query, Request, Response
from starlette.exceptions import HTTPException

from ivstation.analysis.pv.catalogue import search_modules
from ivstation.archive import Archive
from ivstation.curve import Curve
from ivstation.errors import FitError, UsageError
from ivstation.formats.files.figure_tables import sources_in
from ivstation.formats.files.loading import read_curves
from ivstation.web import runs
from ivstation.web.admission import HeavyWork
from ivstation.web.bodies import Answer, attachment, read_body
from ivstation.web.curves import Db
from ivstation.web.questions import (
    Cell,
    HealthQuestion,
    Plot,
    Reply,
    ReportQuestion,
    TableQuestion,
    Text,
    TrendQuestion,
    warning,
)
from ivstation.web.uploads import MAX_BUNDLE_BYTES, MAX_BUNDLE_POINTS, read_bundle

MAX_SUGGESTIONS = 20
PAGE_DPI = 150
FIGURE_FORMATS = ("png", "svg", "pdf")


class Question(Protocol):
    """A dataclass whose fields are the parameters of its route."""

    MAX_CURVES: ClassVar[int]

    def reply(self, sources: Sequence[Any], /) -> Reply: ...


QUESTIONS: Mapping[str, type[Question]] = {
    "table": TableQuestion,
    "trend": TrendQuestion,
    "health": HealthQuestion,
    "report": ReportQuestion,
}


@dataclass(frozen=True)
class Archived:
    """The curves with these ids that match the filters of `GET /curves`, or the log of a run."""

    id: Annotated[list[str] | None, Query()] = None
    text: str = ""
    station: str = ""
    sample: str = ""
    series: str = ""
    calibration: str = ""
    flag: str = ""
    run: str = ""

    def curves(self, db: Db, max_curves: int) -> tuple[list[Curve], list[Cell]]:
        """The curves, and a warning if some no longer count. Too many are refused unread."""
        filters = (self.text, self.station, self.sample, self.series, self.calibration, self.flag)
        text, station, sample, series, calibration, flag = (each or None for each in filters)
        with Archive(db, readonly=True) as archive:
            for curve_id in self.id or ():
                if curve_id not in archive:
                    raise HTTPException(404, f"there is no curve {curve_id!r} in the archive")
            rows, total = archive.search(
                *(text, station, sample, series, calibration, flag),
                limit=max_curves,
                ids=self.id,
            )
            if not rows:
                raise HTTPException(404, "no curve of the archive matches; widen the search")
            _check_size(total, sum(row["points"] for row in rows), max_curves)
            curves = archive.curves(ids=[row["id"] for row in rows])
        retired = sum(row["excluded"] or row["replaced"] for row in rows)
        note = f"excluded or replaced curves count here, since they were ticked: {retired}"
        return curves, [warning(note)] if retired else []


@dataclass(frozen=True)
class Wanted:
    """The form of the answer. `figure` names the plot, if the format is a plot's."""

    format: Literal["json", "view", "csv", "xlsx", "html", "png", "svg", "pdf"] = "json"
    figure: str = ""

    def response(self, name: str, reply: Reply, count: int) -> Response:
        if self.format == "json":
            return Answer(reply.record)
        if self.format == "view":
            return Answer({"count": count, **_view(reply)})
        if self.format in reply.files:
            return attachment(reply.files[self.format](), name, self.format)
        if self.format not in FIGURE_FORMATS or not reply.plots:
            forms = ", ".join(["json", *reply.files, *(FIGURE_FORMATS if reply.plots else ())])
            raise UsageError(f"this {name} comes as {forms}, not as {self.format}")
        figure = self.figure or next(iter(reply.plots))
        if figure not in reply.plots:
            raise UsageError(
                f"this {name} has the figures {', '.join(reply.plots)}, not {figure!r}"
            )
        from ivstation.formats.plots.canvas import to_bytes

        return attachment(to_bytes(reply.plots[figure].draw(), self.format), figure, self.format)


def routes(db: Db, heavy: HeavyWork) -> APIRouter:
    router = APIRouter()

    @router.get("/modules")
    def modules(text: Text = "") -> Answer:
        return Answer({"modules": search_modules(text, MAX_SUGGESTIONS)})

    for name, kind in QUESTIONS.items():
        router.get(f"/{name}")(_of_archive(name, kind, db, heavy))
        router.post(f"/{name}")(_of_files(name, kind, heavy))
    return router


def _of_archive(name: str, kind: type[Question], db: Db, heavy: HeavyWork) -> Callable[..., Any]:
    async def route(
        question: Annotated[Question, Depends(kind)],
        archived: Annotated[Archived, Depends()],
        wanted: Annotated[Wanted, Depends()],
    ) -> Response:
        def job() -> Response:
            if archived.run:
                if kind is not TrendQuestion or archived != Archived(run=archived.run):
                    raise UsageError("a run's log gives only a trend, and takes no other selection")
                return wanted.response(name, question.reply([runs.load_log(db, archived.run)]), 1)
            curves, notices = archived.curves(db, kind.MAX_CURVES)
            reply = question.reply(curves)
            reply = replace(reply, notices=[*notices, *reply.notices])
            return wanted.response(name, reply, len(curves))

        with heavy.place():
            return await heavy.run(job)

    return route


def _of_files(name: str, kind: type[Question], heavy: HeavyWork) -> Callable[..., Any]:
    async def route(
        request: Request,
        question: Annotated[Question, Depends(kind)],
        wanted: Annotated[Wanted, Depends()],
    ) -> Response:
        def job(data: bytes) -> Response:
            entries = read_bundle(data, sources_in if kind is TrendQuestion else read_curves)
            _check_size(len(entries), 0, kind.MAX_CURVES)  # the reader has counted the points
            return wanted.response(name, question.reply(entries), len(entries))

        with heavy.place():
            data = await read_body(request, MAX_BUNDLE_BYTES)
            return await heavy.run(lambda: job(data))

    return route


def _check_size(curves: int, points: int, max_curves: int) -> None:
    if curves > max_curves:
        problem = f"{curves} curves are chosen, and this takes {max_curves}"
    elif points > MAX_BUNDLE_POINTS:
        problem = f"the curves have {points} points, and this takes {MAX_BUNDLE_POINTS}"
    else:
        return
    raise HTTPException(413, f"{problem} at most; choose fewer, or use the command line")


def _view(reply: Reply) -> dict[str, object]:
    """All that a page shows. A report comes along, as a browser opens a tab only at a click."""
    return {
        "notices": reply.notices,
        "grids": [asdict(grid) for grid in reply.grids],
        "remarks": reply.remarks,
        "figures": [{"name": name, **_image(plot)} for name, plot in reply.plots.items()],
        "formats": [*reply.files],
        "html": reply.files["html"]().decode() if "html" in reply.files else None,
    }


def _image(plot: Plot) -> dict[str, object]:
    """The plot as a PNG, or why there is none. The numbers stand without it."""
    from ivstation.formats.plots.canvas import to_bytes

    try:
        figure = plot.draw()
    except (FitError, UsageError) as error:
        return {"title": plot.title, "error": str(error)}
    png = base64.b64encode(to_bytes(figure, "png", PAGE_DPI)).decode()
    return {"title": plot.title, "png": png, "width_in": figure.get_figwidth()}
