"""Estimates as columns, and the results that are built from them."""

import math

import numpy as np
import pytest

import ivstation
from ivstation import Curve, FitError, FitResult
from ivstation.analysis.circuits.model import Diode, current
from ivstation.analysis.methods import checks
from ivstation.analysis.rows import count
from ivstation.estimates import Estimate, Estimates
from ivstation.result import NO_FIGURES, NOT_PHYSICAL

DIODE = Diode(1e-9, 25.0, 2.0, 1e-6)
V = np.linspace(0.05, 0.8, 60)
CURVE = Curve(V, current(V, DIODE), temperature_K=300.0)


def test_rows_read_back_as_they_were_written_and_keep_their_places():
    stray = Estimate(DIODE, {"g_S": 1e-7}, ("outliers",), left_out={"outlier": (3,)})
    outcomes = [Estimate(DIODE), FitError("flat"), stray]
    moved = Estimates.blank(3)
    moved.put(np.array([2, 1, 0]), Estimates.of(outcomes))
    assert list(moved) == outcomes[::-1]
    assert list(moved.take(~moved.refused)) == [stray, Estimate(DIODE)]


def test_a_flag_is_given_once_and_never_to_a_refusal():
    estimates = Estimates.of(
        [Estimate(DIODE, flags=("offset",)), FitError("flat"), Estimate(DIODE)]
    )
    estimates.flag("offset")
    assert estimates.flagged("offset", "flicker").tolist() == [True, False, True]
    assert estimates[0].flags == estimates[2].flags == ("offset",)


def test_an_error_that_is_no_finite_number_is_undetermined_and_one_not_stated_is_not():
    stderr = {"i_s_A": math.nan, "b_per_V": 0.5, "r_s_ohm": None, "g_S": 1e-6, "i_l_A": "small"}
    estimate = Estimate(DIODE, stderr)
    assert checks.undetermined_flags(estimate) == ["undetermined:i_s_A", "undetermined:g_S"]
    result = FitResult.from_estimate(CURVE, "test", estimate)
    assert result.params.n == pytest.approx(1 / (25 * 0.025852), rel=1e-4)
    assert result.stderr.n == pytest.approx(0.02 * result.params.n)
    assert result.stderr.i_s_A is result.stderr.r_s_ohm is result.stderr.i_l_A is None


def test_each_result_of_a_mixed_batch_has_its_own_outcome_and_flags():
    outcomes = [
        Estimate(DIODE),
        FitError("flat"),
        Estimate(DIODE._replace(r_s_ohm=-1.0)),
        Estimate(DIODE._replace(b_per_V=1.0), flags=("offset",)),
    ]
    curves, figures = [CURVE] * 3 + [CURVE.replace(temperature_K=None)], [NO_FIGURES] * 4
    more = [(), ("steps",), (), ("offset", "steps")]
    results = FitResult.from_estimates(
        curves, "test", Estimates.of(outcomes), figures, more, figures
    )
    assert [result.error for result in results] == [None, "flat", NOT_PHYSICAL, None]
    assert [result.flags for result in results[:3]] == [[], ["steps"], []]
    assert results[3].flags == ["offset", "temperature_assumed", "implausible_n", "steps"]
    assert results[0].rmse_A == pytest.approx(0, abs=1e-15)


@pytest.mark.parametrize("method", ["auto", "cataldo"])
def test_a_short_curve_keeps_its_place_and_progress_ends_with_the_count(method):
    done, short = [], Curve(V[:4], CURVE.current_A[:4])
    results = ivstation.fit_many([CURVE, short, CURVE], method, progress=done.append)
    assert [result.ok for result in results] == [True, False, True]
    assert done == sorted(done) and done[-1] == 3
    assert ivstation.fit_many([], method) == []


@pytest.mark.parametrize("points", [0, 255, 256, 65_535, 65_536])
def test_a_count_of_points_never_overflows(points):
    assert (count(np.ones((2, points), bool)) - 1).tolist() == [points - 1] * 2
