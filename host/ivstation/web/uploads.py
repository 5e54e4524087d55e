"""The route that analyses a file without storing it."""

from itertools import combinations
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request
from starlette.exceptions import HTTPException

from ivstation.analysis.circuits import SINGLE_DIODE, TERMS
from ivstation.analysis.fit_options import BEST
from ivstation.analysis.fitting import fit_many
from ivstation.analysis.methods import DEFAULT_METHOD
from ivstation.archive.results import circuit_name
from ivstation.curve import Curve
from ivstation.formats.files import loading
from ivstation.formats.files.grid_limits import OverQuota, Quota
from ivstation.formats.files.loading import Conditions, Reading
from ivstation.web import views
from ivstation.web.admission import HeavyWork
from ivstation.web.bodies import MAX_UPLOAD_BYTES, Answer, read_body

MAX_CURVES = 200
MAX_POINTS = 200_000
MAX_CIRCUIT_CURVES = 20  # a fit by a circuit takes up to a second, and others wait for it
MAX_CIRCUIT_POINTS = 5000


def routes(heavy: HeavyWork) -> APIRouter:
    router = APIRouter()

    @router.get("/circuits")
    def circuits() -> Answer:
        pairs = map("+".join, combinations(TERMS, 2))
        return Answer({"circuits": [SINGLE_DIODE.name, BEST, *TERMS, *pairs]})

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
        circuit: str = "",
    ) -> Answer:
        circuit = circuit_name(circuit or SINGLE_DIODE.name)
        given = loading.conditions(temperature or None, cells, area, irradiance)
        with heavy.place():
            data = await read_body(request, MAX_UPLOAD_BYTES)
            return await heavy.answer(
                lambda: _analyse(
                    _read(data, name, given, reading), method or DEFAULT_METHOD, compare, circuit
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


def _analyse(curves: list[Curve], method: str, compare: bool, circuit: str) -> dict[str, object]:
    compared = views.comparisons(curves) if compare else []
    shown = list(map(views.analysed_view, curves, fit_many(curves, method)))
    if circuit != SINGLE_DIODE.name:
        richer = _by_circuit(curves, method, circuit)
        shown = [{**view, "single_diode_view": single} for view, single in zip(richer, shown)]
    for view, results in zip(shown, compared):
        view["comparison"] = results
    return {"curves": shown}


def _by_circuit(curves: list[Curve], method: str, circuit: str) -> list[views.Json]:
    if len(curves) > MAX_CIRCUIT_CURVES or sum(map(len, curves)) > MAX_CIRCUIT_POINTS:
        raise HTTPException(
            413,
            f"a fit by a circuit takes {MAX_CIRCUIT_CURVES} curves and {MAX_CIRCUIT_POINTS} points;"
            " use `ivstation fit --circuit`",
        )
    return list(map(views.circuit_view, curves, fit_many(curves, method, circuit=circuit)))
