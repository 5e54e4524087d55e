"""The default fit on cells that are not quite one diode, and on sweeps that end untidily."""

import json
from pathlib import Path

import numpy as np
import pytest
from pvlib.pvsystem import i_from_v

import ivstation
from ivstation import Curve
from tests.support.described import miss

MADE_UP = Path(__file__).parent / "ordinary"
B_PER_V, I_L_A, I_S_A, R_S_OHM = 26.0, 0.03, 2e-9, 0.8
SWEEPS = [
    (step_V, noise, way) for step_V in (0.005, 0.02) for noise in (1e-5, 1e-3) for way in (1, -1)
]


def cell_A(v, light_A=I_L_A):
    return -i_from_v(v, light_A, I_S_A, R_S_OHM, 2e3, 1 / B_PER_V)


def measured(v, i, noise, way=1):
    scatter_A = noise * I_L_A * np.random.default_rng(len(v)).normal(size=len(v))
    return Curve(v[::way], (i + scatter_A)[::way])


def fit_file(name):
    (curve,) = ivstation.read(MADE_UP / name)
    return curve, ivstation.fit(curve)


@pytest.mark.parametrize(("step_V", "noise", "way"), SWEEPS)
def test_reverse_breakdown_is_left_out(step_V, noise, way):
    v = np.arange(-1.5, 0.75, step_V)
    curve = measured(v, cell_A(v) - 0.01 * np.minimum(v, 0) ** 2, noise, way)
    result = ivstation.fit(curve)
    assert "reverse_bias" in result.flags
    assert (curve.voltage_V[list(result.left_out["reverse_bias"])] < 0).all()
    assert result.diode.b_per_V == pytest.approx(B_PER_V, rel=0.03)


@pytest.mark.parametrize(("step_V", "noise", "way"), SWEEPS)
def test_a_cell_whose_collection_falls_with_voltage_is_described(step_V, noise, way):
    v = np.arange(-0.8, 0.78, step_V)
    x = (0.95 - v) / 0.06
    curve = measured(v, cell_A(v, I_L_A * x * (1 - np.exp(-1 / x))), noise, way)
    result = ivstation.fit(curve)
    assert result.ok and miss(curve, result).described


@pytest.mark.parametrize(("step_V", "noise", "way"), SWEEPS)
def test_a_sound_cell_keeps_all_its_points(step_V, noise, way):
    v = np.arange(-1.5, 0.75, step_V)
    assert not ivstation.fit(measured(v, cell_A(v), noise, way)).left_out


@pytest.mark.parametrize("share", [0.1, 0.4, 0.7])
@pytest.mark.parametrize("way", [1, -1])
def test_a_last_point_alone_at_the_limit_is_left_out(share, way):
    v = np.arange(-0.2, 0.76, 0.02)
    i = cell_A(v)
    i[-1] = i[-2] + share * (i[-1] - i[-2])
    result = ivstation.fit(measured(v, i, 1e-4, way))
    assert result.left_out == {"compliance": (len(v) - 1 if way > 0 else 0,)}
    assert result.diode.b_per_V == pytest.approx(B_PER_V, rel=0.01)


@pytest.mark.parametrize("readings", [15, 100, 1000])
def test_readings_at_open_circuit_count_once(readings):
    fine_V = np.linspace(0.6, 0.7, 1000)
    v_oc_V = np.interp(0, cell_A(fine_V), fine_V)
    sweep_V = np.linspace(0, v_oc_V, 60)[:-1]
    rest_V = v_oc_V + 3e-4 * np.random.default_rng(1).normal(size=readings)
    i = np.append(cell_A(sweep_V), np.zeros(readings))
    result = ivstation.fit(measured(np.append(sweep_V, rest_V), i, 3e-4))
    assert len(result.left_out["dwell"]) == readings - 1
    assert result.diode.b_per_V == pytest.approx(B_PER_V, rel=0.05)


@pytest.mark.parametrize(
    "name", ["lit_one_compliance_point.csv", "perovskite_knee.txt", "dwell_at_voc.csv"]
)
def test_an_untidy_sweep_of_a_good_cell_is_fitted(name):
    curve, result = fit_file(name)
    assert result.ok
    assert result.diode.i_l_A == pytest.approx(-curve.current_A.min(), rel=0.02)


def test_a_coarse_lit_schottky_keeps_its_photocurrent():
    _, result = fit_file("lit_schottky_coarse.csv")
    assert "reverse_bias" in result.flags and result.diode.i_l_A > 0
    assert result.params.n == pytest.approx(1.25, rel=0.02)


@pytest.mark.parametrize("objective", ["likelihood", "current"])
def test_what_is_no_diode_is_still_refused(objective):
    v = np.linspace(-0.5, 1, 80)
    lines_A = [0 * v, v / 50, v / 0.01, (v - 0.6) / 20]  # open, resistor, short, battery
    rng = np.random.default_rng(2)
    curves = [Curve(v, i + 1e-4 * rng.normal(size=80)) for i in lines_A for _ in range(5)]
    assert not any(result.ok for result in ivstation.fit_many(curves, objective=objective))


def test_least_squares_leaves_out_a_plateau_that_hides_the_diode():
    v = np.arange(-0.2, 1.5, 0.01)
    curve = measured(v, np.minimum(cell_A(v), 0.05), 1e-4)
    result = ivstation.fit(curve, objective="current")
    assert "compliance" in result.flags
    assert (curve.current_A[list(result.left_out["compliance"])] > 0.049).all()
    assert result.diode.b_per_V == pytest.approx(B_PER_V, rel=0.01)


def test_least_squares_fits_real_cells_and_flags_those_that_it_misses(public_data):
    entries = json.loads((public_data / "devices/index.json").read_text())
    curves = [ivstation.read(public_data / "devices" / entry["file"])[0] for entry in entries]
    for entry, curve, result in zip(
        entries, curves, ivstation.fit_many(curves, objective="current")
    ):
        assert result.ok, entry["file"]
        if result.left_out and "model_mismatch" not in result.flags:
            rms, limit = miss(curve, result, entry["lit"])
            assert rms <= 2 * limit, entry["file"]


def test_real_cells_are_fitted_as_well_as_one_diode_can(public_data):
    entries = json.loads((public_data / "devices/index.json").read_text())
    curves = [ivstation.read(public_data / "devices" / entry["file"])[0] for entry in entries]
    results = ivstation.fit_many(curves)
    assert all(result.ok for result in results)
    missed = [
        entry["file"]
        for entry, curve, result in zip(entries, curves, results)
        if entry["trial_percent"].get("single-diode", entry["today_percent"])
        <= entry["limit_percent"]
        and not miss(curve, result, entry["lit"]).described
    ]
    # This scan rolls over at its top. By the rule here, the best single diode misses it by 1.2 %.
    assert set(missed) <= {"perovskite/C1_lit_100mVs_BW.csv"}
