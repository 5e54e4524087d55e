"""Random devices with one term beyond the diode, each worked out without our solver."""

import numpy as np
from scipy.constants import e, k

from ivstation import Curve

TEMPERATURE_K = 300
THERMAL_V = k * TEMPERATURE_K / e
DARK_TERMS = ("second-diode", "power-shunt", "high-injection", "back-contact")
LIT_TERMS = (*DARK_TERMS, "collection")


def term_curves(count, circuit, lit, seed=1, points=100, noise=1.0, start_V=0.0):
    """Curves of a circuit such as "power-shunt" or "second-diode+back-contact"."""
    rng = np.random.default_rng(seed)
    return [_curve(rng, circuit.split("+"), lit, points, noise, start_V) for _ in range(count)]


def _curve(rng, terms, lit, points, noise, start_V):
    def decades(low, high):
        return 10 ** rng.uniform(low, high)

    n, top_A, top_V = rng.uniform(1, 1.4), decades(-3, 0), rng.uniform(0.55, 0.75)
    r_s, g = decades(-2, -1) / top_A, top_A * (decades(-3, -1.5) if lit else decades(-8, -5))
    # The current is explicit in the junction voltage, so a fine table solves the circuit.
    u = np.linspace(start_V - 0.4, top_V, 40_000)

    def junction(ideality):
        return np.expm1(u / ideality / THERMAL_V) / np.expm1(top_V / ideality / THERMAL_V)

    i, light_A = top_A * junction(n), lit * 0.6 * top_A
    if "high-injection" in terms:
        ratio = decades(0.5, 2)  # of the diode's current at the top to the knee current
        i = i * np.sqrt((1 + ratio) / (1 + ratio * np.maximum(i, 0) / top_A))
    if "second-diode" in terms:
        i += top_A * (decades(-1, -0.3) if lit else decades(-3, -1)) * junction(2 * n)
    if "power-shunt" in terms:
        leak_A = top_A * (decades(-1.5, -0.7) if lit else decades(-4, -2))
        i += leak_A * np.sign(u) * np.abs(u / top_V) ** rng.uniform(2, 4)
    if "collection" in terms:
        s = (top_V * rng.uniform(1.05, 1.3) - u) / rng.uniform(0.03, 0.15)
        light_A = light_A * s * -np.expm1(-1 / s)
    i += g * u - light_A
    terminal_V = u + r_s * i
    if "back-contact" in terms:
        w = np.linspace(-0.5, 3, 40_000)
        through_A = top_A * (
            rng.uniform(0.05, 0.2) * -np.expm1(-w / THERMAL_V) + decades(0, 0.5) * w
        )
        terminal_V += np.interp(i, through_A, w)
    v = np.linspace(start_V, terminal_V[-1], points)
    i = np.interp(v, terminal_V, i)
    floor_A = noise * top_A * (decades(-4, -3.3) if lit else decades(-8, -6))
    i = i * rng.normal(1, noise * (decades(-4, -3) if lit else decades(-3.5, -2.3)), points)
    return Curve(rng.normal(v, noise * decades(-5, -4)), rng.normal(i, floor_A), TEMPERATURE_K)


def named(results, circuit):
    """The shares of results that choose a circuit, and that choose it or list it."""
    chosen = [result.circuit == circuit for result in results]
    listed = [any(other.circuit == circuit for other in r.alternatives) for r in results]
    return np.mean(chosen), np.mean(np.logical_or(chosen, listed))
