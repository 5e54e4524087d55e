"""Showing a station's status and progress in a terminal."""

import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, cast

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from ivstation import formatting
from ivstation.analysis.circuits.model import ZERO_CELSIUS_K
from ivstation.archive.rows import JsonObject
from ivstation.cli.output import plain, print_block
from ivstation.formatting import quantity
from ivstation.stations.capabilities import build_of, has_peltier
from ivstation.stations.faults import (
    duration,
    explain,
    explain_damage,
    explain_failure,
    explain_interruption,
    explain_warning,
)
from ivstation.stations.figures import NOTE, figure_flags, nonsense
from ivstation.stations.links.boots import boot_of
from ivstation.stations.messages import Hold, Job, Problem, PvSettings, Status

_METER_OUTPUT: dict[str | None, str] = {"off": "off", "on": "ON"}
_OUTPUT_IN_DOUBT = "UNKNOWN: it may be on. Switch it off at the instrument"


def celsius(temperature_K: Any) -> str:
    """A temperature for display."""
    known = isinstance(temperature_K, int | float)
    return f"{temperature_K - ZERO_CELSIUS_K:.2f} °C" if known else "unknown"


def print_status(status: Status, show_settings: bool = True) -> None:
    """The status as labelled lines. What the station did not say reads as unknown."""
    if status.get("clash"):
        _print_namesakes(status, show_settings)
        return
    rows = _alerts(status)
    rows.append(("build", build_of(status)))
    if meter := status.get("meter"):
        rows.append(("instrument", meter.get("instrument") or "unknown"))
        rows.append(("output", _METER_OUTPUT.get(meter.get("output"), _OUTPUT_IN_DOUBT)))
    rows.append(("temperature", celsius(status.get("temperature_K"))))
    if has_peltier(status):
        rows += _peltier_rows(status)
    if job := status.get("job"):
        outcome = job.get("outcome") or "running"
        if error := job.get("error"):
            outcome += f": {_job_error(error, status)}"
        rows.append(("job", f"{job['kind']} {job['id']}, {job['done']}/{job['count']}, {outcome}"))
        if job["kind"] == "stability":
            rows += _run_rows(job)
        if job.get("flags"):
            rows.append(("flags", f"{', '.join(job['flags'])} (see `ivstation list`)"))
    field = status.get("field")
    result = job.get("result") if job and job["kind"] == "pv" else None
    if field and (verdict := field.get("verdict")):
        if verdict == "good" and result and nonsense(result):
            verdict = "in doubt: the station passed it, but see the flags"
        rows.append(("last PV sweep", verdict))
    if result:
        rows += _pv_result(result)
    if field and show_settings:
        rows.append(("stored settings", _field_settings(field["settings"])))
    if status.get("fault"):
        rows.append(("fault", explain(status["fault"])))
    elif "fault" not in status:
        rows.append(("fault", "unknown"))
    rows.append(("calibration", status.get("calibration", "unknown") or "none"))
    waiting = status.get("outbox")
    rows.append(("outbox", "unknown" if waiting is None else f"{waiting} curve(s)"))
    print_block(f"{status['station']}: {status.get('state') or 'state unknown'}", rows)


def _print_namesakes(status: Status, show_settings: bool) -> None:
    """Each station has its own block, so that a cold one cannot stand for a hot one."""
    name = status["station"]
    print_block(f"{name}: each station confirmed", [("name clash", status["clash_text"])])
    for one in status["clash"]:
        print_status({**one, "station": f"{name}, boot {boot_of(one)[:8]}"}, show_settings)


def _alerts(status: Status) -> list[tuple[str, str]]:
    alerts = (
        ("warning", explain_warning(status.get("warning"))),
        ("damage", explain_damage(status.get("damaged"))),
    )
    return [(label, text) for label, text in alerts if text]


