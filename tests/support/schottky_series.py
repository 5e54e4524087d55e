"""Schottky contacts as sums over patches, which owe nothing to the closed form that we fit."""

import numpy as np
from scipy.constants import e, k

from ivstation import Curve

AREA_CM2, A_STAR = 0.01, 112.0
MEAN_EV, SIGMA_V = 0.85, 0.08
TEMPERATURES_K = range(200, 361, 20)
_DEVIATIONS = np.linspace(-12, 6, 181)


def contact(kelvin, rng, gaussians=((1, MEAN_EV, SIGMA_V),), rho2=0.0, rho3_V=0.0, noise=0.005):
    """Thermionic emission over each patch, behind 10 Ω, up to 10 mA and with 10 fA of noise.

    Each Gaussian is a share of the area, a mean and a sigma. The bias moves the last two.
    """
    thermal_V, u = k * kelvin / e, np.arange(0.01, 0.9, 0.006)[:, None]
    share = np.exp(-(_DEVIATIONS**2) / 2)
    passed = 0
    for part, mean_eV, sigma_V in gaussians:
        spread_V = np.sqrt(np.maximum(sigma_V**2 + rho3_V * u, 0))
        barrier_eV = mean_eV + rho2 * u + spread_V * _DEVIATIONS
        passed += part * np.exp(-barrier_eV / thermal_V) @ share / share.sum()
    i = AREA_CM2 * A_STAR * kelvin**2 * passed * np.expm1(u[:, 0] / thermal_V)
    v, i = (u[:, 0] + 10 * i)[i < 0.01], i[i < 0.01]
    measured = i * rng.normal(1, noise, len(i)) + rng.normal(0, 1e-14, len(i)) * bool(noise)
    return Curve(v, measured, kelvin, area_cm2=AREA_CM2)


def contact_series(seed=0, temperatures_K=TEMPERATURES_K, **contact_options):
    rng = np.random.default_rng(seed)
    return [contact(kelvin, rng, **contact_options) for kelvin in temperatures_K]


def misread(curves, rng):
    """The curves as labelled by a thermometer with the errors that `band_gap` assumes."""
    kelvin = np.array([curve.temperature_K for curve in curves])
    common_K = rng.normal(0, 0.5) + rng.normal(0, 0.005) * (kelvin - kelvin.mean())
    read_K = kelvin + common_K + rng.normal(0, 0.1, len(kelvin))
    return [curve.replace(temperature_K=each) for curve, each in zip(curves, read_K)]
