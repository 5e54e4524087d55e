"""The route that analyses a file without storing it."""

from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request
from starlette.exceptions import HTTPException

from ivstation.analysis.fitting import fit_many
from ivstation.analysis.methods import DEFAULT_METHOD
from ivstation.curve import Curve
from ivstation.formats.files import loading
from ivstation.formats.files.grid_limits import OverQuota, Quota
from ivstation.formats.files.loading import Conditions, Reading
from ivstation.web import views
from ivstation.web.admission import HeavyWork
from ivstation.web.bodies import MAX_UPLOAD_BYTES, Answer, read_body

MAX_CURVES = 200
MAX_POINTS = 200_000


def routes(heavy: HeavyWork) -> APIRouter:
    router = APIRouter()

    @router.post("/analyze")
    async def analyze(
        request: Request,
        reading: Annotated[Reading, Depends()],
        name: Annotated[str, Query(max_length=255)] = "upload",
        temperature: Annotated[str, Query(max_length=40)] = "",
        cells: Annotated[int | None, Query(ge=1, le=10**6)] = None,
        area: float | None = None,
        irradiance: float | None = None,
        method: str = "",
        compare: bool = False,
    ) -> Answer:
        given = loading.conditions(temperature or None, cells, area, irradiance)
        with heavy.place():
            data = await read_body(request, MAX_UPLOAD_BYTES)
            return await heavy.answer(
                lambda: _analyse(
                    _read(data, name, given, reading), method or DEFAULT_METHOD, compare
                )
            )

    return router


def _read(data: bytes, name: str, given: Conditions, reading: Reading) -> list[Curve]:
    advice = f"an upload takes {MAX_CURVES} curves and {MAX_POINTS} points; use `ivstation fit`"
    try:
        return loading.read_curves(
            data, name, given, reading, Quota(MAX_CURVES, MAX_POINTS, advice)
        )
    except OverQuota as error:
        raise HTTPException(413, f"{name}: {error}") from None


def _analyse(curves: list[Curve], method: str, compare: bool) -> dict[str, object]:
    compared = views.comparisons(curves) if compare else []
    shown = list(map(views.analysed_view, curves, fit_many(curves, method)))
    for view, results in zip(shown, compared):
        view["comparison"] = results
    return {"curves": shown}
