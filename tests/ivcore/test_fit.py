"""One set of curves, fitted on CPython, on MicroPython and in 32 bits."""

import json
import math

import numpy as np
import pytest

from ivcore.fit import fit_curve, fit_steps
from tests.ivcore.twins import KEYS, current, measure, paper_diode, sweep

DIODE = paper_diode(47.8)
V, I = measure(DIODE, sweep(DIODE, 60), np.random.default_rng(1))  # noqa: E741


def twin(params, top_A, count=40):
    return measure(params, sweep(params, count, top_A), np.random.default_rng(2))


def changed(column, changes):
    return [changes.get(n, value) for n, value in enumerate(column)]


def held_at(limit_A):
    noise = 1 + 1e-3 * np.random.default_rng(3).standard_normal(len(I))
    noise[-1] = 1.002
    return np.where(np.array(I) > limit_A, limit_A * noise, I).tolist()


CELL = (3.1e-7, 25.7, 0.0365, 0.0189, 0.76)
MODULE = (5e-10, 0.55, 0.35, 2e-3, 9.0)
LED = (1e-20, 21.0, 12.0, 1e-7, 0.0)
OFFSET = (*DIODE[:4], -2e-7)
BOTH_WAYS = np.linspace(-1.0, 0.7, 60)

# name: the arguments of fit_curve, the true parameters, the flags
FITTABLE = {
    "plain": ((V, I), DIODE, []),
    "descending": ((V[::-1], I[::-1]), DIODE, []),
    "sigma for each point": ((V, I, 1e-4, 1e-3, [5e-9] * len(V)), DIODE, []),
    "reverse bias too": (measure(DIODE, BOTH_WAYS, np.random.default_rng(4)), DIODE, []),
    "lit cell": (twin(CELL, 1.0), CELL, []),
    "lit module": (twin(MODULE, 9.0), MODULE, []),
    "LED": (twin(LED, 0.02, 60), LED, []),
    "ammeter offset": (twin(OFFSET, 0.01), OFFSET, ["offset"]),
    "spike": ((V, changed(I, {30: 1.0})), DIODE, ["outliers"]),
    "spike on the first point": ((V, changed(I, {0: 1.0})), DIODE, ["outliers"]),
    "compliance": ((V, held_at(3e-3)), DIODE, ["compliance"]),
    "not numbers": (
        (changed(V, {3: math.nan, 9: None}), changed(I, {20: math.inf, 31: 9.9e37, 40: "x"})),
        DIODE,
        ["invalid_points"],
    ),
    "noisier than stated": ((V, I, 2e-5, 2e-4, 1e-9), DIODE, ["excess_noise"]),
}

NOISE = (5e-9 * np.random.default_rng(5).standard_normal(len(V))).tolist()
# name: the arguments of fit_curve, words of the reason
UNFITTABLE = {
    "empty": (([], []), "at least 7"),
    "six points": ((V[:6], I[:6]), "at least 7"),
    "all NaN": ((V, [math.nan] * len(V)), "at least 7"),
    "unequal lengths": ((V, I[1:]), "same length"),
    "no sequences": ((None, 3.0), "same length"),
    "mappings": (({"v": 1}, {"i": 1}), "sequences of numbers"),
    "no current": ((V, [0.0] * len(V)), "No current"),
    "open circuit": ((V, NOISE), "contacts"),
    "short circuit": (([0.0] * len(V), I), "short circuit"),
    "constant current": ((V, [1e-3] * len(V)), "does not rise"),
    "wrong sign": ((V, [-i for i in I]), "sign"),
    "diode reversed": (([-v for v in V], [-i for i in I]), "polarity"),
    "resistor": ((V, [v / 1e5 + n for v, n in zip(V, NOISE)]), "No exponential rise"),
    "exact resistor": ((V, [v / 100 for v in V]), "No exponential rise"),
    "negative sigma": ((V, I, -1.0), "sigma"),
    "NaN sigma": ((V, I, 1e-4, math.nan), "sigma"),
    "too few sigmas": ((V, I, 1e-4, 1e-3, [1e-9]), "each point"),
    "huge sigma": ((V, I, 1e-4, 1e29, 1e29), ""),
}

