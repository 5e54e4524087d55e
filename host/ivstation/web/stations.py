"""The routes that show and command stations."""

from dataclasses import asdict
from typing import Any, Protocol

import anyio
import anyio.to_thread
from fastapi import APIRouter, Request
from starlette.exceptions import HTTPException

from ivstation.archive.rows import JsonObject
from ivstation.service.stations import ListedStation
from ivstation.stations.capabilities import capabilities_of
from ivstation.stations.faults import (
    explain,
    explain_damage,
    explain_failure,
    explain_interruption,
    explain_restart,
    explain_warning,
    in_words,
)
from ivstation.stations.messages import Problem, Status
from ivstation.web.bodies import Answer, read_object


class Lab(Protocol):
    """What the API needs of the service."""

    def stations(self) -> list[ListedStation]: ...

    def command(self, station: str, name: str, args: JsonObject, /) -> Status: ...


def routes(lab: Lab) -> APIRouter:
    router = APIRouter()

    @router.get("/stations")
    def stations() -> Answer:
        listed = [_with_words(station) for station in lab.stations()]
        problem = getattr(lab, "archive_problem", None)  # a lab need not have an archive
        return Answer({"stations": listed, "archive_problem": problem})

    @router.post("/stations/{station}/commands")
    async def command(station: str, request: Request) -> Answer:
        body = await read_object(request)
        name, args = body.get("name"), {} if body.get("args") is None else body["args"]
        if not (isinstance(name, str) and isinstance(args, dict)) or set(body) - {"name", "args"}:
            raise HTTPException(400, 'a command is {"name": "sweep", "args": {...}}')
        if not any(known["station"] == station for known in lab.stations()):
            raise HTTPException(404, f"no station {station!r} has been heard; check its link")
        # A thread of its own: a command that queued behind others could start the heater late.
        status = await anyio.to_thread.run_sync(
            lambda: lab.command(station, name, args),
            limiter=anyio.CapacityLimiter(1),
            abandon_on_cancel=True,
        )
        return Answer({"status": status})

    return router


def _with_words(station: ListedStation) -> dict[str, object]:
    status = station.get("status")
    capabilities = capabilities_of(status)

    def explain_job_error(error: Problem) -> str:
        """A latched fault is explained once, in `fault_text`."""
        return explain(error) if _part(status, "fault") else explain_failure(error, status)

    return {
        **station,
        "capabilities": asdict(capabilities) if capabilities else None,
        "fault_text": in_words(explain, _part(status, "fault")),
        "job_error_text": in_words(explain_job_error, _part(_part(status, "job"), "error")),
        "setpoint_error_text": in_words(explain, _part(status, "setpoint_error")),
        "interrupted_text": in_words(explain_interruption, _part(status, "interrupted")),
        "restart_text": in_words(explain_restart, station.get("before_restart")),
        "damage_text": in_words(explain_damage, _part(status, "damaged")),
        "warning_text": in_words(explain_warning, _part(status, "warning")),
    }


def _part(value: Any, key: str) -> Any:
    return value.get(key) if isinstance(value, dict) else None
