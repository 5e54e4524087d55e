"""What a station says, as the dicts that the host hands on. The protocol's page explains each key.

A message is a `JsonObject` until its type is known. These types say what our firmware sends; they
are not checked, so code that must outlast a faulty station still tests each value that it uses.
"""

from typing import NotRequired, TypedDict

from ivstation.archive.rows import CalibrationRecord, JsonObject
from ivstation.errors import Problem as Problem

TRANSPORT_KEYS = ("v", "type", "trace")  # of a status message, but no part of the station's state
STORED_TYPES = ("curve", "log")  # kept until acknowledged, so their `boot` may be long over


class Job(TypedDict):
    id: str
    kind: str
    done: int
    count: int
    flags: list[str]
    outcome: str | None  # None while it runs
    error: Problem | None
    result: NotRequired[JsonObject | None]  # its keys depend on `kind`
    next_K: NotRequired[float | None]  # where a passive series sweeps next


class Hold(TypedDict):
    elapsed_s: float
    remaining_s: float | None
    lease_s: NotRequired[float]


class Gains(TypedDict):
    kp_per_K: float
    ti_s: float
    td_s: float
    source: str
    error: str | None


class Interruption(TypedDict, total=False):
    """A series that was cut short. If its record is damaged, only `cause` and `detail` are left."""

    id: str
    done: int
    count: int
    next_K: float
    sample: str | None
    cause: str
    detail: str


class Damage(TypedDict):
    what: str
    count: int
    detail: str | None


class PvSettings(TypedDict):
    repeat_s: int
    sample: str | None
    area_cm2: float | None
    cells_in_series: int
    points: int
    reference_cell_V: float | None  # None if a starter build has no reference cell
    irradiance_W_m2: NotRequired[float | None]  # typed by the user
    shunt_ohm: NotRequired[float]
    capacitor_F: NotRequired[float]


class FieldMode(TypedDict):
    settings: PvSettings
    attempts: int
    verdict: str | None


class Meter(TypedDict):
    instrument: str  # its answer to *IDN?
    output: str  # "off", "on" or "unknown"


class Status(TypedDict, total=False):
    """A station's state. Older firmware leaves some keys out."""

    station: str
    boot: str | None
    firmware: str
    build: str
    capabilities: JsonObject  # read it with `capabilities_of`
    state: str
    clock_s: int
    uptime_s: float
    time_s: float | None
    temperature_K: float | None
    heatsink_K: float | None
    setpoint_K: float | None
    duty: float | None
    settled: bool
    hold: Hold | None
    gains: Gains | None
    job: Job | None
    field: FieldMode | None
    interrupted: Interruption | None
    fault: Problem | None
    warning: Problem | None
    setpoint_error: Problem | None
    damaged: list[Damage] | None
    broker: str | None
    calibration: str | None
    outbox: int
    aborts: int
    meter: Meter  # on that build alone
    # The host adds these after an `abort` that several stations of one name confirmed.
    clash: "list[Status]"
    clash_text: str
    discarded_text: str  # added after a `series` that took the place of an interrupted one


def is_at_work(status: Status) -> bool:
    """Whether a job is running or a temperature is held."""
    job = status.get("job")
    running = isinstance(job, dict) and not job.get("outcome")
    return running or status.get("setpoint_K") is not None


class Reply(TypedDict):
    station: str
    boot: str
    id: str
    ok: bool
    error: Problem | None
    result: Status
    calibration_record: NotRequired[CalibrationRecord | None]


class Command(TypedDict):
    """The last three keys make a station refuse a command that was held up on its way."""

    id: str
    name: str
    args: JsonObject
    boot: NotRequired[str | None]
    expires_clock_s: NotRequired[int]
    aborts: NotRequired[int]


class Check(TypedDict):
    name: str
    ok: bool
    value: float
    limit: list[float]  # lowest and highest


class SelfTest(TypedDict):
    ok: bool
    checks: list[Check]
