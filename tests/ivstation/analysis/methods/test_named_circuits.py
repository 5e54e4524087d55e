"""Fits of a named circuit, against curves that are made without our solver."""

import json
import pickle

import numpy as np
import pytest

from ivstation import Accuracy, Curve, UsageError, fit, fit_many, read
from ivstation.analysis.circuits import TERMS, Circuit, Parameter, Term
from ivstation.analysis.circuits.model import Diode
from ivstation.analysis.circuits.terms import Effect, Guess, Place
from ivstation.flags import FLAGS
from ivstation.result import budget_rows
from tests.support.circuit_curves import CASES, KELVIN, deviations, exact, measured
from tests.support.described import miss

TWO = "second-diode"
DOUBTS = {"model_mismatch", "not_converged", "offset", "reverse_bias", "implausible_n"}


@pytest.fixture(scope="module")
def dark():
    return measured(TWO, False, 1)


@pytest.fixture(scope="module")
def result(dark):
    return fit(dark[0], circuit=TWO)


def assert_recovers(result, values, sigmas=4):
    assert result.ok, result.error
    assert max(map(abs, deviations(result, values).values())) < sigmas


@pytest.mark.parametrize(
    ("circuit", "lit"),
    [pytest.param(*case, marks=[pytest.mark.slow] * ("+" in case[0])) for case in CASES],
)
def test_a_circuit_recovers_its_own_curve(circuit, lit):
    curve, values = measured(circuit, lit, 1)
    result = fit(curve, circuit=circuit)
    assert_recovers(result, values)
    assert result.circuit == circuit
    assert result.stderr.n < 0.1
    assert not [flag for flag in result.flags if flag in DOUBTS or flag.startswith("unneeded")]
    assert result.current(curve.voltage_V) == pytest.approx(exact(values)[1], rel=2e-3, abs=2e-5)


@pytest.mark.slow
@pytest.mark.parametrize("flicker", [0, 0.005])
def test_errors_are_honest(flicker):
    sizes = []
    for seed in range(30):
        circuit, lit = CASES[seed % 9]
        curve, values = measured(circuit, lit, 100 + seed, flicker)
        sizes += map(abs, deviations(fit(curve, circuit=circuit), values).values())
    assert 0.55 < np.mean(np.less(sizes, 1)) < 0.85
    assert np.mean(np.less(sizes, 2)) > 0.88


def test_a_result_shows_stores_and_solves_its_circuit(dark, result):
    assert all(word in str(result) for word in (TWO, "I_S2", "n2"))
    record = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert (record["circuit"], record["alternatives"]) == (TWO, [])
    assert record["terms"].keys() == record["terms_stderr"].keys() == {"i_s2_A", "n2"}
    assert pickle.loads(pickle.dumps(result)) == result
    v = dark[0].voltage_V
    assert sum(result.shares_A(v).values()) == pytest.approx(result.current(v))


def test_signs_order_strays_and_ranges_are_treated_as_for_one_diode(dark):
    curve, values = dark
    v, i = curve.voltage_V[::-1], curve.current_A[::-1].copy()
    i[[20, 55]] *= (1.03, 0.5)
    result = fit(Curve(v, -i, temperature_K=KELVIN), circuit=TWO, v_range_V=(None, v[4]))
    assert result.left_out == {"range": (0, 1, 2, 3), "outlier": (20, 55)}
    assert {"current_flipped", "outliers"} <= set(result.flags)
    assert_recovers(result, values)


def test_reverse_bias_that_departs_is_left_out():
    curve, values = measured(TWO, False, 2, lowest_V=-0.5)
    v = curve.voltage_V
    result = fit(
        curve.replace(current_A=curve.current_A + 1e-6 * np.minimum(v, 0) ** 3), circuit=TWO
    )
    assert result.left_out["reverse_bias"] == tuple(np.flatnonzero(v < 0))
    assert_recovers(result, values)


def test_a_meters_offset_is_found(dark):
    curve, values = dark
    result = fit(curve.replace(current_A=curve.current_A - 2e-9), circuit=TWO)
    assert "offset" in result.flags
    assert_recovers(result, values | {"i_l_A": 2e-9})


@pytest.mark.parametrize("fix", [{"n": 1.1}, {"n2": 2.1}, {"n": 1.1, "n2": 2.1}])
def test_fixed_values_stay(dark, fix):
    result = fit(dark[0], circuit=TWO, fix=fix)
    found, errors = vars(result.params) | result.terms, vars(result.stderr) | result.terms_stderr
    assert [(found[key], errors[key]) for key in fix] == [
        (pytest.approx(x), None) for x in fix.values()
    ]
    assert_recovers(result, dark[1])


def test_a_given_noise_is_used(dark, result):
    loose = fit(dark[0], circuit=TWO, sigma_i_A=2e-10, sigma_i_rel=3e-3, sigma_v_V=2e-4)
    assert loose.stderr.n == pytest.approx(10 * result.stderr.n, rel=0.4)
    tight = fit(dark[0], circuit=TWO, sigma_i_A=2e-12, sigma_i_rel=3e-5, sigma_v_V=2e-6)
    assert "excess_noise" in tight.flags


def test_the_wrong_circuit_and_an_idle_term_are_flagged(dark):
    assert "model_mismatch" in fit(dark[0], circuit="power-shunt").flags
    flags = fit(measured("single-diode", False, 1)[0], circuit="power-shunt").flags
    assert "unneeded:power-shunt" in flags
    assert set(flags) <= FLAGS.keys()


