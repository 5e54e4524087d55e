"""Checking and running a host's commands. A repeated one runs once, and a stale one never."""

from ivcore import messages
from ivfw.arguments import Arguments
from ivfw.errors import Refusal
from ivfw.jobs import Job
from ivfw.settings import read_field
from ivfw.thermal import MAX_SETPOINT_K, MIN_SETPOINT_K

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ivfw.station import Station

_LONGEST_VALIDITY_S = 120
_MAX_REMEMBERED = 64
_NEVER_STALE = ("status", "abort")


def _sweep_settings(read: Arguments) -> dict:
    settings = {
        "current_min_A": read.number("current_min_A", 1e-9, 1e-2, 1e-8),
        "current_limit_A": read.number("current_limit_A", 1e-6, 1.0, 0.011),
        "voltage_limit_V": read.number("voltage_limit_V", 0.05, 2.0, 2.0),
        "points": read.integer("points", 10, 200, 100),
    }
    if settings["current_limit_A"] < 2 * settings["current_min_A"]:
        raise Refusal("bad_argument", "current_limit_A must be at least twice current_min_A")
    return settings


def _labels(read: Arguments) -> dict:
    return {"sample": read.text("sample", 64), "notes": read.text("notes", 200)}


class Commands:
    """Each command is a method `_do_<name>`."""

    def __init__(self, station: "Station") -> None:
        self._station = station
        self._answered: "dict[str, tuple[int, dict | None]]" = {}  # id: (clock_s, error)

    def answer(self, message: dict) -> "dict | None":
        """The reply's own fields, or None for a command that has no usable id."""
        command_id = message.get("id")
        if not isinstance(command_id, str) or not messages.is_name(command_id):
            return None
        if command_id in self._answered:
            error = self._answered[command_id][1]
        else:
            error = self._run_once(command_id, message)
        return {"id": command_id, "ok": error is None, "error": error}

    def _run_once(self, command_id: str, message: dict) -> "dict | None":
        now_s = self._station.clock.clock_s()
        # An id is forgotten only when its command has expired.
        for old_id in list(self._answered):
            if now_s - self._answered[old_id][0] > _LONGEST_VALIDITY_S:
                del self._answered[old_id]
        name = message.get("name")
        has_room = len(self._answered) < _MAX_REMEMBERED
        error = None
        try:
            handler = getattr(self, "_do_%s" % name, None) if messages.is_name(name) else None
            if handler is None:
                raise Refusal("unknown_command", "no command is called " + repr(name)[:40])
            if name not in _NEVER_STALE:
                self._need_fresh(message, now_s)
                if not has_room:
                    raise Refusal("busy", "too many commands in two minutes; wait and repeat")
            handler(command_id, Arguments(message.get("args") or {}))
        except Refusal as refusal:
            error = refusal.report
        if has_room and name != "status":
            self._answered[command_id] = (now_s, error)
        return error

    def _need_fresh(self, message: dict, now_s: int) -> None:
        expires_s = message.get("expires_clock_s")
        if message.get("boot") != self._station.clock.boot:
            raise Refusal("stale", "the station has restarted since; send the command anew")
        if not isinstance(expires_s, int) or not 0 <= expires_s - now_s <= _LONGEST_VALIDITY_S:
            raise Refusal("stale", "the command has expired; send it anew")

    def _start(self, job: Job, read: Arguments) -> None:
        read.finish()
        self._station.need_ready()
        self._station.jobs.start(job)

    def _do_status(self, command_id: str, read: Arguments) -> None:
        read.finish()

    def _do_set_temperature(self, command_id: str, read: Arguments) -> None:
        setpoint_K = read.number("temperature_K", MIN_SETPOINT_K, MAX_SETPOINT_K)
        read.finish()
        self._station.need_ready()
        self._station.thermal.hold(setpoint_K)

    def _do_sweep(self, command_id: str, read: Arguments) -> None:
        count = read.integer("count", 1, 10000, 1)
        self._start(Job(command_id, _sweep_settings(read), _labels(read), count), read)

    def _do_series(self, command_id: str, read: Arguments) -> None:
        setpoints_K = read.numbers("temperatures_K", MIN_SETPOINT_K, MAX_SETPOINT_K, 100)
        job = Job(command_id, _sweep_settings(read), _labels(read), len(setpoints_K), setpoints_K)
        self._start(job, read)

    def _field_settings(self, read: Arguments) -> dict:
        read.fall_back_on(self._station.field.settings)
        chosen = read_field(read)
        read.finish()
        return chosen

    def _do_pv_sweep(self, command_id: str, read: Arguments) -> None:
        field = self._station.field
        chosen = self._field_settings(read)
        if chosen["repeat_s"] != field.settings["repeat_s"]:
            raise Refusal("bad_argument", "repeat_s is a stored setting; send it with configure")
        field.start(command_id, chosen)

    def _do_configure(self, command_id: str, read: Arguments) -> None:
        chosen = self._field_settings(read)
        self._station.jobs.need_idle()  # flash is not written during a sweep
        self._station.field.configure(chosen)

    def _do_abort(self, command_id: str, read: Arguments) -> None:
        self._station.switch_off("aborted")

    def _do_clear_fault(self, command_id: str, read: Arguments) -> None:
        read.finish()
        self._station.clear_fault()
