"""The routes that read the archive. Each request opens it anew, so none waits for another."""

import os
from collections.abc import Mapping
from typing import Annotated, Literal, TypedDict
from urllib.parse import quote

from fastapi import APIRouter, Query, Response
from starlette.exceptions import HTTPException

from ivcore import __version__
from ivstation.analysis.circuits import SINGLE_DIODE
from ivstation.analysis.fitting import fit
from ivstation.analysis.station_fit import station_result
from ivstation.analysis.view import stored_fit
from ivstation.archive import Archive
from ivstation.archive.reanalysis.analyses import (
    SERIES_XTI,
    checked_against_station,
    series_band_gap,
)
from ivstation.archive.results import MISMATCH_FLAG
from ivstation.archive.rows import CurveAnalysis
from ivstation.curve import Curve
from ivstation.formats.export.tables import curves_as_csv
from ivstation.result import FitResult
from ivstation.web import views
from ivstation.web.admission import HeavyWork
from ivstation.web.bodies import Answer, attachment

MAX_PAGE = 1000
PREVIEW_BYTES = 200
LONG_CURVE_POINTS = 10_000
SUMMARY_KEYS = ("station", "series", "sample", "notes", "calibration", "time_s", "received_s")
STANDING_KEYS = ("revision", "edited", "excluded", "replaced")
EXCLUDED = {"hide": False, "show": None, "only": True}  # as `Archive.search` takes it

Db = str | os.PathLike[str]


class _Rejected(TypedDict):
    """A message that the archive could not take."""

    source: str
    reason: str
    bytes: int
    preview: str


def routes(db: Db, heavy: HeavyWork) -> APIRouter:
    router = APIRouter()

    @router.get("/curves")
    def search(
        text: str = "",
        station: str = "",
        sample: str = "",
        series: str = "",
        calibration: str = "",
        flag: str = "",
        limit: Annotated[int, Query(ge=1, le=MAX_PAGE)] = 50,
        offset: Annotated[int, Query(ge=0, le=2**53)] = 0,
        circuit: str = "",
        excluded: Literal["hide", "show", "only"] = "hide",
    ) -> Answer:
        with Archive(db, readonly=True) as archive:
            rows, total = archive.search(
                text=text or None,
                station=station or None,
                sample=sample or None,
                series=series or None,
                calibration=calibration or None,
                flag=flag or None,
                limit=limit,
                offset=offset,
                circuit=circuit or None,
                excluded=EXCLUDED[excluded],
            )
        return Answer({"curves": rows, "total": total, "limit": limit, "offset": offset})

    @router.get("/curves/{curve_id:path}/download")
    def download(curve_id: str) -> Response:
        return attachment(curves_as_csv([_load(db, curve_id)]), curve_id, "csv")

    @router.get("/curves/{curve_id:path}/original")
    def original(curve_id: str) -> Response:
        with Archive(db, readonly=True) as archive:
            file = archive.original(curve_id)
        if file is None:
            raise HTTPException(404, f"no imported file has a curve {curve_id!r}")
        headers = {"Content-Disposition": f"attachment; filename*=UTF-8''{quote(file.name)}"}
        return Response(file.data, media_type="application/octet-stream", headers=headers)

    @router.get("/curves/{curve_id:path}/compare")
    async def compare(curve_id: str) -> Answer:
        with heavy.place():
            return await heavy.answer(
                lambda: {"results": views.comparisons([_load(db, curve_id)])[0]}
            )

    @router.get("/curves/{curve_id:path}")
    def curve(
        curve_id: str, analysis: Annotated[int | None, Query(ge=0)] = None, circuit: str = ""
    ) -> Answer:
        return Answer(_curve_view(db, curve_id, analysis, circuit or None))

    @router.get("/series")
    def series_list() -> Answer:
        with Archive(db, readonly=True) as archive:
            return Answer({"series": archive.series_list()})

    @router.get("/series/{series_id}")
    def one_series(series_id: str) -> Answer:
        return Answer(_series_view(db, series_id))

    @router.get("/series/{series_id}/band-gap")
    async def band_gap(
        series_id: str,
        xti: float = SERIES_XTI,
        schottky: bool = False,
        richardson: float | None = None,
    ) -> Answer:
        def work() -> dict[str, object]:
            gap = series_band_gap(_load_series(db, series_id), xti, schottky, richardson)
            return {"band_gap": gap.to_dict()}

        with heavy.place():
            return await heavy.answer(work)

    @router.get("/rejected")
    def rejected() -> Answer:
        return Answer({"rejected": _rejected(db)})

    return router


