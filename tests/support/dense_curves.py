"""A dark curve of very many points, with spikes that a plot must not lose."""

import numpy as np

from ivstation import Curve


def dense_diode(points=50_000):
    """A diode behind 2 Ω with 0.3 % of noise, and the indices of its three spikes."""
    junction_V = np.linspace(0.2, 0.75, points)
    current_A = 1e-9 * np.expm1(junction_V / 0.045)
    voltage_V = junction_V + 2 * current_A
    current_A *= 1 + np.random.default_rng(0).normal(0, 0.003, points)
    spikes = [points // 7, points // 2, points - 321]
    current_A[spikes] *= [3, 0.3, 2]
    return Curve(voltage_V, current_A, 300.0), spikes
