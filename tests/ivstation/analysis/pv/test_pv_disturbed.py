"""Figures of merit of disturbed curves are right or flagged, and their errors hold the truth."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pvlib import pvsystem

import ivstation
from ivstation import Curve
from ivstation.analysis.pv.crosscheck import against_fit
from ivstation.analysis.pv.figures import merit, merit_many
from ivstation.analysis.pv.measured import measure
from ivstation.flags import doubts

FILES = Path(__file__).parent / "disturbed"
# I_L, I_0, R_s, R_sh and n N k T / q, as pvlib takes them
DEVICES = {
    "cell": (0.76, 3e-7, 0.036, 54.0, 0.039),
    "module": (8.0, 5e-10, 0.3, 300.0, 1.87),
    "ideal": (1.0, 1e-12, 0.0, np.inf, 0.0257),
    "poor": (0.02, 1e-8, 8.0, 150.0, 0.05),
}
MAIN = ("i_sc_A", "v_oc_V", "p_mp_W")


def sweeps(name, points, noise, copies=1):
    """Voltages, rows of noisy currents, and pvlib's figures."""
    found = pvsystem.singlediode(*DEVICES[name])
    truth = {key: found[key[:-2]] for key in (*MAIN, "v_mp_V", "i_mp_A")}
    truth["fill_factor"] = found["p_mp"] / found["i_sc"] / found["v_oc"]
    v = np.linspace(0, 1.02, points) * found["v_oc"]
    scatter = noise * found["i_sc"] * np.random.default_rng(points).normal(size=(copies, points))
    return v, scatter - pvsystem.i_from_v(v, *DEVICES[name]), truth


def is_right(figures, truth, within):
    return all(getattr(figures, k) == pytest.approx(truth[k], rel=within) for k in MAIN)


@pytest.mark.parametrize("name", DEVICES)
@pytest.mark.parametrize(("points", "missed"), [(20, 0.02), (30, 0.005), (60, 0), (150, 0)])
def test_a_burst_anywhere_leaves_the_figures_right_or_flagged(name, points, missed):
    cases = [
        (slice(first, first + length), size)
        for length in (2, 3)
        for first in range(points - length + 1)
        for size in (-0.8, -0.3, -0.05, 0.05, 0.3, 0.8)
    ]
    v, currents, truth = sweeps(name, points, 5e-4, len(cases))
    rng = np.random.default_rng(0)
    for i, (run, size) in zip(currents, cases):
        i[run] += size * truth["i_sc_A"] * rng.uniform(0.8, 1.2, len(i[run]))
    merits = merit_many([Curve(v, i) for i in currents])
    wrong = [each for each in merits if not is_right(each.figures, truth, 0.015)]
    assert sum(not doubts(each.flags) for each in wrong) <= missed * len(cases)
    assert points < 60 or len(wrong) <= 0.02 * len(cases)
    assert all((each.figures.fill_factor or 0) < 1 for each in merits)


@pytest.mark.parametrize("name", DEVICES)
@pytest.mark.parametrize(("run", "size"), [(slice(2), 2), (slice(3), 2), (slice(-3, None), -2)])
def test_a_large_burst_at_an_end_does_not_turn_the_curve_round(name, run, size):
    v, (i,), truth = sweeps(name, 60, 5e-4)
    i[run] += size * truth["i_sc_A"]
    result = ivstation.fit(Curve(v, i))
    assert "current_flipped" not in result.flags
    assert is_right(result.figures, truth, 0.015)


def test_a_coarse_sweep_in_growing_light_is_still_turned_round():
    v, (i,), _ = sweeps("ideal", 14, 0)
    delivered = -i * np.linspace(1, 1.03, len(v))
    assert "current_flipped" in measure(Curve(v, delivered)).flags


@pytest.mark.parametrize("name", DEVICES)
@pytest.mark.parametrize(("points", "noise"), [(25, 1e-3), (100, 1e-4), (100, 1e-3), (400, 1e-2)])
def test_errors_hold_the_truth_and_clean_curves_have_no_flag(name, points, noise):
    v, currents, truth = sweeps(name, points, noise, 200)
    merits = merit_many([Curve(v, i) for i in currents])
    assert not any(each.flags for each in merits)
    for key, value in truth.items():
        z = np.array([(getattr(m.figures, key) - value) / getattr(m.stderr, key) for m in merits])
        assert np.mean(abs(z) < 1.96) >= (0.8 if key in ("v_mp_V", "i_mp_A") else 0.9), key
        assert key not in MAIN or np.sqrt(np.mean(z**2)) > 0.25, key


