"""Request bodies within their limits, and answers as strict JSON."""

import asyncio
import json
import math
import re
from typing import Any

from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, Response

from ivstation.archive.results import MISMATCH_FLAG
from ivstation.archive.rows import JsonObject
from ivstation.flags import MISMATCH_OF_BEST, doubts, lookup

MAX_UPLOAD_BYTES = 8 * 2**20
MAX_JSON_BYTES = 16 * 2**10
BODY_TIMEOUT_S = 60.0
_MEDIA_TYPES = {
    "csv": "text/csv",
    "html": "text/html",
    "json": "application/json",
    "pdf": "application/pdf",
    "png": "image/png",
    "svg": "image/svg+xml",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}


class Answer(JSONResponse):
    """JSON with null for what is not finite, and plain words beside every list of flags."""

    def render(self, content: Any) -> bytes:
        # In pieces: one call to `json.dumps` would stop every other thread until it ends.
        encoder = json.JSONEncoder(allow_nan=False, separators=(",", ":"))
        return "".join(encoder.iterencode(_prepared(content))).encode()


def error_response(status: int, message: str) -> Answer:
    headers = {"WWW-Authenticate": "Bearer"} if status == 401 else None
    return Answer({"error": message}, status, headers)


def attachment(data: bytes, stem: str, form: str) -> Response:
    """An export to download, under a name that every system can store."""
    name = re.sub(r"[^A-Za-z0-9_-]", "_", stem)
    headers = {"Content-Disposition": f'attachment; filename="{name}.{form}"'}
    return Response(data, media_type=_MEDIA_TYPES[form], headers=headers)


async def read_body(request: Request, max_bytes: int) -> bytes:
    """The body, refused as soon as its declared or its received length passes the limit."""
    too_large = HTTPException(
        413, f"the body is over the limit of {max_bytes} bytes; use the command line for it"
    )
    if int(request.headers.get("content-length", 0)) > max_bytes:
        raise too_large
    body = bytearray()
    try:
        async with asyncio.timeout(BODY_TIMEOUT_S):
            async for chunk in request.stream():
                body += chunk
                if len(body) > max_bytes:
                    raise too_large
    except (TimeoutError, ClientDisconnect):
        raise HTTPException(408, "the body did not arrive in time; send it again") from None
    return bytes(body)


async def read_object(request: Request, max_bytes: int = MAX_JSON_BYTES) -> JsonObject:
    """The body as a JSON object whose numbers are all finite."""
    body = await read_body(request, max_bytes)
    try:
        value = json.loads(body)
        json.dumps(value, allow_nan=False, ensure_ascii=False).encode()
    except (ValueError, RecursionError):
        value = None
    if not isinstance(value, dict):
        raise HTTPException(400, "the body must be one JSON object, with finite numbers")
    return value


def _prepared(value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, list | tuple):
        return [_prepared(item) for item in value]
    if not isinstance(value, dict):
        return value
    prepared = {key: _prepared(item) for key, item in value.items()}
    if isinstance(flags := prepared.get("flags"), list):
        codes = [flag for flag in flags if isinstance(flag, str)]
        prepared["flag_text"] = {code: lookup(code).text for code in codes}
        if prepared.get("circuit_chosen") and MISMATCH_FLAG in codes:
            prepared["flag_text"][MISMATCH_FLAG] = MISMATCH_OF_BEST
        prepared["flags_in_doubt"] = doubts(codes)
    return prepared
