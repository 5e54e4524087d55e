"""The dark sweep: its span, its accuracy, its limits and its flags."""

import numpy as np
import pytest

from tests.support.tools import wait_for


@pytest.mark.parametrize(
    ("link", "interpreter"), [("serial", None), ("mqtt", None), ("serial", "float32")]
)
def test_a_series_recovers_the_device(start, link, interpreter):
    rig = start(link, interpreter)
    curves = rig.host.measure("series", temperatures_K=[293.15, 320.95], points=60, sample="é🌞")
    for curve, setpoint_K in zip(curves, [293.15, 320.95], strict=True):
        assert curve["temperature_before_K"] == pytest.approx(setpoint_K, abs=0.1)
        assert curve["temperature_after_K"] == pytest.approx(setpoint_K, abs=0.1)
        assert (curve["flags"], curve["sample"]) == ([], "é🌞")
        assert curve["time_s"] > 1.7e9
        current_A = np.array(curve["current_A"])
        assert len(current_A) == 60 and np.all(np.diff(current_A) > 0)
        assert current_A[0] < 1.2e-8 and 0.010 < current_A[-1] <= 0.011
    rig.assert_off()
    if not rig.simulated:
        return  # a real diode has parameters of its own
    fit = curves[1]["fit"]  # Table 1 of Cataldo 2017, at 47.8 °C
    assert fit["i_s_A"] == pytest.approx(10.8e-9, rel=0.05)
    assert fit["b_per_V"] == pytest.approx(20.2, rel=0.005)
    assert fit["r_s_ohm"] == pytest.approx(2.75, rel=0.03)
    assert fit["g_S"] == pytest.approx(2.8e-6, rel=0.03)


DEVICES = [
    {},
    {"i_s_A": 2.5e-9, "n": 1.75, "r_s_ohm": 0.1, "g_S": 0},
    {"i_s_A": 1e-6, "n": 1.05, "r_s_ohm": 0.05, "g_S": 0},
    {"kind": "resistor", "r_ohm": 47},
]


@pytest.mark.parametrize("seed", [1, 2])
def test_no_device_passes_the_current_limit_in_any_range_change(start, seed):
    rig = start(seed=seed, errors="worst")
    for device in DEVICES:
        rig.bench("set", device=device)
        for limit_A in (1.3e-6, 1.3e-4, 0.0125, 0.02):
            rig.bench("reset_peaks")
            rig.host.measure(current_limit_A=limit_A, points=12)
            assert 0.9 * limit_A < rig.truth()["peak_current_A"] <= limit_A, (device, limit_A)


def test_the_voltage_limit_ends_the_sweep(start):
    rig = start(errors="worst")
    for limit_V in (0.1, 0.45, 0.62):
        rig.bench("reset_peaks")
        (curve,) = rig.host.measure(voltage_limit_V=limit_V, points=30)
        assert "voltage_limit" in curve["flags"]
        assert "voltage_limit" in rig.host.status["job"]["flags"]
        assert limit_V - 0.02 < rig.truth()["peak_voltage_V"] <= limit_V


def test_drift_during_a_sweep_is_flagged(start):
    rig = start(block_K=340)  # left to cool
    (curve,) = rig.host.measure()
    assert curve["temperature_before_K"] - curve["temperature_after_K"] > 0.5
    assert "temperature_drift" in curve["flags"]


def test_abort_disconnects_the_device_at_once(start):
    rig = start(speed=5)
    job_id = rig.host.command("sweep", points=200)["id"]
    wait_for(lambda: rig.truth()["k0_closed"], "the sweep")
    rig.host.command("abort")
    assert rig.host.finish(job_id)["outcome"] == "aborted"
    rig.assert_off()