def _load(db: Db, curve_id: str) -> Curve:
    with Archive(db, readonly=True) as archive:
        if curve_id not in archive:
            raise HTTPException(404, f"there is no curve {curve_id!r}; /curves lists the ids")
        return archive.curves(ids=[curve_id])[0]


def _load_series(db: Db, series_id: str) -> list[Curve]:
    with Archive(db, readonly=True) as archive:
        if curves := archive.curves(series=series_id):
            return curves
    raise _no_series(series_id)


def _no_series(series_id: str) -> HTTPException:
    return HTTPException(404, f"there is no series {series_id!r}; /series lists the ids")


def _curve_view(
    db: Db, curve_id: str, analysis: int | None, circuit: str | None
) -> dict[str, object]:
    """The curve with a fresh fit, or with the stored one whose index is `analysis`.

    Beside it stands the newest stored fit of `circuit`, or of any circuit beyond one diode.
    """
    curve = _load(db, curve_id)
    with Archive(db, readonly=True) as archive:
        # In this order, work that the service ends meanwhile shows as pending or done, never lost.
        standard = archive.circuit_fit(curve_id, SINGLE_DIODE.name)
        pending = archive.awaits_search(curve_id)
        richer = archive.circuit_fit(curve_id, circuit)
        analyses = archive.analyses(curve_id)
    sent = curve.meta.get("station_fit")
    if analysis is None:
        result = _current_fit(curve, standard)
        pending = pending or (not standard and not richer and MISMATCH_FLAG in result.flags)
        shown = views.analysed_view(curve, result)
    elif analysis < len(analyses):
        shown = views.stored_view(curve, analyses[analysis])
    else:
        raise HTTPException(404, f"{curve_id!r} has {len(analyses)} stored fit(s), counted from 0")
    own = station_result(curve, sent) if isinstance(sent, dict) else None
    return {
        "id": curve_id,
        "points": len(curve),
        **{key: curve.meta.get(key) for key in (*SUMMARY_KEYS, "settings", "direction")},
        **{key: curve.meta[key] for key in STANDING_KEYS},
        "short_name": curve.short_name,
        "elapsed_s": curve.meta.get("elapsed_s"),
        "file": None if curve.meta.get("station") else curve.meta.get("file", {}).get("name"),
        **shown,
        "station_fit": own and views.fit_view(own),
        "analyses": analyses,
        "circuit_view": richer and views.stored_view(curve, richer),
        "circuit_pending": pending,
    }


def _current_fit(curve: Curve, stored: CurveAnalysis | None) -> FitResult:
    """The host's fit. A long curve is spared the wait if this version has stored that already."""
    if len(curve) > LONG_CURVE_POINTS and stored and stored["version"] == __version__:
        return stored_fit(curve, stored)
    return checked_against_station(curve, fit(curve))


def _series_view(db: Db, series_id: str) -> dict[str, object]:
    with Archive(db, readonly=True) as archive:
        # A search, as its rows have the fits' flags.
        curves = archive.search(series=series_id, limit=None, excluded=None)[0][::-1]
        if not curves:
            raise _no_series(series_id)
        stored: Mapping[str, object] = archive.series_analysis(series_id) or {}
    blank = {"band_gap": None, "comparison": None, "parameters": views.PARAMETER_LIST}
    return {**blank, **stored, "id": series_id, "curves": curves}


def _rejected(db: Db) -> list[_Rejected]:
    with Archive(db, readonly=True) as archive:
        return [
            {
                "source": message.source,
                "reason": message.reason,
                "bytes": len(message.payload),
                "preview": message.payload[:PREVIEW_BYTES].decode(errors="replace"),
            }
            for message in reversed(archive.rejected())
        ]
