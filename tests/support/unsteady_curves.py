"""Single diodes and cells by pvlib, in white noise and with a gain that flickers or drifts."""

import numpy as np
from pvlib.pvsystem import i_from_v
from scipy.constants import e, k
from scipy.signal import lfilter

from ivstation import Curve

TEMPERATURE_K = 300
KINDS = ("steady", "flicker", "drift")


def unsteady_curves(count, kind, lit, seed=1):
    """Curves of 30 to 300 points. The gain acts on the light, or in the dark on the current."""
    rng = np.random.default_rng([seed, KINDS.index(kind), lit])
    return [_curve(rng, kind, lit) for _ in range(count)]


def _gain(rng, kind, points):
    """1, with 0.03 to 1 % of AR(1) flicker, or of a drift that settles as a warming lamp does."""
    size = 10 ** rng.uniform(-3.5, -2) * (kind != "steady")
    if kind == "drift":
        settling = np.expm1(-np.linspace(0, 10 ** rng.uniform(-1, 0.5), points))
        return 1 + rng.choice([-size, size]) * settling / settling[-1]
    rho = rng.choice([0.5, 0.8, 0.9, 0.95, 0.99])
    steps = rng.normal(size=points) * np.append(1, np.full(points - 1, np.sqrt(1 - rho**2)))
    return 1 + size * lfilter([1], [1, -rho], steps)


def _curve(rng, kind, lit):
    def decades(low, high):
        return 10 ** rng.uniform(low, high)

    points, top_A = round(30 * decades(0, 1)), decades(-3, 0.7)
    slope_V, exponent = rng.uniform(1, 2) * k * TEMPERATURE_K / e, rng.uniform(12, 25)
    top_V = slope_V * exponent
    r_s = decades(-2, -0.7) * top_V / top_A
    r_sh = (decades(1.3, 3) if lit else decades(3, 7)) * top_V / top_A
    end_V = top_V * rng.uniform(1, 1.05) if lit else top_V + r_s * top_A
    v = np.linspace(rng.choice([0, 0, -0.2]) * top_V, end_V, points)
    gain, true_V = _gain(rng, kind, points), rng.normal(v, decades(-5.5, -3.7))
    i = i_from_v(true_V, lit * top_A * gain, top_A * np.exp(-exponent), r_s, r_sh, slope_V)
    i = -i * (1 if lit else gain) * rng.normal(1, decades(-4, -2.7 if lit else -2), points)
    floor_A = top_A * (decades(-4.5, -3) if lit else decades(-9, -5))
    return Curve(v, rng.normal(i, floor_A), TEMPERATURE_K)