def test_a_slight_misfit_that_moves_n_is_flagged():
    curve, _ = measured("second-diode+high-injection", True, 1)
    result = fit(curve, circuit="high-injection")
    assert result.rmse_A < 0.003 * result.params.i_l_A
    assert "model_mismatch" in result.flags


def test_the_budget_holds_the_terms(dark):
    accuracy = Accuracy(temperature_K=3, current_gain=0.02)
    result = fit(dark[0], circuit=TWO, accuracy=accuracy)
    assert result.budget["current_gain"]["i_s2_A"] == pytest.approx(
        0.02 * result.terms["i_s2_A"], rel=0.01
    )
    assert result.terms_uncertainty["n2"] == pytest.approx(
        result.terms["n2"] * 3 / KELVIN, rel=0.01
    )
    assert "n2" in dict(budget_rows(result))


def test_one_bad_curve_does_not_stop_a_batch(dark):
    v, done = np.linspace(0, 1, 40), []
    curves = [
        dark[0],
        Curve(v, v / 50 - 0.01),
        Curve(v[:3], v[:3]),
        measured("collection", True, 1)[0],
    ]
    results = fit_many(curves, circuit="collection", progress=done.append)
    assert [result.ok for result in results] == [False, False, False, True]
    assert "dark" in results[0].error
    assert "straight" in results[1].error
    assert done == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"circuit": "third-diode"}, "no circuit"),
        ({"circuit": None}, "name the circuit"),
        ({"circuit": TWO, "method": "cheung"}, "method auto"),
        ({"circuit": TWO, "shunt": "terminal"}, "terminal form"),
        ({"circuit": TWO, "thermal_resistance_K_W": 50}, "self-heating"),
        ({"circuit": "power-shunt", "fix": {"m": 50}}, "20 or below"),
        ({"fix": {"n2": 2}}, "with the term second-diode"),
    ],
)
def test_a_wrong_call_is_refused(options, words):
    with pytest.raises(UsageError, match=words):
        fit_many([], **options)


def test_a_new_term_needs_only_its_class(monkeypatch):
    class Cubic(Term):
        name, meaning, place = "cubic", "a cubic leak", Place.ACROSS
        parameters = (Parameter("c_A", "C", "A", "leak", 1e-20, highest=1, logarithmic=True),)

        def act(self, x, values, thermal_V):
            return Effect(values[0] * x**3, 3 * values[0] * x**2, (values[0] * x**3,))

        def guesses(self, outline):
            return [Guess(outline.diode, (1e-4,))]

    monkeypatch.setitem(TERMS, "cubic", Cubic())
    curve, values = measured("power-shunt", True, 1)
    result = fit(curve, circuit="cubic")
    assert result.terms["c_A"] == pytest.approx(values["k_A"], rel=0.02)
    assert "\n  C " in str(result)


def test_the_recombination_current_of_a_file_is_found(public_data):
    (curve,) = read(public_data / "inputs/second_diode_dark.csv")
    result = fit(curve, circuit=TWO)
    assert_recovers(result, {"n": 1.0343, "r_s_ohm": 1.4025, "n2": 2.0}, sigmas=2.5)


def test_two_diodes_reach_the_published_error_on_rtc_france(public_data):
    (curve,) = read(public_data / "lit/classic/rtc_france.csv")
    result = fit(curve, circuit=TWO, objective="current")
    assert result.rmse_A <= 7.3265e-4
    assert result.params.n < result.terms["n2"]
    held = fit(curve, circuit=TWO, objective="current", fix={"n2": 2})
    assert held.rmse_A == pytest.approx(7.3265e-4, rel=1e-4)


@pytest.mark.parametrize("term", TERMS.values())
def test_a_term_that_is_off_changes_no_current(term):
    diode, v = Diode(1e-10, 30, 0.5, 1e-4, 0.03), np.linspace(-1, 0.9, 30)
    values = {p.key: x for p, x in zip(term.parameters, term.off, strict=True)}
    found = Circuit((term,)).current(v, diode, values, 0.026)
    assert found == pytest.approx(Circuit().current(v, diode, {}, 0.026), rel=1e-6)


def test_an_idle_term_that_spoils_the_main_diode_is_switched_off():
    curve, values = measured("single-diode", True, 1)
    result = fit(curve, circuit="back-contact")
    assert {"unneeded:back-contact", "switched_off:back-contact"} <= set(result.flags)
    assert (result.circuit, result.diode) == ("back-contact", fit(curve).diode)
    assert set(result.terms_stderr.values()) == {None}
    assert_recovers(result, values)


@pytest.mark.slow
def test_idle_terms_leave_a_real_cell_its_photocurrent(public_data):
    (curve,) = read(public_data / "devices/cigs/A/a2_lit_01.csv")
    result = fit(curve, circuit="back-contact+collection")
    assert result.params.i_l_A == pytest.approx(0.0106, rel=0.02)
    assert result.stderr.i_l_A < 2e-4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "circuit", "most"),
    [
        ("dark/empa/183K.csv", "second-diode+high-injection", 0.06),
        ("devices/cigs-lit-series/163K.csv", "back-contact+collection", 0.0195),
        ("devices/perovskite/C8_lit_100mVs_BW.csv", "collection", 0.02),
    ],
)
def test_a_real_curve_that_is_not_described_is_close_and_flagged(public_data, file, circuit, most):
    (curve,) = read(public_data / file)
    result = fit(curve, circuit=circuit)
    assert miss(curve, result).rms < most
    assert "model_mismatch" in result.flags


@pytest.mark.slow
def test_a_steep_power_law_is_found(public_data):
    (curve,) = read(public_data / "devices/cigs/A/a2_dark_02.csv")
    assert miss(curve, fit(curve, circuit="power-shunt")).rms < 0.015
