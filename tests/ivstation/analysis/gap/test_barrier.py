"""The Gaussian barrier, on contacts that are summed patch by patch."""

import json
import math

import numpy as np
import pytest
from matplotlib.figure import Figure

import ivstation
from ivstation import Accuracy
from ivstation.analysis.gap import band_gap_from_fits
from ivstation.cli import run
from ivstation.errors import UsageError
from ivstation.formats.plots.barrier import draw_barrier
from tests.support.schottky_series import (
    A_STAR,
    AREA_CM2,
    MEAN_EV,
    SIGMA_V,
    contact_series,
    misread,
)

UNIFORM = [(1, 0.75, 0)]


def analysed(curves, a_star=A_STAR, **options):
    return ivstation.band_gap(curves, schottky=True, richardson=a_star, **options)


@pytest.mark.parametrize(("rho2", "rho3_V"), [(0, 0), (0.02, -0.004)])
@pytest.mark.parametrize("a_star", [A_STAR, None])
def test_the_mean_the_spread_and_their_voltage_coefficients_return(rho2, rho3_V, a_star):
    gap = analysed(contact_series(rho2=rho2, rho3_V=rho3_V), a_star)
    found = gap.gaussian_barrier
    assert found.mean_eV == pytest.approx(MEAN_EV, abs=0.001 if a_star else 0.01)
    assert found.sigma_V == pytest.approx(SIGMA_V, abs=0.001)
    assert found.rho2 == pytest.approx(rho2, abs=0.003)
    assert found.rho3_V == pytest.approx(rho3_V, abs=2e-4)
    assert found.modified_richardson.barrier_eV == pytest.approx(MEAN_EV, abs=0.01)
    assert found.modified_richardson.a_star_A_cm2_K2 == pytest.approx(A_STAR, rel=0.15)
    assert gap.richardson.barrier_eV < 0.6
    assert found.flags == ("inhomogeneous_barrier",)
    assert "inhomogeneous_barrier" in gap.flags


def test_the_apparent_values_are_those_of_the_single_fits_from_cold_to_warm():
    gap = analysed(contact_series(rho3_V=-0.004)[::-1])
    fits = [fit.with_barrier(AREA_CM2, A_STAR) for fit in gap.fits[::-1]]
    for each, fit in zip(gap.gaussian_barrier.apparent, fits, strict=True):
        assert (each.barrier_eV, each.n) == pytest.approx((fit.barrier_eV, fit.params.n))
        assert each.n_stderr > fit.stderr.n


@pytest.mark.parametrize(("seed", "noise"), [(0, 0), (1, 0.005), (2, 0.02)])
def test_a_uniform_contact_has_no_spread(seed, noise):
    found = analysed(contact_series(seed, gaussians=UNIFORM, noise=noise)).gaussian_barrier
    assert found.mean_eV == pytest.approx(0.75, abs=0.002)
    assert 0 <= found.sigma_V < found.sigma_stderr_V < 0.015
    assert found.flags == ()


@pytest.mark.parametrize(
    ("gaussians", "a_star"),
    [([(1, 0.85, 0.05), (1e-4, 0.55, 0.03)], A_STAR), (UNIFORM, A_STAR / 10)],
    ids=["two Gaussians", "a barrier that falls as it warms"],
)
def test_what_one_gaussian_does_not_describe_is_flagged(gaussians, a_star):
    assert "not_gaussian" in analysed(contact_series(gaussians=gaussians), a_star).flags


def test_the_total_holds_what_a_wrong_ammeter_does():
    curves = contact_series()
    found = analysed(curves, accuracy=Accuracy(current_gain=0.05)).gaussian_barrier
    moved = analysed([c.replace(current_A=1.05 * c.current_A) for c in curves]).gaussian_barrier
    meters_eV = math.sqrt(found.mean_uncertainty_eV**2 - found.mean_stderr_eV**2)
    assert meters_eV == pytest.approx(abs(moved.mean_eV - found.mean_eV), rel=0.1)


@pytest.mark.slow
def test_the_errors_cover_the_truth():
    rng, misses = np.random.default_rng(0), []
    for seed in range(60):
        found = analysed(misread(contact_series(seed), rng)).gaussian_barrier
        misses.append(
            [
                (found.mean_eV - MEAN_EV) / found.mean_stderr_eV,
                (found.sigma_V - SIGMA_V) / found.sigma_stderr_V,
            ]
        )
    assert np.sqrt(np.mean(np.square(misses), axis=0)) == pytest.approx([1, 1], abs=0.3)


def test_three_temperatures_need_the_area_and_the_constant():
    curves = contact_series(temperatures_K=[250, 300, 350])
    assert analysed(curves).gaussian_barrier.sigma_V == pytest.approx(SIGMA_V, abs=0.001)
    curves = [curve.replace(area_cm2=None) for curve in curves]
    gap = analysed(curves)
    assert gap.gaussian_barrier is None
    assert "no_barrier" in gap.flags
    with pytest.raises(UsageError, match="Richardson constant"):
        band_gap_from_fits(curves, gap.fits, richardson=-1)


def test_the_command_prints_and_draws_the_barrier(tmp_path, capsys):
    for curve in contact_series():
        ivstation.write(curve.replace(area_cm2=None), tmp_path / f"{curve.temperature_K}.csv")
    words = ["bandgap", *map(str, tmp_path.glob("*.csv")), "--schottky", "--area", "0.01"]
    assert run([*words, "--richardson", "112", "--json"]) == 0
    found = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)["gaussian_barrier"]
    assert (found["mean_eV"], found["sigma_V"]) == pytest.approx((MEAN_EV, SIGMA_V), abs=0.001)
    assert run([*words, "--plot", str(tmp_path / "gap.svg")]) == 0
    out = capsys.readouterr().out
    for text in ("Apparent barrier", "Modified Richardson", "inhomogeneous_barrier", "fitted too"):
        assert text in out
    assert "Modified Richardson" in (tmp_path / "gap.svg").read_text(encoding="utf-8")


def test_the_modified_richardson_plot_measures_a_star_whatever_is_given():
    line = analysed(contact_series(), A_STAR / 4).gaussian_barrier.modified_richardson
    assert line.a_star_A_cm2_K2 == pytest.approx(A_STAR, rel=0.15)
    assert line.variance_V2 == pytest.approx(SIGMA_V**2, rel=0.03)


def test_three_temperatures_give_a_barrier_but_measure_no_a_star():
    found = analysed(contact_series()[::4]).gaussian_barrier
    assert found.mean_eV == pytest.approx(MEAN_EV, abs=0.01)
    assert found.modified_richardson is None
    draw_barrier(Figure(), found)


def test_a_gap_from_an_inhomogeneous_contact_is_flagged_without_the_option():
    assert "curved_arrhenius" in ivstation.band_gap(contact_series()).flags
    assert "curved_arrhenius" not in ivstation.band_gap(contact_series(gaussians=UNIFORM)).flags
