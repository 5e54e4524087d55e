"""The options of `ivstation station`, and the command arguments that they become."""

import math
import re
from contextlib import suppress
from typing import Annotated, Any, NamedTuple

import typer

from ivcore.messages import NAME_RULE, is_name
from ivstation.archive.rows import JsonObject
from ivstation.cli.options import parse_temperature_K
from ivstation.cli.station.view import celsius
from ivstation.errors import UsageError
from ivstation.stations.links.base import LOOPBACK, MQTT_PORT

MIN_TEMPERATURE_K, MAX_TEMPERATURE_K = 283.15, 373.15
MAX_TEMPERATURES = 100
DIRECTIONS = ("up", "down", "up-down", "down-up")
_LINK, _SWEEP, _SAMPLE = "Reaching the station", "The sweep", "The sample"
_SECONDS_IN = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_LONGEST_HOLD_S = 30 * _SECONDS_IN["d"]

Id = Annotated[
    str | None,
    typer.Option(
        "--id", metavar="NAME", help="The station, if several answer.", rich_help_panel=_LINK
    ),
]
Broker = Annotated[
    str | None,
    typer.Option(
        metavar="HOST:PORT",
        help=f"The broker; {LOOPBACK}:{MQTT_PORT} if unset.",
        rich_help_panel=_LINK,
    ),
]
Serial = Annotated[
    str | None,
    typer.Option(
        metavar="DEVICE", help="Use this serial port, not a broker.", rich_help_panel=_LINK
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")]
NoWait = Annotated[
    bool, typer.Option("--no-wait", help="Return at once; the station carries on by itself.")
]
HoldFor = Annotated[
    str | None,
    typer.Option(
        "--for",
        metavar="TIME",
        help="Switch the Peltier off this long from now, such as 90s, 30m, 2h or 1h30m.",
    ),
]
Count = Annotated[int | None, typer.Option(help="How many sweeps; 1 if unset.")]
CurrentMin = Annotated[
    float | None, typer.Option(help="Lowest current in A.", rich_help_panel=_SWEEP)
]
CurrentLimit = Annotated[
    float | None, typer.Option(help="Current limit in A.", rich_help_panel=_SWEEP)
]
VoltageLimit = Annotated[
    float | None, typer.Option(help="Voltage limit in V.", rich_help_panel=_SWEEP)
]
Points = Annotated[int | None, typer.Option(help="Points in a curve.", rich_help_panel=_SWEEP)]
Reverse = Annotated[
    float | None,
    typer.Option(
        metavar="V",
        help="First sweep to this reverse bias, within the voltage limit.",
        rich_help_panel=_SWEEP,
    ),
]
ReversePoints = Annotated[
    int | None, typer.Option(help="Points in reverse bias.", rich_help_panel=_SWEEP)
]
UpDown = Annotated[
    bool,
    typer.Option(
        "--up-down",
        help="Measure on the way back too, and flag hysteresis.",
        rich_help_panel=_SWEEP,
    ),
]
PulseAbove = Annotated[
    float | None, typer.Option(help="Pulse above this current in A.", rich_help_panel=_SWEEP)
]
PulseDuty = Annotated[
    float | None, typer.Option(help="The pulses' share of the time.", rich_help_panel=_SWEEP)
]
ThermalResistance = Annotated[
    float | None,
    typer.Option(
        help="The device's K/W, for the self_heating flag; 300 (glass diode) if unset.",
        rich_help_panel=_SAMPLE,
    ),
]
Sample = Annotated[
    str | None,
    typer.Option(help="The sample's name, up to 64 characters.", rich_help_panel=_SAMPLE),
]
Notes = Annotated[
    str | None,
    typer.Option(help="Notes to archive, up to 200 characters.", rich_help_panel=_SAMPLE),
]
Area = Annotated[
    float | None,
    typer.Option(
        help="The lit area in cm², for efficiency; 0 is unknown.", rich_help_panel=_SAMPLE
    ),
]
Cells = Annotated[int | None, typer.Option(help="Cells in series.", rich_help_panel=_SAMPLE)]
PvPoints = Points
ReferenceCell = Annotated[
    float | None,
    typer.Option(help="The reference cell's volts at 1000 W/m²; 0 if a starter build has none."),
]

Irradiance = Annotated[
    float | None,
    typer.Option(help="The irradiance in W/m², as read from a meter; 0 forgets a typed one."),
]


def _of_meter(text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="On a source meter")


Start = Annotated[float | None, _of_meter("One end of the range of voltage.", "V")]
Stop = Annotated[float | None, _of_meter("Its other end.", "V")]
Direction = Annotated[str | None, _of_meter(f"One of {', '.join(DIRECTIONS)}.", "WAY")]
Delay = Annotated[float | None, _of_meter("The wait before each reading.", "S")]
ScanRate = Annotated[float | None, _of_meter("The sweep's pace, in place of --delay.", "V/S")]
Nplc = Annotated[float | None, _of_meter("Integration time, in cycles of the mains.", "CYCLES")]
Wires = Annotated[int | None, _of_meter("2, or 4 for remote sensing.", "N")]
TypedTemperature = Annotated[
    str | None, _of_meter("The device's temperature, as you read it: 25 or 298.15K.", "T")
]
SeriesName = Annotated[
    str | None, _of_meter("Add to this series, for its band gap. It needs --temperature.", "NAME")
]


class StationAddress(NamedTuple):
    """How to reach a station, in the order of `connect`."""

    station: Id = None
    broker: Broker = None
    serial: Serial = None


class DarkSweep(NamedTuple):
    """The options of each curve of `sweep` and `series`."""

    current_min: CurrentMin = None
    current_limit: CurrentLimit = None
    voltage_limit: VoltageLimit = None
    points: Points = None
    reverse: Reverse = None
    reverse_points: ReversePoints = None
    up_down: UpDown = False
    pulse_above: PulseAbove = None
    pulse_duty: PulseDuty = None
    thermal_resistance: ThermalResistance = None
    sample: Sample = None
    notes: Notes = None

    def args(self) -> JsonObject:
        """The command's arguments that were given."""
        limits = self.current_min, self.current_limit, self.voltage_limit
        return (
            sweep_args(*limits, self.points, self.sample, self.notes)
            | route_args(self.reverse, self.reverse_points, self.up_down)
            | pulse_args(self.pulse_above, self.pulse_duty, self.thermal_resistance)
        )


class FieldSettings(NamedTuple):
    """The options of `pv-sweep` and `configure`, in the order of `field_args`."""

    sample: Sample = None
    area: Area = None
    cells: Cells = None
    points: PvPoints = None
    reference_cell: ReferenceCell = None


class MeterSweep(NamedTuple):
    """The options that a source meter adds to `sweep` and `pv-sweep`."""

    start: Start = None
    stop: Stop = None
    direction: Direction = None
    delay: Delay = None
    scan_rate: ScanRate = None
    nplc: Nplc = None
    wires: Wires = None
    temperature: TypedTemperature = None
    series: SeriesName = None

    def args(self) -> JsonObject:
        """The command's arguments that were given."""
        if self.direction is not None and self.direction.replace("_", "-") not in DIRECTIONS:
            raise UsageError(f"--direction takes {', '.join(DIRECTIONS)}, not {self.direction!r}")
        if self.delay is not None and self.scan_rate is not None:
            raise UsageError("give --delay or --scan-rate, not both")
        if self.wires not in (None, 2, 4):
            raise UsageError(f"--wires takes 2 or 4, not {self.wires}")
        if self.series is not None and not is_name(self.series):
            raise UsageError(f"--series cannot be {self.series!r}; use {NAME_RULE}")
        typed = self.temperature
        args = {
            "start_V": self.start,
            "stop_V": self.stop,
            "direction": self.direction and self.direction.replace("-", "_"),
            "delay_s": self.delay,
            "scan_rate_V_s": self.scan_rate,
            "nplc": self.nplc,
            "wires": self.wires,
            "series": self.series,
            "temperature_K": None if typed is None else round(parse_temperature_K(typed), 6),
        }
        return given(args)


LOCAL_BROKER = StationAddress()
METER_DEFAULTS = MeterSweep()
DEFAULT_SWEEP = DarkSweep()
AS_STORED = FieldSettings()


def parse_temperatures_K(words: list[str]) -> list[float]:
    """Setpoints from values and FIRST:LAST:STEP ranges, separated by spaces."""
    values = [value for word in words for value in _expand(word)]
    if len(values) > MAX_TEMPERATURES:
        raise UsageError(f"a series takes up to {MAX_TEMPERATURES} temperatures; split it")
    return values


def _expand(word: str) -> list[float]:
    if not re.search(r"[:,;]|\d-|\.\.", word):
        return [parse_setpoint_K(word)]
    if word.count(":") != 2:
        raise UsageError(
            f"{word!r} is neither a temperature nor a range; separate values by spaces, as in"
            " 20 22.5 30, or write FIRST:LAST:STEP, as in 20:30:5"
        )
    first, last, step = word.split(":")
    first_K, last_K, step_K = parse_setpoint_K(first), parse_setpoint_K(last), _step_K(step)
    span_K = last_K - first_K
    if abs(span_K) / step_K > MAX_TEMPERATURES:
        raise UsageError(f"{word!r} makes over {MAX_TEMPERATURES} temperatures; widen the step")
    steps = math.floor(round(abs(span_K) / step_K, 6))
    return [round(first_K + math.copysign(n * step_K, span_K), 6) for n in range(steps + 1)]


def _step_K(text: str) -> float:
    with suppress(ValueError):
        if math.isfinite(value := float(text.rstrip("KkCc°"))) and value:
            return abs(value)
    raise UsageError(f"{text!r} is not a step in degrees; write a range as 10:100:10")


def parse_setpoint_K(text: str) -> float:
    """A temperature that the station can hold."""
    value_K = round(parse_temperature_K(text), 6)
    if not MIN_TEMPERATURE_K <= value_K <= MAX_TEMPERATURE_K:
        raise UsageError(
            f"{celsius(value_K)} is outside the station's 10 to 100 °C"
            " (a temperature is in °C unless it ends in K)"
        )
    return value_K


def limit_args(text: str | None) -> JsonObject:
    """The argument for a hold's time limit."""
    if text is None:
        return {}
    for_s = parse_duration_s(text, "--for")
    if not 1 <= for_s <= _LONGEST_HOLD_S:
        raise UsageError(f"--for takes 1 s to 30 days, not {text!r}")
    return {"for_s": round(for_s)}


def parse_duration_s(text: str, option: str) -> float:
    """A time such as 1h30m. A bare number is refused, as its unit is a guess."""
    part = r"\s*(\d+(?:\.\d+)?)\s*(min|[smhd])\s*"
    if not re.fullmatch(f"(?:{part})+", text.lower()):
        raise UsageError(
            f"{text!r} is not a time; give {option} a unit, as in 90s, 30m, 2h, 1h30m or 7d"
        )
    return sum(float(number) * _SECONDS_IN[unit] for number, unit in re.findall(part, text.lower()))


def sweep_args(
    current_min_A: float | None,
    current_limit_A: float | None,
    voltage_limit_V: float | None,
    points: int | None,
    sample: str | None,
    notes: str | None,
) -> JsonObject:
    """The arguments of a dark sweep that were given."""
    args = {
        "current_min_A": current_min_A,
        "current_limit_A": current_limit_A,
        "voltage_limit_V": voltage_limit_V,
        "points": points,
        "sample": sample,
        "notes": notes,
    }
    return given(args)


def route_args(reverse_V: float | None, points: int | None, up_down: bool) -> JsonObject:
    """The arguments for reverse bias and the way back. The bias may have either sign."""
    if points is not None and not reverse_V:
        raise UsageError("--reverse-points needs a bias; add --reverse with its volts")
    args = {
        "reverse_V": abs(reverse_V) if reverse_V else None,
        "reverse_points": points,
        "direction": "up_down" if up_down else None,
    }
    return given(args)


def pulse_args(
    above_A: float | None, duty: float | None, thermal_resistance_K_W: float | None
) -> JsonObject:
    """The arguments on self-heating that were given."""
    args = {
        "pulse_above_A": above_A,
        "pulse_duty": duty,
        "thermal_resistance_K_W": thermal_resistance_K_W,
    }
    return given(args)


def field_args(
    sample: str | None,
    area_cm2: float | None,
    cells_in_series: int | None,
    points: int | None,
    reference_cell_V: float | None,
) -> JsonObject:
    """The field settings that were given. An empty name, or a 0, clears the stored one."""
    args = given(
        {
            "sample": sample,
            "area_cm2": area_cm2,
            "cells_in_series": cells_in_series,
            "points": points,
            "reference_cell_V": reference_cell_V,
        }
    )
    clearable = "sample", "area_cm2", "reference_cell_V"
    return args | {key: None for key in clearable if args.get(key) in ("", 0)}


def irradiance_args(irradiance_W_m2: float | None) -> JsonObject:
    """A typed irradiance. 0 clears the stored one."""
    args = given({"irradiance_W_m2": irradiance_W_m2})
    return {key: value or None for key, value in args.items()}


def given(args: JsonObject) -> JsonObject:
    """The arguments that were given. The station checks their ranges and fills in the rest."""
    for key, value in args.items():
        # It would travel as null, and a limit must never fall back to its default unnoticed.
        if isinstance(value, float) and not math.isfinite(value):
            raise UsageError(f"{key} must be a finite number, not {value}")
    return {key: value for key, value in args.items() if value is not None}