SECOND_JUNCTION = (np.array(I) + current(np.array(V), 1e-6, 8.0, 1.0, 0.0)).tolist()
DOUBTFUL = {
    "model_mismatch": (V, SECOND_JUNCTION),
    "undetermined:r_s_ohm": twin((1e-8, 20.0, 1e-3, 3e-6, 0.0), 1e-4),
    "undetermined:g_S": twin((1e-8, 20.0, 2.75, 0.0, 0.0), 1e-2),
}


def nonsense(seed):
    rng = np.random.default_rng(seed)
    v, i = (10 ** rng.uniform(-25, 29) * rng.standard_normal(12) for _ in range(2))
    if seed % 2:
        v, i = np.sort(abs(v)), np.sort(abs(i) * np.exp(-30 * rng.random(12)))
    return v.tolist(), i.tolist(), *rng.choice([0.0, 1e-9, 1e-3], 3).tolist()


@pytest.fixture(scope="module")
def results(run):
    cases = {name: case[0] for name, case in (FITTABLE | UNFITTABLE).items()}
    cases |= DOUBTFUL | {seed: nonsense(seed) for seed in range(24)}
    return dict(zip(cases, run(("fit_curve", arguments) for arguments in cases.values())))


@pytest.mark.parametrize("name", FITTABLE)
def test_finds_the_true_parameters(results, name):
    result, (_, truth, flags) = results[name], FITTABLE[name]
    assert (result["ok"], result["reason"], result["flags"]) == (True, None, flags)
    for key, true in zip(KEYS, truth):
        assert abs(result[key] - true) <= 4 * result["stderr"][key], key
    assert result["b_per_V"] == pytest.approx(truth[1], rel=0.02)


@pytest.mark.parametrize("name", FITTABLE)
def test_agrees_with_cpython(results, name):
    expected = fit_curve(*FITTABLE[name][0])
    for key in KEYS:
        assert results[name][key] == pytest.approx(expected[key], rel=1e-3, abs=0), key


@pytest.mark.parametrize("name", UNFITTABLE)
def test_gives_a_reason_and_no_numbers(results, name):
    result = results[name]
    assert result["ok"] is False
    assert result["reason"] and UNFITTABLE[name][1] in result["reason"]
    assert {result[key] for key in (*KEYS, "rmse_A", "chi2_reduced")} == {None}
    assert result["stderr"] == dict.fromkeys(KEYS)


@pytest.mark.parametrize("flag", DOUBTFUL)
def test_flags_what_it_doubts(results, flag):
    assert flag in results[flag]["flags"]


def test_every_result_is_strict_json_with_the_same_keys(results):
    for result in results.values():
        assert json.loads(json.dumps(result, allow_nan=False)).keys() == results["plain"].keys()
        assert result["ok"] == (result["reason"] is None)


def test_rmse_is_that_of_the_reported_diode(results):
    result = results["plain"]
    residuals = current(np.array(V), *(result[key] for key in KEYS)) - I
    assert result["rmse_A"] == pytest.approx(np.sqrt(np.mean(residuals**2)), rel=0.01)


def test_pisa_318_k_agrees_with_its_owner(run, public_data):
    name = "dark/pisa/318K.csv"
    columns = np.loadtxt(public_data / name, delimiter=",", skiprows=2).T.tolist()
    reference = json.loads((public_data / "reference.json").read_text())[name]
    [result] = run([("fit_curve", columns)])
    for key, tolerance in zip(KEYS, (0.1, 0.01, 0.1, 0.1)):
        assert result[key] == pytest.approx(reference[key], rel=tolerance), key


def test_a_rising_curve_of_another_shape_is_not_blamed_on_the_contacts(public_data):
    lines = (public_data / "dark/empa/223K.csv").read_text().splitlines()
    columns = np.loadtxt([line for line in lines if line[0] in "-0123456789"], delimiter=",").T
    result = fit_curve(*columns)
    assert "model_mismatch" in result["flags"]
    assert result["ok"] or "single diode" in result["reason"]


def test_steps_pause_often_and_leave_the_input_alone():
    v, i = V[::-1], I[::-1]
    assert sum(1 for _ in fit_steps(v, i)) > len(v)
    assert (v, i) == (V[::-1], I[::-1])
