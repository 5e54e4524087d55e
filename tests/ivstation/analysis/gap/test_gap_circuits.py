"""The band gap of junctions with leakage and high injection."""

import json
import math

import pytest

import ivstation
from ivstation import Accuracy
from ivstation.cli import run
from tests.support.gap_series import TRUE_E_G_EV, flawed_series

FLAWS = ["second-diode", "power-shunt", "high-injection"]
FEW_K = [260, 290, 320, 350]


def misses_eV(gap):
    return [abs(each.e_g_eV - TRUE_E_G_EV) for each in gap.estimates.values()]


@pytest.mark.parametrize("circuit", FLAWS)
def test_the_circuit_takes_the_bias_out_of_every_estimator(circuit):
    curves = flawed_series(circuit)
    assert max(misses_eV(ivstation.band_gap(curves, xti=3))) > 0.1
    gap = ivstation.band_gap(curves, xti=3, circuit=circuit)
    assert max(misses_eV(gap)) < 0.005
    assert (gap.circuit, gap.flags, gap.n) == (circuit, [], pytest.approx(1, abs=0.002))


@pytest.mark.parametrize("circuit", ["second-diode", "high-injection"])
def test_a_term_that_is_not_there_leaves_the_main_diode_alone(circuit):
    gap = ivstation.band_gap(flawed_series("single-diode"), xti=3, circuit=circuit)
    assert all(gap.used)
    assert max(misses_eV(gap)) < 0.005


@pytest.mark.slow
@pytest.mark.parametrize("circuit", ["second-diode", "power-shunt+high-injection"])
def test_best_chooses_one_circuit_for_the_series(circuit):
    gap = ivstation.band_gap(flawed_series(circuit), xti=3, circuit="best")
    assert {gap.circuit} == {fit.circuit for fit in gap.fits} == {circuit}
    assert max(misses_eV(gap)) < 0.005


@pytest.mark.slow
def test_one_odd_curve_does_not_choose_for_the_series():
    curves = flawed_series("single-diode") + flawed_series("power-shunt", temperatures_K=[310])
    assert ivstation.band_gap(curves, xti=3, circuit="best").circuit == "single-diode"


def test_a_main_diode_that_changes_is_flagged():
    curves = flawed_series("power-shunt", temperatures_K=FEW_K)
    curves[0] = curves[0].replace(voltage_V=1.3 * curves[0].voltage_V)
    assert "main_diode_changes" in ivstation.band_gap(curves, circuit="power-shunt").flags


def test_the_total_holds_what_a_wrong_voltmeter_does():
    curves = flawed_series("second-diode", temperatures_K=FEW_K)
    accuracy = Accuracy(voltage_gain=0.01, current_gain=0.01)
    gap = ivstation.band_gap(curves, xti=3, circuit="second-diode", accuracy=accuracy)
    for each in gap.estimates.values():
        assert each.budget["voltage_gain"] == pytest.approx(0.01 * TRUE_E_G_EV, rel=0.1)
        assert math.isclose(each.budget["current_gain"], 0, abs_tol=3e-4)


def test_the_command_points_to_the_option_and_takes_it(tmp_path, capsys):
    for curve in flawed_series("power-shunt", temperatures_K=FEW_K):
        ivstation.write(curve, tmp_path / f"{curve.temperature_K}.csv")
    words = ["bandgap", *map(str, tmp_path.glob("*.csv")), "--xti", "3"]
    assert run(words) == 0
    assert "add --circuit best" in " ".join(capsys.readouterr().out.split())
    assert run([*words, str(tmp_path / "absent.csv"), "--circuit", "power-shunt", "--json"]) == 1
    out = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert (out["circuit"], out["e_g_eV"]) == ("power-shunt", pytest.approx(TRUE_E_G_EV, abs=0.002))
    assert run([*words, "--circuit", "third-diode"]) == 2