@pytest.mark.parametrize(
    ("file", "truth"),
    [
        ("spike_pair_lit.csv", (7.99281, 37.97347, 226.87194)),
        ("spike_triple_lit.csv", (7.99281, 37.97347, 226.87194)),
        ("spikes_lit.csv", (0.12692, 48.44435, 4.59)),
        ("voc_point_high.csv", (9.09318, 40.4742, 282.21)),
    ],
)
def test_stray_points_move_no_figure_on_any_path(file, truth):
    curve = ivstation.read(FILES / file)[0]
    result = ivstation.fit(curve)
    assert is_right(result.figures, dict(zip(MAIN, truth)), 0.003)
    assert measure(curve).figures["p_mp_W"] == pytest.approx(result.figures.p_mp_W)
    assert 0 < result.to_dict()["figures_stderr"]["p_mp_W"] < 0.003 * truth[2]


def test_a_dip_beside_the_peak_is_flagged_and_does_not_hide_the_peak():
    found = measure(ivstation.read(FILES / "dip_beside_peak.txt")[0])
    assert "disturbed" in found.flags
    assert found.figures["p_mp_W"] == pytest.approx(285.6, rel=0.01)


def test_a_burst_on_the_lower_step_of_a_shaded_module_is_no_peak():
    v, (i,), truth = sweeps("module", 100, 5e-4)
    i = np.maximum(i, -np.interp(v, [15, 17], [1, 0.7]) * truth["i_sc_A"])
    p_mp_W = (-v * i).max()
    i[68:70] -= 0.2 * truth["i_sc_A"]
    found = merit(Curve(v, i))
    assert "steps" in found.flags and found.figures.p_mp_W == pytest.approx(p_mp_W, rel=0.01)


def test_a_sweep_that_crosses_zero_has_a_v_oc():
    found = merit(ivstation.read(FILES / "voc_crossed_but_null.txt")[0])
    assert found.figures.v_oc_V == pytest.approx(0.855, rel=0.01)
    assert found.figures.fill_factor


def test_weak_light_is_given_as_the_reason_for_no_figures():
    curve = ivstation.read(FILES / "weak_light_no_figures.txt")[0]
    assert "weak_light" in ivstation.fit(curve).flags and not merit(curve).lit
    assert "too small" in measure(curve).error
    assert merit(curve.replace(irradiance_W_m2=0)).flags == ()


def test_a_clipped_i_sc_is_extrapolated_and_a_coarse_meter_is_not_clipped():
    v, (i,), truth = sweeps("module", 60, 0)
    found = merit(Curve(v, np.maximum(i, -0.993 * truth["i_sc_A"])))
    assert {"compliance", "extrapolated:i_sc_A"} <= set(found.flags)
    assert found.figures.i_sc_A == pytest.approx(truth["i_sc_A"], rel=0.003)
    for name in DEVICES:
        for points in (15, 60, 300):
            v, (i,), truth = sweeps(name, points, 0)
            curves = [Curve(v, np.round(i / truth["i_sc_A"], digits)) for digits in (2, 3, 4)]
            assert all("compliance" not in each.flags for each in merit_many(curves))


def test_impossible_figures_are_flagged():
    v = np.linspace(0, 1, 200)
    assert "implausible_figures" in merit(Curve(v, v**150 - 1)).flags


@pytest.mark.parametrize("key", ["i_sc_A", "v_oc_V", "i_mp_A"])
def test_a_figure_that_the_fit_contradicts_is_flagged(key):
    v, (i,), truth = sweeps("cell", 100, 5e-4)
    result = ivstation.fit(Curve(v, i))
    assert "figures_disagree" not in result.flags
    moved = replace(result, figures=replace(result.figures, **{key: 1.05 * truth[key]}))
    assert "figures_disagree" in against_fit(moved).flags
