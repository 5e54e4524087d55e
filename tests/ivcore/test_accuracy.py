"""Twins of the paper's diode, beside SciPy's maximum likelihood on the same points."""

import numpy as np
import pytest

from ivcore.fit import fit_curve
from tests.ivcore.interpreters import run_calls
from tests.ivcore.twins import maximum_likelihood, measure, paper_diode, rms, sweep, values

DIODES = np.array([paper_diode(celsius) for celsius in range(10, 101, 10)])
CURVES = [measure(p, sweep(p), np.random.default_rng(n)) for n, p in enumerate(DIODES)]

pytestmark = pytest.mark.xdist_group("accuracy")  # one worker, so one set of fits


@pytest.fixture(scope="module")
def fitted(run):
    return values(run(("fit_curve", curve) for curve in CURVES))


def test_rms_error_is_near_that_of_maximum_likelihood(fitted):
    best = np.array([maximum_likelihood(*curve, p) for curve, p in zip(CURVES, DIODES)])
    truth = DIODES[:, :4]
    assert np.all(rms(fitted / truth - 1) <= 1.5 * rms(best / truth - 1))


def test_agrees_with_64_bits(fitted):
    np.testing.assert_allclose(fitted, values(fit_curve(*curve) for curve in CURVES), rtol=1e-3)


def test_the_32_bit_run_is_not_a_64_bit_run():
    call = [("ideality", (20.2, 320.95))]
    [narrow], [wide] = run_calls(call, float32=True), run_calls(call)
    assert narrow == float(np.float32(narrow)) != wide


@pytest.mark.parametrize("celsius, noise", [(10, 1.0), (100, 1.0), (50, 4.0)])
def test_standard_errors_match_the_scatter(celsius, noise):
    """The RMS of 60 normal deviates is 1 ± 0.09, also if the sigmas are understated."""
    diode, rng = paper_diode(celsius), np.random.default_rng(celsius)
    results = [fit_curve(*measure(diode, sweep(diode, 60), rng, noise)) for _ in range(60)]
    deviates = (values(results) - diode[:4]) / values(result["stderr"] for result in results)
    np.testing.assert_allclose(rms(deviates), 1.0, atol=0.3)
