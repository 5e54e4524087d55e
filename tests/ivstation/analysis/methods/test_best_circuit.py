"""The circuit `best`: the simplest that the points support."""

import json

import numpy as np
import pytest

import ivstation
from ivstation import Curve
from tests.support.described import miss
from tests.support.lit_curves import flickering
from tests.support.random_curves import random_cases
from tests.support.term_curves import DARK_TERMS, named, term_curves
from tests.support.unsteady_curves import unsteady_curves


def best(curves):
    return ivstation.fit_many(curves, circuit="best")


@pytest.mark.parametrize("fault", ["none", "outliers", "reverse", "lit"])
def test_one_diode_keeps_its_default_fit(fault):
    curves, _ = random_cases(2, fault)
    for result, plain in zip(best(curves), ivstation.fit_many(curves)):
        assert (result.circuit, result.params) == ("single-diode", plain.params)


def test_flicker_earns_no_term():
    curves = [*flickering(2, 0.98)[0], *flickering(2, 0.95, size=0.02)[0]]
    assert named(best(curves), "single-diode")[0] == 1


@pytest.mark.parametrize("kind", ["flicker", "drift"])
def test_an_unsteady_dark_current_earns_no_term(kind):
    assert named(best(unsteady_curves(3, kind, lit=False)), "single-diode")[0] == 1


@pytest.mark.parametrize(("term", "place"), [("power-shunt", 2), ("high-injection", 0)])
def test_the_winner_agrees_with_the_circuit_asked_for_by_name(term, place):
    curve = term_curves(3, term, lit=False, seed=31)[place]
    ours, by_name = (ivstation.fit(curve, circuit=name) for name in ("best", term))
    assert ours.flags == by_name.flags
    for key, error in by_name.terms_stderr.items():
        assert ours.terms[key] == pytest.approx(by_name.terms[key], abs=error / 10)
        assert ours.terms_stderr[key] == pytest.approx(error, rel=0.05)


@pytest.mark.parametrize("circuit", [*DARK_TERMS, "second-diode+back-contact"])
def test_the_true_circuit_is_chosen(circuit):
    (result,) = best(term_curves(1, circuit, lit=False))
    assert result.circuit == circuit
    assert "model_mismatch" not in result.flags


def test_a_term_that_others_mimic_is_chosen_or_listed():
    results = best(term_curves(3, "collection", lit=True))
    assert named(results, "collection")[1] == 1
    assert any(result.alternatives for result in results)


def test_a_long_curve_in_no_order_gets_its_term_every_time():
    (curve,) = term_curves(1, "power-shunt", lit=False, points=2000)
    order = np.random.default_rng(1).permutation(len(curve))
    curve = Curve(curve.voltage_V[order], curve.current_A[order], curve.temperature_K)
    first, second = (ivstation.fit(curve, circuit="best") for _ in range(2))
    assert first.circuit == "power-shunt"
    assert first.to_dict() == second.to_dict()


def test_breakdown_is_left_out_and_decides_nothing():
    (curve,) = term_curves(1, "high-injection", lit=False, start_V=-1)
    v, i = curve.voltage_V, curve.current_A
    (result,) = best([curve.replace(current_A=i - i.max() * 0.01 * np.minimum(v + 0.5, 0) ** 4)])
    assert result.circuit == "high-injection"
    assert "reverse_bias" in result.flags


def test_bad_curves_do_not_stop_a_batch():
    v = np.linspace(0, 1, 50)
    bad = [Curve(v, 0 * v), Curve(v, v / 100), Curve(v[:3], v[:3]), Curve(v, v * np.nan)]
    results = best([*bad, *term_curves(1, "power-shunt", lit=False)])
    assert [result.ok for result in results] == [False] * len(bad) + [True]


def test_shaded_modules_stay_flagged(public_data):
    results = best(ivstation.read(public_data / "lit/awkward"))
    assert results
    assert all(not r.ok or {"steps", "model_mismatch"} & set(r.flags) for r in results)


@pytest.mark.slow
def test_most_real_devices_are_described(public_data):
    folder, described = public_data / "devices", 0
    for entry in json.loads((folder / "index.json").read_text()):
        (curve,) = ivstation.read(folder / entry["file"])
        result = ivstation.fit(curve, circuit="best")
        if result.ok:
            described += 100 * miss(curve, result, entry["lit"]).rms <= entry["limit_percent"]
    assert described >= 78
