"""The routes that take files: to analyse them, and to save them to the archive."""

import os
from collections.abc import Callable, Iterator, Sequence, Sized
from contextlib import contextmanager
from dataclasses import asdict, dataclass, fields
from functools import partial
from itertools import combinations
from typing import Annotated, TypeVar

from fastapi import APIRouter, Depends, Query, Request
from pydantic import Base64Bytes, BaseModel, Field, TypeAdapter, ValidationError
from starlette.exceptions import HTTPException

from ivstation.analysis.circuits import SINGLE_DIODE, TERMS
from ivstation.analysis.fit_options import BEST
from ivstation.analysis.fitting import fit_many
from ivstation.analysis.methods import DEFAULT_METHOD
from ivstation.analysis.trends import Source
from ivstation.archive.importing import Again, Labels, import_bytes
from ivstation.archive.imports import Original
from ivstation.archive.results import circuit_name
from ivstation.curve import Curve, Unreadable
from ivstation.errors import ReadError, UsageError
from ivstation.formats.files import loading
from ivstation.formats.files.grid_limits import OverQuota, Quota
from ivstation.formats.files.loading import Conditions, Reading
from ivstation.formats.files.paths import data_files
from ivstation.web import views
from ivstation.web.admission import HeavyWork
from ivstation.web.bodies import MAX_UPLOAD_BYTES, Answer, read_body

MAX_CURVES = 200
MAX_POINTS = 200_000
MAX_CIRCUIT_CURVES = 20  # a fit by a circuit takes up to a second, and others wait for it
MAX_CIRCUIT_POINTS = 5000
MAX_BUNDLE_BYTES = 3 * MAX_UPLOAD_BYTES  # the page's 16 MiB of files, in base64
MAX_BUNDLE_FILES = 200
MAX_BUNDLE_CURVES = 1000
MAX_BUNDLE_POINTS = 500_000
MAX_LISTING_BYTES = 2**20

FileName = Annotated[str, Query(max_length=255)]
Reader = Callable[[bytes, str, Conditions, Reading, Quota], Sequence[Source]]
Shape = TypeVar("Shape")


@dataclass(frozen=True)
class FileOptions(Reading):
    """What a user says about one uploaded file."""

    temperature: Annotated[str, Query(max_length=40)] = ""
    cells: Annotated[int | None, Query(ge=1, le=10**6)] = None
    area: float | None = None
    irradiance: float | None = None

    def conditions(self) -> Conditions:
        return loading.conditions(self.temperature or None, self.cells, self.area, self.irradiance)

    def reading(self) -> Reading:
        return Reading(**{each.name: getattr(self, each.name) for each in fields(Reading)})


class _File(BaseModel, extra="forbid"):
    name: FileName
    data: Base64Bytes
    options: FileOptions = FileOptions()


class _Bundle(BaseModel, extra="forbid"):
    files: Annotated[list[_File], Field(min_length=1, max_length=MAX_BUNDLE_FILES)]


def routes(heavy: HeavyWork) -> APIRouter:
    router = APIRouter()

    @router.get("/circuits")
    def circuits() -> Answer:
        pairs = map("+".join, combinations(TERMS, 2))
        return Answer({"circuits": [SINGLE_DIODE.name, BEST, *TERMS, *pairs]})

    @router.post("/analyze")
    async def analyze(
        request: Request,
        options: Annotated[FileOptions, Depends()],
        name: FileName = "upload",
        method: str = "",
        compare: bool = False,
        circuit: str = "",
        curve: Annotated[int | None, Query(ge=0)] = None,
    ) -> Answer:
        circuit = circuit_name(circuit or SINGLE_DIODE.name)
        given = options.conditions()

        def job(data: bytes) -> views.Json:
            curves = _chosen(_read(data, name, given, options.reading()), curve)
            return _analyse(curves, method or DEFAULT_METHOD, compare, circuit)

        with heavy.place():
            return await heavy.answer(partial(job, await read_body(request, MAX_UPLOAD_BYTES)))

    @router.post("/analyze/folder")
    async def folder(request: Request) -> Answer:
        with heavy.place():
            data = await read_body(request, MAX_LISTING_BYTES)
            return await heavy.answer(lambda: {"names": data_files(_parsed(list[str], data))})

    return router


def import_routes(db: str | os.PathLike[str], heavy: HeavyWork) -> APIRouter:
    router = APIRouter()

    @router.post("/imports")
    async def save(
        request: Request,
        options: Annotated[FileOptions, Depends()],
        name: FileName = "upload",
        sample: Annotated[str, Query(max_length=200)] = "",
        series: str = "",
        notes: Annotated[str, Query(max_length=1000)] = "",
        again: Again = "refuse",
    ) -> Answer:
        given, reading = options.conditions(), options.reading()
        labels = Labels(*(text.strip() or None for text in (sample, series, notes)))

        def job(data: bytes) -> views.Json:
            file = Original(name, data)
            with _within_quota(name, "import") as quota:
                return asdict(import_bytes(db, file, given, reading, labels, again, quota))

        with heavy.place():
            return await heavy.answer(partial(job, await read_body(request, MAX_UPLOAD_BYTES)))

    return router


def read_bundle(data: bytes, read: Reader = loading.read_curves) -> list[Source]:
    """The curves of several files, each read with its own options, or why it could not be.

    Another reader may find other things in a file, such as the table of figures of a trend.
    """
    entries: list[Source] = []
    points = 0
    for file in _parsed(_Bundle, data).files:
        try:
            given = file.options.conditions()
            with _within_quota(file.name, "fit") as quota:
                found = read(file.data, file.name, given, file.options.reading(), quota)
        except ReadError as error:
            entries.append(Unreadable(file.name, error.cause))
        except UsageError as error:
            entries.append(Unreadable(file.name, str(error)))
        except HTTPException as error:
            entries.append(Unreadable(file.name, error.detail))
        else:
            entries += found
            points += sum(len(each) for each in found if isinstance(each, Sized))
        if len(entries) > MAX_BUNDLE_CURVES or points > MAX_BUNDLE_POINTS:
            raise HTTPException(
                413,
                f"the files may hold {MAX_BUNDLE_CURVES} curves and {MAX_BUNDLE_POINTS} points"
                " in all; remove some, or use the command line",
            )
    return entries


def _parsed(shape: type[Shape], data: bytes) -> Shape:
    try:
        return TypeAdapter(shape).validate_json(data)
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, first["loc"])) or "the body"
        raise HTTPException(400, f"{where}: {first['msg']}") from None


@contextmanager
def _within_quota(name: str, command: str) -> Iterator[Quota]:
    """An upload's quota. A file that is over it is referred to the command, which has none."""
    limits = f"an upload takes {MAX_CURVES} curves and {MAX_POINTS} points"
    try:
        yield Quota(MAX_CURVES, MAX_POINTS, f"{limits}; use `ivstation {command}`")
    except OverQuota as error:
        raise HTTPException(413, f"{name}: {error}") from None


def _read(data: bytes, name: str, given: Conditions, reading: Reading) -> list[Curve]:
    with _within_quota(name, "fit") as quota:
        return loading.read_curves(data, name, given, reading, quota)


def _chosen(curves: list[Curve], index: int | None) -> list[Curve]:
    if index is None:
        return curves
    if index >= len(curves):
        raise UsageError(f"the file has no curve {index}; they count from 0 to {len(curves) - 1}")
    return [curves[index]]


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
