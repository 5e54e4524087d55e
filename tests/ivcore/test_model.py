"""The model against SciPy's Lambert function and the paper's Eq. 3, and the regression."""

import numpy as np
import pytest

from ivcore.regression import LeastSquares, robust_scale
from tests.ivcore.twins import current

DIODES = [
    (1.05e-8, 20.2, 2.75, 2.8e-6, 0.0),
    (1e-25, 38.0, 1e3, 0.0, 0.0),
    (1e-3, 30.0, 50.0, 1e-2, 0.0),
    (5e-10, 0.55, 0.35, 2e-3, 9.0),
]


def test_current_matches_the_explicit_solution(run):
    volts = np.concatenate([np.linspace(-1, 2, 30), [-100.0, 20.0, 45.0, 1000.0]])
    for params, found in zip(DIODES, run(("currents", (p, volts.tolist())) for p in DIODES)):
        np.testing.assert_allclose(found, current(volts, *params), rtol=3e-5)


def test_zero_series_resistance_is_shockleys_equation(run):
    volts = np.linspace(-0.5, 0.8, 9)
    [found] = run([("currents", ((1e-9, 25.0, 0.0, 0.0), volts.tolist()))])
    np.testing.assert_allclose(found, 1e-9 * np.expm1(25 * volts), rtol=1e-5)


def test_the_two_forms_describe_the_same_curve(run):
    terminal = i_s, b, r_s, g, i_l = 3e-7, 25.0, 0.2, 0.1, 0.7
    junction_A = np.geomspace(1e-6, 2.0, 20)
    volts = np.log1p(junction_A / i_s) / b + r_s * junction_A
    [junction] = run([("terminal_to_junction", terminal)])
    np.testing.assert_allclose(current(volts, *junction), junction_A + g * volts - i_l, atol=1e-5)
    np.testing.assert_allclose(run([("junction_to_terminal", junction)])[0], terminal, rtol=1e-4)


def test_ideality_of_the_papers_table_1(run):
    assert run([("ideality", (20.2, 320.95))]) == [pytest.approx(1.790, abs=1e-3)]


def test_least_squares_matches_numpy():
    rows = np.random.default_rng(0).standard_normal((20, 4))
    x, y = rows[:, :3], rows[:, 3]
    problem = LeastSquares(3)
    for row in rows:
        problem.add(row.tolist())
    np.testing.assert_allclose(problem.solve(), np.linalg.lstsq(x, y, rcond=None)[0])
    errors = np.sqrt(np.diag(np.linalg.inv(x.T @ x)))
    np.testing.assert_allclose([problem.stderr(j) for j in range(3)], errors)
    held = np.linalg.lstsq(x[:, 1:], y - 2 * x[:, 0], rcond=None)[0]
    np.testing.assert_allclose(problem.solve({0: 2.0}), [2.0, *held])


@pytest.mark.parametrize("count", [1, 7, 101])
def test_robust_scale_is_the_scaled_median(count):
    sizes = np.random.default_rng(count).integers(1, 9, count).astype(float)
    assert robust_scale(sizes.tolist(), count) == pytest.approx(1.4826 * np.median(sizes))
