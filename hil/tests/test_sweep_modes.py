"""Pulses against self-heating, reverse bias, and sweeps up and down."""

import numpy as np
import pytest

import ivstation

K_OVER_Q = 8.617333262e-5
STEADY = {"pulse_above_A": 0.02}


def errors(curve):
    """Relative errors of R_s and n against the bench's default diode."""
    fit = curve["fit"]
    n = 1 / (fit["b_per_V"] * K_OVER_Q * curve["temperature_K"])
    return abs(fit["r_s_ohm"] / 2.75 - 1), abs(n / 1.79 - 1)


def test_pulses_keep_the_junction_cool_and_the_fit_true(start):
    rig = start(errors="none", noise=0)  # heating is the only error left
    worst = []
    for args in (STEADY, {}):
        found = []
        for span in ((1e-8, 0.011), (1e-4, 0.011), (1e-4, 0.02)):
            rig.bench("reset_peaks")
            (curve,) = rig.host.measure(current_min_A=span[0], current_limit_A=span[1], **args)
            rise_K = rig.truth()["peak_rise_K"]
            print(args, span, f"rise {rise_K:.2f} K, errors of R_s and n", errors(curve))
            assert rise_K < curve["heating_K"] < 3 * rise_K  # it errs on the warm side
            assert ("self_heating" in curve["flags"]) == (args is STEADY)
            found.append(errors(curve))
        worst.append(np.max(found, axis=0))
    steady, pulsed = worst
    assert pulsed[0] < min(0.015, steady[0] / 5)
    assert pulsed[1] < min(0.001, steady[1] / 2)


def test_the_amplifiers_stay_cool_at_one_ampere(start):
    rig = start(device={"r_s_ohm": 0.1, "r_th_K_W": 20}, errors="worst")
    rig.bench("reset_peaks")
    began_s = rig.truth()["virtual_s"]
    args = {"current_min_A": 0.01, "current_limit_A": 1, "pulse_duty": 0.2, "points": 200}
    (curve,) = rig.host.measure(direction="up_down", thermal_resistance_K_W=20, **args)
    truth = rig.truth()
    print("amplifier:", truth["amplifier_J"], "J in", truth["virtual_s"] - began_s, "s")
    assert 0.97 < truth["peak_current_A"] <= 1
    assert 1 < truth["amplifier_J"] < 3 * 3  # 3 W for 3 s
    assert "self_heating" in curve["flags"]


@pytest.mark.parametrize("interpreter", [None, "float32"])
def test_a_whole_loop_fits_on_station_and_host(start, interpreter):
    rig = start(interpreter=interpreter)
    (curve,) = rig.host.measure(reverse_V=2, reverse_points=10, direction="up_down", points=50)
    assert curve["flags"] == []
    assert curve["legs"] == {
        "reverse": [0, 10],
        "reverse_back": [10, 19],
        "forward": [19, 69],
        "forward_back": [69, 118],
    }
    v, i = np.array(curve["voltage_V"]), np.array(curve["current_A"])
    assert -2 <= v[9] < -1.97
    assert i[:19] == pytest.approx(2.8e-6 * v[:19], rel=0.02)
    assert np.all(np.diff(i[68:]) < 0)
    assert errors(curve)[0] < 0.03
    result = ivstation.fit(ivstation.Curve(v, i, temperature_K=curve["temperature_K"]))
    assert result.params.n == pytest.approx(1.79, rel=0.005)
    assert result.params.r_s_ohm == pytest.approx(2.75, rel=0.03)
    assert result.params.g_S == pytest.approx(2.8e-6, rel=0.01)


@pytest.mark.parametrize(
    "device",
    [
        {"r_s_ohm": 0.1},
        {"kind": "resistor", "r_ohm": 10},
        {"kind": "pv", "i_l_A": 0, "reversed": True},  # conducts in reverse, as in breakdown
    ],
)
def test_the_limits_hold_in_both_polarities_and_directions(start, device):
    rig = start(device=device, errors="worst", seed=2)
    cases = [(1.3e-6, 2, {}), (1.3e-4, 2, {}), (0.0125, 2, {}), (0.02, 2, STEADY), (0.1, 0.45, {})]
    for limit_A, limit_V, pulses in cases:
        rig.bench("reset_peaks")
        limits = {"current_limit_A": limit_A, "voltage_limit_V": limit_V, "reverse_V": limit_V}
        args = {"direction": "up_down", "points": 10, "reverse_points": 4} | limits | pulses
        job = rig.host.finish(rig.host.command("sweep", **args)["id"])
        truth = rig.truth()
        shares = truth["peak_current_A"] / limit_A, truth["peak_voltage_V"] / limit_V
        assert 0.9 < max(shares) <= 1, (limits, job)


def test_a_device_that_lags_is_flagged(start):
    rig = start(device={"r_th_K_W": 3000, "tau_th_s": 3})
    (curve,) = rig.host.measure(direction="up_down", points=60, **STEADY)
    assert "hysteresis" in curve["flags"]


def test_wrong_arguments_are_refused_by_name(start):
    rig = start()
    wrong = {"reverse_V": 1.5, "direction": "down", "pulse_duty": 1, "pulse_above_A": 1}
    for name, value in wrong.items():
        error = rig.host.refusal("sweep", voltage_limit_V=1, **{name: value})
        assert error["code"] == "bad_argument" and name in error["detail"]
