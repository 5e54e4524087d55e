"""Noisy curves of known circuits, written out from the equations without our solver."""

import numpy as np
from scipy.optimize import brentq

from ivstation import Curve
from ivstation.analysis.circuits import Circuit

KELVIN = 300.0
THERMAL_V = 1.380649e-23 * KELVIN / 1.602176634e-19
DARK = {"i_s_A": 1e-12, "n": 1.1, "r_s_ohm": 1.5, "g_S": 2e-8, "i_l_A": 0.0}
LIT = {"i_s_A": 2e-11, "n": 1.1, "r_s_ohm": 0.8, "g_S": 3e-4, "i_l_A": 0.03}
TERM_VALUES = {  # in the dark, and in the light
    "second-diode": ({"i_s2_A": 5e-9, "n2": 2.1}, {"i_s2_A": 2e-6, "n2": 2.6}),
    "power-shunt": ({"k_A": 2e-5, "m": 2.6}, {"k_A": 1.5e-2, "m": 3.0}),
    "high-injection": ({"i_kf_A": 2e-3}, {"i_kf_A": 1e-2}),
    "back-contact": ({"i_bc_A": 3e-3, "n_bc": 1.5, "g_bc_S": 0.04},) * 2,
    "collection": (None, {"v_bi_V": 0.75, "v_c_V": 0.05}),
}
CASES = [
    (name, lit)
    for name in (
        *TERM_VALUES,
        "second-diode+power-shunt",
        "second-diode+back-contact",
        "power-shunt+high-injection",
        "back-contact+collection",
    )
    for lit in (False, True)
    if lit or "collection" not in name
]


def true_values(circuit, lit, rng):
    """Typical values, with each current and resistance varied by up to 30 %."""
    values = dict(LIT if lit else DARK)
    for term in filter(TERM_VALUES.__contains__, circuit.split("+")):
        values |= TERM_VALUES[term][lit]
    scaled = ("_A", "_S", "_ohm")
    return {k: x * rng.uniform(0.7, 1.3) if k.endswith(scaled) else x for k, x in values.items()}


def point(u, p):
    """The terminal voltage and current at a junction voltage."""
    diode = p["i_s_A"] * np.expm1(u / (p["n"] * THERMAL_V))
    if "i_kf_A" in p and diode > 0:
        diode /= np.sqrt(1 + diode / p["i_kf_A"])
    light = p["i_l_A"]
    if "v_bi_V" in p:
        s = (p["v_bi_V"] - u) / p["v_c_V"]
        light *= s * -np.expm1(-1 / abs(s))
    i = diode + p["g_S"] * u - light
    if "n2" in p:
        i += p["i_s2_A"] * np.expm1(u / (p["n2"] * THERMAL_V))
    if "m" in p:
        i += p["k_A"] * np.sign(u) * abs(u) ** p["m"]
    v = u + p["r_s_ohm"] * i
    if "n_bc" in p:

        def excess(w):
            return -p["i_bc_A"] * np.expm1(-w / (p["n_bc"] * THERMAL_V)) + p["g_bc_S"] * w - i

        v += brentq(excess, -2, 1 + abs(i) / p["g_bc_S"], xtol=1e-15)
    return v, i


def exact(values, points=100, lowest_V=None, highest_V=None):
    """Evenly spaced voltages up to where 40 mA flow forwards, and their currents."""
    top_u = brentq(lambda u: point(u, values)[1] - 0.04, 0.1, 1.2)
    first_V = (0.0 if values["i_l_A"] else 0.02) if lowest_V is None else lowest_V
    v = np.linspace(first_V, highest_V or point(top_u, values)[0], points)
    u = [brentq(lambda u, x=x: point(u, values)[0] - x, -6, top_u + 0.01, xtol=1e-14) for x in v]
    return v, np.array([point(x, values)[1] for x in u])


def measured(circuit, lit, seed, flicker=0.0, **sweep):
    """A curve and its true values. `flicker` is the RMS of a slow change of the light or gain."""
    rng = np.random.default_rng(seed)
    values = true_values(circuit, lit, rng)
    v, i = exact(values, **sweep)
    slow = [rng.normal()]
    for step in rng.normal(size=len(v) - 1):
        slow.append(0.9 * slow[-1] + (1 - 0.9**2) ** 0.5 * step)
    slope = np.gradient(i, v)
    if flicker and lit:
        dimmed = exact(values | {"i_l_A": 0.999 * values["i_l_A"]}, len(v), v[0], v[-1])[1]
        i = i + flicker * np.array(slow) * (i - dimmed) / 0.001
    else:
        i = i * (1 + flicker * np.array(slow))
    sigma = np.sqrt((3e-6 if lit else 2e-11) ** 2 + (3e-4 * i) ** 2 + (2e-5 * slope) ** 2)
    return Curve(v, i + sigma * rng.normal(size=len(v)), temperature_K=KELVIN), values


def deviations(result, values):
    """How many standard errors each fitted value lies from the truth, by key.

    A value that is searched in its logarithm is compared in it, as its error is meant.
    """
    found = vars(result.params) | dict(result.terms)
    errors = vars(result.stderr) | dict(result.terms_stderr)
    logarithmic = {p.key for p in Circuit.named(result.circuit).parameters if p.logarithmic}
    return {
        k: (found[k] * np.log(found[k] / x) if k in logarithmic else found[k] - x) / errors[k]
        for k, x in values.items()
        if errors[k]
    }
