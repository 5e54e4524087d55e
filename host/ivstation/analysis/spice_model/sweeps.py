"""Choose the curves and points of a series that one SPICE model is fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ivstation.analysis.fit_options import Range
from ivstation.analysis.methods.checks import roughness
from ivstation.analysis.prepare import prepare_many
from ivstation.analysis.prepare.magnitudes import restore_signs
from ivstation.analysis.pv.figures import survey
from ivstation.analysis.rows import Mask
from ivstation.curve import Array, Curve, Entry, Unreadable

FLOOR_NOISES = 20  # below this many times its noise, a current is not known to 5 %
MIN_POINTS = 5
_LOWEST = 8  # the points nearest 0 V, which show the meter's noise
_NEAR_ZERO_V = 0.005
_RECTIFICATION = 20
_FORWARD_REACH = 2.5  # a series' forward sweeps conduct within this multiple of its least voltage
_MAX_LEAK_GROWTH = 6  # of a reverse current, when the voltage doubles


@dataclass(frozen=True, eq=False)
class Sweep:
    """The forward or the reverse points of one curve, in order of their distance from 0 V."""

    index: int  # of the curve in the series
    temperature_K: float
    voltage_V: Array
    current_A: Array
    noise_A: float

    @property
    def forward(self) -> bool:
        """Whether the points are in forward bias."""
        return bool(self.voltage_V[0] > 0)

    @property
    def clear(self) -> Mask:
        """Marks the points above the noise floor."""
        return self.current_A * np.sign(self.voltage_V) > FLOOR_NOISES * self.noise_A

    @property
    def turns_on(self) -> bool:
        """Whether I / V at least doubles, as a diode's does in forward bias."""
        conductance_S = (self.current_A / self.voltage_V)[self.clear]
        return bool(np.any(conductance_S > 2 * np.minimum.accumulate(conductance_S)))


@dataclass
class Selection:
    """The sweeps to fit. By each curve's index: why it is left out, or what was assumed of it."""

    sweeps: list[Sweep]
    left_out: dict[int, str]
    notes: dict[int, str]


def select(entries: Sequence[Entry], v_range_V: Range | None, i_range_A: Range | None) -> Selection:
    """Sort out the dark curves, give them our signs, and split them at 0 V."""
    chosen = Selection([], {}, {})
    curves = _dark_curves(entries, chosen)
    for index in _mirrored(curves):
        curve = curves[index]
        curves[index] = curve.replace(voltage_V=-curve.voltage_V, current_A=-curve.current_A)
        chosen.notes[index] = "taken as a reverse sweep saved with positive voltage and current"
    for index, points in zip(curves, prepare_many(list(curves.values()), v_range_V, i_range_A)):
        sweeps = _split(index, points.curve, _noise_A(curves[index]))
        chosen.sweeps += sweeps
        if not any(sweep.clear.sum() >= MIN_POINTS for sweep in sweeps):
            chosen.left_out[index] = (
                f"fewer than {MIN_POINTS} points in range stand above the noise; "
                "check the contacts and the ranges"
            )
    # A reverse sweep that is lost in the noise still bounds the leakage, so it stays.
    for sweep in chosen.sweeps:
        if sweep.index in chosen.notes and not sweep.forward:
            chosen.left_out.pop(sweep.index, None)
    chosen.sweeps = [sweep for sweep in chosen.sweeps if sweep.index not in chosen.left_out]
    return chosen


def _dark_curves(entries: Sequence[Entry], chosen: Selection) -> dict[int, Curve]:
    curves = {}
    for index, entry in enumerate(entries):
        if isinstance(entry, Unreadable):
            chosen.left_out[index] = entry.error
        elif entry.temperature_K is None:
            chosen.left_out[index] = (
                "it states no temperature; add a line such as '# temperature_K: 300' to the file"
            )
        elif len(entry.finite()) < MIN_POINTS:
            chosen.left_out[index] = f"it has fewer than {MIN_POINTS} points"
        elif restored := restore_signs(entry):  # a curve that did not come through the reader
            curves[index], zero_V = restored
            chosen.notes[index] = (
                f"the currents below {zero_V:.3g} V were taken as magnitudes, and made negative"
            )
        else:
            curves[index] = entry
    dark = {}
    for index, curve, merit in zip(curves, *survey(curves.values())):
        if merit.lit:
            chosen.left_out[index] = "it is lit, and the model is of the dark device"
        else:
            dark[index] = curve
    return dark


def _mirrored(curves: dict[int, Curve]) -> list[int]:
    """The sweeps at V >= 0 that only leak where the series' best conductor has long turned on."""
    rising = {}
    for index, curve in curves.items():
        points = curve.finite()
        order = np.argsort(points.voltage_V)
        v, i = points.voltage_V[order], points.current_A[order]
        if v[-1] > _NEAR_ZERO_V:
            rising[index] = v, i
    if not rising:
        return []
    best_v, best_i = max(rising.values(), key=lambda sweep: sweep[1][-1] / sweep[0][-1])
    found = []
    for index, (v, i) in rising.items():
        probe_V = min(v[-1], _FORWARD_REACH * best_v[-1])
        half_A, whole_A = np.interp([probe_V / 2, probe_V], v, i)
        noise_A = _noise_A(curves[index])
        weak = _RECTIFICATION * whole_A < np.interp(probe_V, best_v, best_i)
        leaks = whole_A < _MAX_LEAK_GROWTH * max(half_A, noise_A)
        # Noise alone is an open contact, unless the sweep goes further than a forward one would.
        shows = i[-1] > FLOOR_NOISES * noise_A or v[-1] > probe_V
        if v[0] > -_NEAR_ZERO_V and weak and leaks and shows:
            found.append(index)
    return found


def _split(index: int, curve: Curve, noise_A: float) -> list[Sweep]:
    order = np.argsort(np.abs(curve.voltage_V), kind="stable")
    v, i = curve.voltage_V[order], curve.current_A[order]
    return [
        Sweep(index, curve.temperature_K or 0.0, v[side], i[side], noise_A)
        for side in (v > 1e-6, v < -1e-6)
        if side.sum() >= MIN_POINTS
    ]


def _noise_A(curve: Curve) -> float:
    """The meter's noise or offset, whichever is larger, from the points nearest 0 V."""
    points = curve.finite()
    v, i = points.voltage_V, points.current_A
    nearest = np.argsort(np.abs(v), kind="stable")[:_LOWEST]
    low_A = i[nearest[np.argsort(v[nearest])]]
    noise_A, least_step_A = roughness(low_A), np.diff(low_A).min()
    if least_step_A > 0:  # Points that rise at every step are bent, and hardly noisy.
        noise_A = min(noise_A, least_step_A / 3)
    (v0, v1), (i0, i1) = v[nearest[:2]], i[nearest[:2]]
    if abs(v0) < min(_NEAR_ZERO_V, abs(v1 - v0)):
        noise_A = max(noise_A, abs(i0 - v0 * (i1 - i0) / (v1 - v0)))
    backwards_A = np.abs(i[(v * i < 0) & (np.abs(v) > _NEAR_ZERO_V)])
    if len(backwards_A) > 1:
        noise_A = max(noise_A, np.median(backwards_A))
    if (i[np.abs(v) > _NEAR_ZERO_V] == 0).any() and i.any():  # A reading of 0 hides up to a digit.
        noise_A = max(noise_A, np.abs(i[i != 0]).min() / 2)
    return float(max(noise_A, 1e-30))
