"""The default fit says when one diode is not enough, and only then."""

import numpy as np
import pytest

import ivstation
from tests.support.described import miss
from tests.support.lit_curves import flickering
from tests.support.random_curves import FAULTS, random_cases
from tests.support.twin_curves import pvlib_current
from tests.support.two_diodes import flagged, second_diode_cases, silently_wrong


@pytest.mark.parametrize(("lit", "most"), [(False, 0.1), (True, 0.25)])
def test_a_second_diode_seldom_moves_n_without_a_flag(lit, most):
    curves, true_n = second_diode_cases(200, lit)
    results = ivstation.fit_many(curves)
    assert silently_wrong(results, true_n) <= most
    assert flagged(results, "looks_like:second-diode") > 0.75 * flagged(results)


def test_a_plain_second_diode_does_not_pass_for_flicker():
    u, rng = np.linspace(0, 0.61, 120), np.random.default_rng(4)
    i = 0.7 * np.exp((u - 0.6) / 0.0265) + 0.3 * np.exp((u - 0.6) / 0.0517) + 0.01 * u - 1
    curves = [
        ivstation.Curve(u + 0.02 * i, rng.normal(i, noise_A), 300)
        for noise_A in np.geomspace(3e-5, 5e-4, 30)
    ]
    assert flagged(ivstation.fit_many(curves)) == 1


@pytest.mark.parametrize("fault", FAULTS)
def test_one_diode_is_seldom_flagged(fault):
    assert flagged(ivstation.fit_many(random_cases(100, fault, seed=3)[0])) <= 0.03


@pytest.mark.parametrize(("rho", "size"), [(0.8, 3e-3), (0.98, 3e-3), (0.8, 0.04)])
def test_flicker_is_no_missing_term(rho, size):
    assert flagged(ivstation.fit_many(flickering(70, rho, size)[0])) <= 0.03


def test_a_photocurrent_clipped_under_noise_is_flagged_and_often_named():
    v, rng = np.linspace(0, 38.5, 100), np.random.default_rng(5)
    i = np.maximum(pvlib_current(v, 1.5e-9, 1 / 1.7, 0.3, 0.01, 8), -7.75)
    curves = [ivstation.Curve(v, rng.normal(i, 0.008), 300) for _ in range(30)]
    results = ivstation.fit_many(curves)
    assert flagged(results) > 0.9 and flagged(results, "looks_like:clipping") > 0.4


def test_a_tiny_error_between_ranges_is_let_pass():
    v = np.linspace(0.2, 0.8, 150)
    i = pvlib_current(v, 3e-9, 21, 1.5, 0, 0) * np.random.default_rng(1).normal(1, 1e-5, len(v))
    result = ivstation.fit(ivstation.Curve(v, i * np.where(i > 1e-4, 1.002, 1), 300))
    assert "model_mismatch" not in result.flags


def test_a_power_shunt_is_named():
    v = np.linspace(0.02, 0.7, 120)
    i = (1e-14 * np.expm1(30 * v) + 1e-7 * (v + v**2)) * np.random.default_rng(1).normal(
        1, 1e-3, len(v)
    )
    flags = ivstation.fit(ivstation.Curve(v, i, 300)).flags
    assert {"model_mismatch", "looks_like:power-shunt"} <= set(flags)


def test_no_measured_curve_far_from_its_fit_goes_unflagged(public_data):
    paths = sorted((public_data / "devices").glob("[cp]*/**/*.csv"))
    curves = [curve for path in paths for curve in ivstation.read(path)]
    unflagged = [
        miss(curve, result)
        for curve, result in zip(curves, ivstation.fit_many(curves))
        if result.ok and "model_mismatch" not in result.flags
    ]
    assert unflagged
    assert all(rms <= 2 * limit for rms, limit in unflagged)


def late_sweeps(second_share, count=200):
    """Dark sweeps of three decades that start far from 0 V. The share is at their first point."""
    rng, curves = np.random.default_rng(2), []
    for _ in range(count):
        b_per_V, start_V = rng.uniform(28, 38), rng.uniform(0.3, 0.45)
        rise = np.linspace(0, 7, 50)
        u = start_V + rise / b_per_V
        i = 3e-6 * ((1 - second_share) * np.exp(rise) + second_share * np.exp(rise / 2))
        v = u + rng.uniform(0.5, 3) * i + rng.normal(0, 3e-4, len(u))
        curves.append(ivstation.Curve(v, i * rng.normal(1, 0.01, len(u)), 300))
    return ivstation.fit_many(curves)


def test_a_late_sweep_gets_no_large_offset_without_a_flag():
    large = [r for r in late_sweeps(0.8) if "offset" in r.flags and r.params.i_l_A > 7e-6]
    assert len(large) >= 10 and flagged(large) == 1
    assert flagged(late_sweeps(0)) <= 0.03
