"""Every method gets the same points, and the others count for nothing. Curves are pvlib's."""

import numpy as np
import pytest
from pvlib.pvsystem import i_from_v

import ivstation
from ivstation import Curve
from ivstation.analysis.methods import METHODS, get_method

V = np.linspace(0.2, 1.1, 91)
TRUE_A = -i_from_v(V, 0, 1e-12, 10.0, np.inf, 1.2 * 0.025852)
LIMIT_A = 0.01


def clipped(seed=0):
    noise = np.random.default_rng(seed).normal(1, 0.005, len(V))
    return Curve(V, np.minimum(TRUE_A, LIMIT_A) * noise, 300.0)


def test_all_methods_see_the_same_plateau():
    results = ivstation.compare(clipped())
    assert len(results) == len(METHODS)
    (plateau,) = {result.left_out["compliance"] for result in results}
    assert set(np.flatnonzero(TRUE_A > LIMIT_A)) <= set(plateau)
    assert TRUE_A[plateau[0]] > 0.95 * LIMIT_A


@pytest.mark.parametrize("name", ["auto", "cataldo", "integral-g", "cheung"])
def test_a_noisy_plateau_is_found_also_in_a_direct_call(name):
    for curve in map(clipped, range(10)):
        result = ivstation.fit(curve, name)
        assert "compliance" in result.flags
        assert result.rmse_A < 0.02 * LIMIT_A
        direct = get_method(name)(curve)
        assert "compliance" in direct.flags
        assert direct.diode == pytest.approx(result.diode, rel=1e-9, abs=0)


@pytest.mark.parametrize("name", ["auto", "cataldo", "gromov"])
def test_left_out_points_are_listed_as_given_and_are_not_in_the_rmse(name):
    v, i = V[::-1], clipped().current_A[::-1].copy()
    i[50], i[60] = np.nan, 1.0
    result = ivstation.fit(Curve(v, i, 300.0), name, v_range_V=(0.215, None))
    left_out = result.left_out
    assert (left_out["missing"], left_out["outlier"], left_out["range"]) == ((50,), (60,), (89, 90))
    used = np.delete(np.arange(len(v)), np.concatenate(list(left_out.values())))
    rmse_A = np.sqrt(np.mean((result.current(v[used]) - i[used]) ** 2))
    assert result.rmse_A == pytest.approx(rmse_A)
    assert "model_mismatch" not in result.flags


def test_plain_least_squares_keeps_every_point():
    spiked = Curve(V, TRUE_A + 0.02 * (np.arange(len(V)) == 40), 300.0)
    assert ivstation.fit(spiked).left_out["outlier"] == (40,)
    result = ivstation.fit(spiked, objective="current")
    assert result.ok
    assert not result.left_out


def test_plain_least_squares_drops_a_plateau_that_hides_the_diode():
    result = ivstation.fit(clipped(), objective="current")
    assert "compliance" in result.flags
    assert result.params.n == pytest.approx(1.2, rel=0.02)