def _setpoint(status: Status) -> str:
    if "setpoint_K" not in status:
        return "unknown"
    if status["setpoint_K"] is None:
        return "none"
    settled = {True: "settled", False: "not settled", None: "settling unknown"}
    duty = "unknown" if status.get("duty") is None else f"{status['duty']:.0%}"
    return f"{celsius(status['setpoint_K'])}, {settled[status.get('settled')]}, duty {duty}"


def _hold(hold: Hold | None) -> str:
    if not hold:
        return "for an unknown time"
    parts = [f"for {duration(hold['elapsed_s'])}"]
    if hold["remaining_s"] is not None:
        parts.append(f"off in {duration(hold['remaining_s'])}")
    if hold.get("lease_s"):
        parts.append(f"off {duration(hold['lease_s'])} after its host falls silent")
    return ", ".join(parts if len(parts) > 1 else [*parts, "no time limit"])


def _job_error(error: Problem, status: Status) -> str:
    """A latched fault has a line of its own, and one that was cleared asks for nothing."""
    return explain(error) if status.get("fault") else explain_failure(error, status)


def _peltier_rows(status: Status) -> list[tuple[str, str]]:
    rows = [("setpoint", _setpoint(status))]
    if status.get("setpoint_K") is not None:
        rows.append(("held", _hold(status.get("hold"))))
    rows.append(("heatsink", celsius(status.get("heatsink_K"))))
    if error := status.get("setpoint_error"):
        rows.append(("switched off", explain(error)))
    if gains := status.get("gains"):
        text = "Kp {kp_per_K:.3g} /K, Ti {ti_s:.3g} s, Td {td_s:.3g} s ({source})".format(**gains)
        if gains.get("error"):
            text += f"; the stored gains are unusable ({gains['error']}): run autotune again"
        rows.append(("gains", text))
    if series := status.get("interrupted"):
        rows.append(("interrupted", explain_interruption(series)))
    return rows


def run_progress(job: Job) -> str:
    """How far a stability run has come, as in "2 h 5 min of 100 h"."""
    run = job.get("result") or {}
    return f"{duration(run.get('elapsed_s') or 0)} of {duration(run.get('duration_s') or 0)}"


def _run_rows(job: Job) -> list[tuple[str, str]]:
    if not (run := job.get("result")):
        return []
    mode = str(run.get("mode")).replace("_", "-")
    rows = [
        ("run", f"{run.get('sample') or 'unnamed'}, mode {mode}, {run_progress(job)}"),
        ("log", f"{run.get('rows')} row(s), one every {duration(run.get('log_every_s') or 0)}"),
    ]
    if latest := run.get("latest"):
        rows.append(("latest row", _operating_point(latest)))
    if skipped := run.get("sweeps_skipped"):
        rows.append(("sweeps skipped", str(skipped)))
    return rows


def _operating_point(row: JsonObject) -> str:
    units = {"power_W": "W", "voltage_V": "V", "current_A": "A"}
    parts = [quantity(row.get(key), unit=unit) for key, unit in units.items()]
    if row.get("irradiance_W_m2") is not None:
        parts.append(f"{row['irradiance_W_m2']:.4g} W/m²")
    return ", ".join(parts)


def _pv_result(result: JsonObject) -> list[tuple[str, str]]:
    figures, area_cm2, light_W_m2 = result["figures"], result["area_cm2"], result["irradiance_W_m2"]
    area = f"{area_cm2:g} cm²" if area_cm2 else "area unknown"
    rows = [
        ("sample", f"{result['sample'] or 'unnamed'}, {area}, {result['cells_in_series']} cell(s)"),
        ("irradiance", "unknown" if light_W_m2 is None else f"{light_W_m2:.4g} W/m²"),
    ]
    flags = figure_flags(result)
    for key in ("i_sc_A", "v_oc_V", "p_mp_W", "fill_factor", "efficiency"):
        label, unit = formatting.FIGURES[key]
        value = figures[key]
        text = "unknown" if value is None else formatting.figure_text(value, None, unit)
        text += " (extrapolated)" * (f"extrapolated:{key}" in flags)
        rows.append((label.lower() if unit == "%" else label, text))
    rows.append(("figures", NOTE))
    flags = [flag for flag in flags if not flag.startswith("extrapolated:")]
    return rows + [("flag", formatting.explain(flag)) for flag in flags]


