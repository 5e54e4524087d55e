"""The local ideality factor n(V) = dV / d ln(I - I(0)) / (N k T / q), at the terminals.

Taking away I(0) removes a photocurrent or an offset. Nothing else is corrected, so a shunt raises
n at low voltage and a series resistance at high. A derivative magnifies noise, so that of measured
points comes from local cubics, each through as few points as their scatter allows.
"""

from collections.abc import Callable

import numpy as np

from ivstation.analysis.rows import Index
from ivstation.curve import Array

WANTED_ERROR, MAX_ERROR = 0.03, 0.1  # of n, as shares of it
MAX_POINTS = 120  # more are averaged in groups
_DEGREE = 3
_WINDOWS = (5, 7, 9, 13, 19, 27)  # in points
_NOISE_WINDOW = 7
_ENDS = 2  # points at each end, where a cubic sees one side alone and its slope is biased
_MAX_NOISE = 0.2  # of ln I; the logarithm of a noisier current is biased


def of_model(current: Callable[[Array], Array], voltage_V: Array, thermal_V: float) -> Array:
    """A model's n at each voltage. It is NaN where the current does not rise above I(0)."""
    step_V = 1e-3 * thermal_V
    with np.errstate(all="ignore"):
        slope_S = (current(voltage_V + step_V) - current(voltage_V - step_V)) / (2 * step_V)
        n = (current(voltage_V) - current(np.zeros(1))) / (slope_S * thermal_V)
    return np.where(np.isfinite(n) & (n > 0), n, np.nan)


def of_points(voltage_V: Array, rise_A: Array, thermal_V: float) -> tuple[Array, Array]:
    """The voltages at which the points fix n to `MAX_ERROR`, and n there. `rise_A` is I - I(0)."""
    forward = (voltage_V > thermal_V) & (rise_A > 0)
    v, log_i = _merged(voltage_V[forward], np.log(rise_A[forward]))
    if len(v) < _NOISE_WINDOW:
        return np.empty(0), np.empty(0)
    noise = _noise(v, log_i)
    slope, error = np.full(len(v), np.nan), np.full(len(v), np.inf)
    # A window of over a third of the points would flatten what the plot is meant to show.
    for size in (size for size in _WINDOWS if size <= max(len(v) / 3, _NOISE_WINDOW)):
        near, _, solution, span_V = _cubics(v, size)
        weights = solution[:, 1] / span_V
        found = (weights * log_i[near]).sum(axis=1)
        with np.errstate(all="ignore"):
            spread = np.linalg.norm(weights * noise[near], axis=1) / found
        better = (error > WANTED_ERROR) & (found > 0) & (spread < error)
        slope[better], error[better] = found[better], spread[better]
    known = (error <= MAX_ERROR) & (noise <= _MAX_NOISE)
    known[:_ENDS] = known[-_ENDS:] = False
    return v[known], 1 / (slope[known] * thermal_V)


def _merged(v: Array, y: Array) -> tuple[Array, Array]:
    """The points in order of voltage, with repeats and the neighbours of a dense sweep averaged."""
    distinct, rank = np.unique(v, return_inverse=True)
    group = rank // (1 + len(distinct) // (MAX_POINTS + 1))
    counts = np.bincount(group)
    return np.bincount(group, v) / counts, np.bincount(group, y) / counts


def _cubics(v: Array, size: int) -> tuple[Index, Array, Array, Array]:
    """For each point: its neighbours' indices, the design matrix, its inverse and its unit of V."""
    near = _neighbours(len(v), size)
    offset_V = v[near] - v[:, None]
    span_V = np.abs(offset_V).max(axis=1, keepdims=True)
    design = (offset_V / span_V)[..., None] ** np.arange(_DEGREE + 1)
    return near, design, np.linalg.pinv(design), span_V


def _neighbours(count: int, size: int) -> Index:
    first = np.clip(np.arange(count) - size // 2, 0, count - size)
    return np.asarray(first[:, None] + np.arange(size))


def _noise(v: Array, y: Array) -> Array:
    """The scatter about local cubics, pooled over neighbours so that luck does not hide it."""
    near, design, solution, _ = _cubics(v, _NOISE_WINDOW)
    values = y[near][..., None]
    squares = ((values - design @ (solution @ values)) ** 2).sum(axis=(1, 2))
    return np.asarray(np.sqrt(squares[near].mean(axis=1) / (_NOISE_WINDOW - _DEGREE - 1)))
