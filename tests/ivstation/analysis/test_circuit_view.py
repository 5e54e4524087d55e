"""The view of a whole circuit: residuals, each part's share, and the local ideality factor."""

import numpy as np
import pytest

import ivstation
from ivstation.analysis import local_ideality
from ivstation.analysis.view import ideality_panel, shares_panel, view_of
from ivstation.result import FitResult

THERMAL_V = 8.617333262e-5 * 300


def two_diodes(v):
    """The currents of diodes with n = 1 and n = 2, and the exact local n of their sum."""
    one, two = 1e-13 * np.expm1(v / THERMAL_V), 1e-8 * np.expm1(v / (2 * THERMAL_V))
    return one, two, (one + two) / (one + 1e-13 + (two + 1e-8) / 2)


def noisy(v, share, seed=0):
    one, two, _ = two_diodes(v)
    noise = np.random.default_rng(seed).normal(size=(2, len(v)))
    return (one + two) * (1 + share * noise[0]) + 1e-10 * noise[1]


def test_the_view_is_of_the_whole_circuit():
    v = np.linspace(0, 0.75, 100)
    curve = ivstation.Curve(v, noisy(v, 1e-3), 300.0)
    view = view_of(curve, ivstation.fit(curve, circuit="second-diode"))
    assert np.abs(view.residual_percent[v > 0.2]).max() < 0.6
    grid_V, shares = view.shares()
    one, two, _ = two_diodes(grid_V[20:])
    assert shares["second-diode"][20:] == pytest.approx(100 * two / (one + two), abs=1)
    grid_V, n = view.fitted_ideality()
    assert n == pytest.approx(two_diodes(grid_V)[2], rel=0.02)


@pytest.mark.parametrize(("points", "share"), [(30, 1e-3), (100, 1e-3), (100, 0.03), (5000, 0.1)])
def test_the_measured_ideality_is_smoothed_without_being_flattened(points, share):
    v = np.linspace(0, 0.75, points)
    at_V, n = local_ideality.of_points(v, noisy(v, share), THERMAL_V)
    errors = n / two_diodes(at_V)[2] - 1
    assert np.ptp(at_V) > 0.55
    assert np.sqrt(np.mean(errors**2)) < 0.04


def test_noise_alone_has_no_ideality():
    v = np.linspace(0, 0.7, 200)
    for seed in range(20):
        rise_A = np.random.default_rng(seed).normal(size=len(v))
        assert not len(local_ideality.of_points(v, rise_A, THERMAL_V)[0])


def test_a_sweep_up_and_down_gives_one_value_for_each_voltage():
    up = np.linspace(0.1, 0.7, 40)
    v = np.concatenate([up, up[::-1]])
    assert local_ideality.of_points(v, noisy(v, 1e-3), THERMAL_V)[0] == pytest.approx(up[2:-2])


@pytest.mark.parametrize("points", [0, 3])
def test_a_failed_fit_has_empty_panels(points):
    curve = ivstation.Curve(np.arange(points), np.arange(points), 300.0)
    failed = FitResult.failed(curve, "auto", "too few points")
    assert not shares_panel(curve, failed).lines
    assert not any(len(line.x) for line in ideality_panel(curve, failed).lines)


def test_a_lit_cell_gives_the_resistance_its_share_of_the_applied_voltage():
    u = np.linspace(-0.2, 0.62, 100)
    i = 1e-12 * np.expm1(u / THERMAL_V) + u / 98 - 0.02
    curve = ivstation.Curve(u + 2 * i, i, 300.0)
    grid_V, shares = view_of(curve, ivstation.fit(curve)).shares()
    assert shares["R_s (of V)"][grid_V < 0.2] == pytest.approx(2, rel=0.01)
