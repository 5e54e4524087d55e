"""How many requests may be at work, counted so that nothing else can use up an abort's place.

A browser opens six connections to a host, for all its tabs, and a command to a silent station
would hold one for seconds. So a command may ask for `Prefer: respond-async` (RFC 7240): if its
answer is slow, it gets a 202 with the address at which to fetch that answer.
"""

import asyncio
import json
import re
import secrets
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import anyio
import anyio.to_thread
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ivstation.web.bodies import MAX_JSON_BYTES, Answer, error_response, read_body
from ivstation.web.guard import API

MAX_READS = 100
MAX_COMMANDS = 32  # for each station, and as many aborts again
MAX_KEPT_ANSWERS = 256
MAX_WAITING = 4  # behind the job that `HeavyWork` runs
PROMPT_S = 0.02
COMMANDS = re.compile(rf"{API}/stations/([^/]+)/commands")
ANSWERS = f"{API}/answers/"

Result = TypeVar("Result")


class Admission:
    """Bounds the reads and commands at work. Uploads have their own queue, in `HeavyWork`."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app
        self._at_work: Counter[str] = Counter()
        self._answers: dict[str, list[Message] | None] = {}  # None until the command ends

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        method, path = scope["method"], scope["path"]
        if method == "POST" and (match := COMMANDS.fullmatch(path)):
            await self._command(match[1], Request(scope, receive), send)
        elif method == "GET" and path.startswith(ANSWERS):
            await self._fetch_answer(path.removeprefix(ANSWERS), scope, receive, send)
        elif method == "GET" and path.startswith(API):
            await self._admit("requests", MAX_READS, scope, receive, send)
        else:
            await self._app(scope, receive, send)

    async def _admit(
        self, kind: str, limit: int, scope: Scope, receive: Receive, send: Send
    ) -> None:
        if self._at_work[kind] >= limit:
            refusal = f"{limit} {kind} still wait for an answer; try again in a moment"
            return await error_response(503, refusal)(scope, receive, send)
        self._at_work[kind] += 1
        try:
            await self._app(scope, receive, send)
        finally:
            self._at_work -= Counter([kind])  # which also forgets a kind that reaches zero

    async def _command(self, station: str, request: Request, send: Send) -> None:
        scope = request.scope
        try:  # A command takes no place until all of it has arrived.
            body = await read_body(request, MAX_JSON_BYTES)
        except HTTPException as error:
            refusal = error_response(error.status_code, error.detail)
            return await refusal(scope, request.receive, send)
        kind = f"{'aborts' if _is_abort(body) else 'commands'} for {station}"

        async def replay() -> Message:
            return {"type": "http.request", "body": body}

        if "respond-async" not in request.headers.get("prefer", ""):
            return await self._admit(kind, MAX_COMMANDS, scope, replay, send)

        answer: list[Message] = []

        async def keep(message: Message) -> None:
            answer.append(message)

        work = asyncio.create_task(self._admit(kind, MAX_COMMANDS, scope, replay, keep))
        await asyncio.wait([work], timeout=PROMPT_S)
        if work.done():
            await _send_all(answer, send)
            return await work  # An unexpected error goes on to the log.
        ticket = self._new_ticket()
        try:
            await _not_yet(ticket)(scope, replay, send)
            await work
        finally:
            if ticket in self._answers:
                self._answers[ticket] = answer

    def _new_ticket(self) -> str:
        if len(self._answers) >= MAX_KEPT_ANSWERS:
            del self._answers[next(iter(self._answers))]
        ticket = secrets.token_hex(16)
        self._answers[ticket] = None
        return ticket

    async def _fetch_answer(self, ticket: str, scope: Scope, receive: Receive, send: Send) -> None:
        if ticket not in self._answers:
            gone = "the answer is gone, so the command may or may not have run; check the station"
            await error_response(404, gone)(scope, receive, send)
        elif (answer := self._answers[ticket]) is None:
            await _not_yet(ticket)(scope, receive, send)
        else:
            await _send_all(answer, send)


def _is_abort(body: bytes) -> bool:
    try:
        command = json.loads(body)
    except (ValueError, RecursionError):
        return False  # The route explains what is wrong with it.
    return isinstance(command, dict) and command.get("name") == "abort"


def _not_yet(ticket: str) -> Response:
    return Answer({"answer_at": ANSWERS + ticket}, 202, {"Location": ANSWERS + ticket})


async def _send_all(messages: list[Message], send: Send) -> None:
    for message in messages:
        await send(dict(message))


class HeavyWork:
    """Runs one job at a time in a thread, and turns requests away once a few are waiting."""

    def __init__(self) -> None:
        self._turn = anyio.Semaphore(1)
        self._places = 1 + MAX_WAITING

    @contextmanager
    def place(self) -> Iterator[None]:
        """Hold a place in the queue. Take it before reading a body, so that memory is bounded."""
        if not self._places:
            raise HTTPException(503, "other analyses are waiting; try again in a moment")
        self._places -= 1
        try:
            yield
        finally:
            self._places += 1

    async def answer(self, job: Callable[[], Any]) -> Answer:
        return await self.run(lambda: Answer(job()))

    async def run(self, job: Callable[[], Result]) -> Result:
        async with self._turn:
            return await anyio.to_thread.run_sync(job, abandon_on_cancel=True)
