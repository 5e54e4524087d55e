"""The routes, the page's files and the errors, put together behind the guard."""

import os
from importlib.resources import files
from pathlib import Path

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.responses import FileResponse, Response
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp, Scope

from ivstation.archive import ArchiveError
from ivstation.archive.edits import NoSuchCurve
from ivstation.errors import FitError, IvstationError, ReadError, UsageError
from ivstation.stations.client import NoAnswer, StationError
from ivstation.web import asking, curves, edits, runs, session, stations, uploads
from ivstation.web.admission import Admission, HeavyWork
from ivstation.web.bodies import Answer, error_response
from ivstation.web.guard import API, Guard
from ivstation.web.login import Login

STATIC = Path(__file__).parent / "static"
MEDIA_TYPES = {
    ".css": "text/css; charset=utf-8",
    ".html": "text/html; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".svg": "image/svg+xml",
}
STATUS = (  # the first match counts
    (UsageError, 400),
    (NoSuchCurve, 404),
    (ReadError, 422),
    (FitError, 422),
    (NoAnswer, 504),
    (StationError, 409),
    (ArchiveError, 503),
    (IvstationError, 503),
)


class _PageFiles(StaticFiles):
    """Files with fixed types. Python takes its guess from the Windows registry, which may say
    that a script is plain text, and a browser then refuses to run it.
    """

    def file_response(
        self,
        full_path: str | os.PathLike[str],
        stat_result: os.stat_result,
        scope: Scope,
        status_code: int = 200,
    ) -> Response:
        response = super().file_response(full_path, stat_result, scope, status_code)
        suffix = Path(full_path).suffix
        response.headers["Content-Type"] = MEDIA_TYPES.get(suffix, "application/octet-stream")
        return response


def create_app(lab: stations.Lab, db: str | os.PathLike[str], login: Login) -> ASGIApp:
    # FastAPI's own documentation pages load their scripts from a CDN.
    app = FastAPI(docs_url=None, redoc_url=None, openapi_url=None, redirect_slashes=False)
    heavy = HeavyWork()
    for router in (
        session.routes(login),
        stations.routes(lab),
        curves.routes(db, heavy),
        edits.routes(db),
        runs.routes(db, heavy),
        asking.routes(db, heavy),
        uploads.routes(heavy),
        uploads.import_routes(db, heavy),
    ):
        app.include_router(router, prefix=API)
    for kind in (HTTPException, RequestValidationError, IvstationError, Exception):
        app.add_exception_handler(kind, _explain)

    plotly = files("plotly") / "package_data" / "plotly.min.js"

    @app.get("/static/plotly.min.js")
    async def plotly_js() -> FileResponse:
        return FileResponse(str(plotly), media_type="text/javascript")

    static = _PageFiles(directory=STATIC, html=True, check_dir=False)
    app.mount("/static", static)
    app.mount("/", static)
    return Guard(Admission(app), login)


async def _explain(_: Request, error: Exception) -> Answer:
    if isinstance(error, HTTPException):
        return error_response(error.status_code, error.detail)
    if isinstance(error, RequestValidationError):
        causes = (f"{item['loc'][-1]}: {item['msg']}" for item in error.errors())
        return error_response(400, "; ".join(causes))
    for kind, status in STATUS:
        if isinstance(error, kind):
            return error_response(status, str(error))
    return error_response(500, "the service failed at this request; its log has the details")
