"""One measurement of a lit cell: the sweep, the light, the figures of merit and a verdict."""

from ivcore.pv import figure_steps
from ivfw.field.led import refusal_verdict
from ivfw.field.sweep import PvSweep
from ivfw.jobs import Job, fit, in_turns

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Generator

    from ivfw.drivers.reference_cell import ReferenceCell
    from ivfw.frontend import FrontEnd
    from ivfw.points import Points
    from ivfw.scheduler import Steps

_MAX_LIGHT_CHANGE = 0.01
_LIGHT_NOISE_W_M2 = 0.1
_SIGMA_OF_I_SC = 3e-4  # light is never quite steady
_SPOILING_FLAGS = (
    "irradiance_changed",
    "temperature_drift",
    "drive_limit",
    "no_fit",
    "no_figures",
    "steps",
)


class PvJob(Job):
    def __init__(self, job_id: str, field: dict, reference: "ReferenceCell") -> None:
        settings = {name: field[name] for name in ("points", "reference_cell_V")}
        labels = {name: field[name] for name in ("sample", "area_cm2", "cells_in_series")}
        labels.update(notes=None, figures=None)
        super().__init__(job_id, settings, labels, 1)
        self.kind = "pv"
        self._reference = reference
        self._light_W_m2: "list[float | None]" = []
        self._short_A = 0.0
        self._summary: "dict | None" = None

    def status(self) -> dict:
        status = super().status()
        status["result"] = self._summary
        return status

    def sweep(self, frontend: "FrontEnd", fields: dict) -> "Generator[int, None, Points]":
        sweep = PvSweep(frontend, self.settings["points"], self._read_light)
        points = yield from sweep.run()
        self._short_A = sweep.short_before_A
        lit_W_m2 = [value for value in self._light_W_m2 if value is not None]
        known = len(lit_W_m2) == len(self._light_W_m2)
        fields.update(
            irradiance_W_m2=sum(lit_W_m2) / len(lit_W_m2) if known else None,
            irradiance_before_W_m2=self._light_W_m2[0],
            irradiance_after_W_m2=self._light_W_m2[-1],
        )
        if not known:
            points.flags.append("no_irradiance")
        reference_moved = lit_W_m2 and (not known or _changed(lit_W_m2, _LIGHT_NOISE_W_M2))
        if reference_moved or _changed([sweep.short_before_A, sweep.short_after_A], 0.0):
            points.flags.append("irradiance_changed")
        return points

    def _read_light(self) -> "Steps":
        light_W_m2 = yield from self._reference.read_W_m2(self.settings["reference_cell_V"])
        self._light_W_m2.append(light_W_m2)

    def analyse(self, points: "Points", fields: dict) -> "Steps":
        area_cm2, light_W_m2 = fields["area_cm2"], fields["irradiance_W_m2"]
        steps = figure_steps(points.voltage_V, points.current_A, area_cm2, light_W_m2)
        merit = fields["figures"] = yield from in_turns(steps)
        names = ("figures", "sample", "area_cm2", "cells_in_series", "irradiance_W_m2")
        self._summary = {name: fields[name] for name in names}
        if merit["fill_factor"] is None:
            points.flags.append("no_figures")
        if "steps" in merit["flags"]:
            points.flags.append("steps")
        fields["fit"] = yield from fit(points, _SIGMA_OF_I_SC * self._short_A)

    def verdict(self) -> str:
        """Of a job that has ended."""
        if self.error is not None:
            return refusal_verdict(self.error)
        if "current_limit" in self.flags:
            return "too_large"
        spoiled = any(flag in _SPOILING_FLAGS for flag in self.flags)
        return "good" if self.outcome == "done" and not spoiled else "repeat"


def _changed(values: "list[float]", noise: float) -> bool:
    return max(values) - min(values) > _MAX_LIGHT_CHANGE * abs(max(values)) + noise