def _field_settings(settings: PvSettings) -> str:
    area_cm2, repeat_s = settings["area_cm2"], settings["repeat_s"]
    reference_V, typed_W_m2 = settings["reference_cell_V"], settings.get("irradiance_W_m2")
    parts = [
        f"sample {settings['sample'] or 'unnamed'}",
        f"{area_cm2:g} cm²" if area_cm2 else "area unknown",
        f"{settings['cells_in_series']} cell(s)",
        f"{settings['points']} points",
        f"reference {reference_V:g} V" if reference_V else "no reference cell",
        f"every {repeat_s} s" if repeat_s else "no repeat",
    ]
    if typed_W_m2:
        parts.append(f"typed irradiance {typed_W_m2:g} W/m²")
    if "shunt_ohm" in settings:
        parts.append(f"shunt {settings['shunt_ohm']:g} Ω")
    if "capacitor_F" in settings:
        parts.append(f"capacitor {1e6 * settings['capacitor_F']:.0f} µF")
    return ", ".join(parts)


def _cooling(status: Status, job: Mapping[str, Any]) -> str:
    """A passive series depends on the user, so each line says what to do."""
    text = f"{job['done']} curves, now at {celsius(status.get('temperature_K'))}"
    if job.get("outcome"):
        return text
    if "cooling_too_fast" in job.get("flags", ()):
        return f"{text}: it has cooled too fast for the sensor; cover or wrap the vessel"
    if not job["done"]:
        return f"{text}: keep the diode and the sensor together in something hot, and let it cool"
    due = f"; the next is at {celsius(job['next_K'])}" if job.get("next_K") else ""
    return f"{text}: leave it to cool undisturbed{due}"


@contextmanager
def progress() -> Iterator[Callable[[Status], None]]:
    """A function that shows each status on standard error: a bar, or lines in a log."""
    console = Console(stderr=True)
    bar = Progress(
        SpinnerColumn(),
        BarColumn(bar_width=20),
        TimeElapsedColumn(),
        TextColumn("{task.description}", markup=False),
        console=console,
        transient=True,
        redirect_stdout=False,
    )
    task = bar.add_task("starting", total=None)
    last_step = None

    def show(status: Status) -> None:
        nonlocal last_step
        job: Mapping[str, Any] = status.get("job") or {}
        if job.get("outcome") and status.get("setpoint_K") is not None:
            job = {}  # an earlier job, while a temperature is held
        text = f"{status.get('state')} at {celsius(status.get('temperature_K'))}"
        if status.get("setpoint_K") is not None:
            text += f" (set to {celsius(status['setpoint_K'])})"
        if job.get("kind") == "series" and not has_peltier(status):
            text = _cooling(status, job)
        elif job.get("count"):
            text = f"{job['done']}/{job['count']} curves, {text}"
        done, total = job.get("done"), job.get("count")
        step = [done, job.get("outcome")]
        if job.get("kind") == "stability" and (run := job.get("result")):
            done, total = run.get("elapsed_s"), run.get("duration_s")
            step.append(run.get("rows"))
            latest = f"{_operating_point(run['latest'])}, " if run.get("latest") else ""
            text = f"{run_progress(cast(Job, job))}: {latest}{text}"
        bar.update(task, description=plain(text), completed=done, total=total)
        if not console.is_terminal and step != last_step:
            print(plain(text), file=sys.stderr)
        last_step = step

    if console.is_terminal:
        with bar:
            yield show
    else:
        yield show
