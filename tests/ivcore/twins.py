"""Synthetic curves and a maximum-likelihood fit, by SciPy alone. Parameters follow KEYS."""

import numpy as np
from scipy.constants import e, k
from scipy.optimize import least_squares
from scipy.special import wrightomega

KEYS = ("i_s_A", "b_per_V", "r_s_ohm", "g_S", "i_l_A")
SIGMA_V, SIGMA_I_REL, SIGMA_I_A = 1e-4, 1e-3, 5e-9  # the defaults of fit_curve


def paper_diode(celsius):
    """The 1N4148 of Cataldo et al. 2017."""
    b = e / (1.79 * k * (celsius + 273.15))
    return np.array([68.0 * np.exp(-b * 1.117), b, 2.75, 2.8e-6, 0.0])


def current(v, i_s, b, r_s, g, i_l=0.0):
    """The explicit solution of the junction form."""
    share = 1 + g * r_s
    z = np.log(b * r_s * i_s / share) + b * (v + r_s * (i_l + i_s)) / share
    return wrightomega(z).real / (b * r_s) + (g * v - i_l - i_s) / share


def sweep(params, count=150, top_A=0.01):
    """Evenly spaced voltages, up to a junction current of `top_A`."""
    i_s, b, r_s, _, i_l = params
    top_V = np.log1p(top_A / i_s) / b + r_s * (top_A - i_l)
    return np.linspace(top_V / count, top_V, count)


def measure(params, v, rng, noise=1.0):
    """Noisy voltages and currents, as lists."""
    i = current(v, *params)
    i = i + noise * np.hypot(SIGMA_I_REL * i, SIGMA_I_A) * rng.standard_normal(len(v))
    return (v + noise * SIGMA_V * rng.standard_normal(len(v))).tolist(), i.tolist()


def maximum_likelihood(v, i, truth):
    """Four dark parameters. It is told the true noise, and starts from the truth."""
    v, i, start = np.array(v), np.array(i), truth[:4]
    slope = (current(v + 1e-5, *start) - current(v - 1e-5, *start)) / 2e-5
    sigma = np.sqrt((SIGMA_I_REL * current(v, *start)) ** 2 + SIGMA_I_A**2 + (slope * SIGMA_V) ** 2)
    found = least_squares(
        lambda x: (current(v, *(start * np.exp(x))) - i) / sigma, np.zeros(4), method="lm"
    )
    return start * np.exp(found.x)


def values(results):
    """One row of the four dark parameters for each result, or for each "stderr"."""
    return np.array([[result[key] for key in KEYS[:4]] for result in results])


def rms(errors):
    return np.sqrt(np.mean(np.square(errors), axis=0))
