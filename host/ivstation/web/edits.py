"""The routes that correct the archive. The service's analysis follows an edit by itself."""

from typing import Annotated

from fastapi import APIRouter, Query, Request
from starlette.concurrency import run_in_threadpool

from ivstation.archive import Archive, Selection, editing
from ivstation.archive.rows import JsonObject
from ivstation.errors import UsageError
from ivstation.web.bodies import Answer, read_object
from ivstation.web.curves import Db

MAX_BODY_BYTES = 2**17  # room for the ids of a full page
MAX_HISTORY = 1000


def routes(db: Db) -> APIRouter:
    router = APIRouter()

    @router.get("/samples")
    def samples() -> Answer:
        with Archive(db, readonly=True) as archive:
            return Answer({"samples": archive.samples()})

    @router.get("/edits")
    def history(
        curve: Annotated[list[str] | None, Query()] = None,
        series: str = "",
        sample: str = "",
        limit: Annotated[int, Query(ge=1, le=MAX_HISTORY)] = 200,
    ) -> Answer:
        ids = tuple(curve) if curve else None
        selection = Selection(sample=sample or None, series=series or None, ids=ids)
        return Answer({"edits": editing.history(db, selection, limit)})

    @router.post("/edits")
    async def edit(request: Request) -> Answer:
        body = await read_object(request, MAX_BODY_BYTES)
        selection, changes = _selection(body, "set"), body.get("set")
        if not isinstance(changes, dict):
            raise UsageError('"set" must be an object with the new values')
        values = editing.checked(changes)
        done = await run_in_threadpool(editing.edit, db, selection, analyse=False, **values)
        return Answer(done.to_dict())

    @router.post("/edits/undo")
    async def undo(request: Request) -> Answer:
        body = await read_object(request, MAX_BODY_BYTES)
        number = body.get("edit")
        if number is not None and not (type(number) is int and 0 < number < 2**53):
            raise UsageError('"edit" must be the number of an edit')
        selection = Selection() if number and len(body) == 1 else _selection(body, "edit")
        done = await run_in_threadpool(editing.undo, db, selection, number=number, analyse=False)
        return Answer(done.to_dict())

    return router


def _selection(body: JsonObject, other_key: str) -> Selection:
    """The curves that a body names. Naming none never means all."""
    if unknown := body.keys() - {"curves", "series", "sample", other_key}:
        raise UsageError(f"the body has an unknown key, {min(unknown)!r:.60}")
    ids, series, sample = body.get("curves"), body.get("series"), body.get("sample")
    if ids is None and series is None and sample is None:
        raise UsageError('name the curves by "curves", "series" or "sample"')
    texts = [label for label in (series, sample) if label is not None]
    if not isinstance(ids, list | None) or not all(type(x) is str for x in [*texts, *(ids or ())]):
        raise UsageError('"curves" must be a list of ids, and "series" and "sample" texts')
    return Selection(sample=sample, series=series, ids=None if ids is None else tuple(ids))
