"""What must hold on a real board as on the bench: the self-test, control and the shared fit."""

import numpy as np
import pytest

from ivcore.fit import fit_curve
from tests.ivcore import twins

POINTS = 70  # about as many as a command holds
FIT_BUDGET_S = 10


def test_the_self_test_passes(start):
    rig = start()
    result = rig.host.finish(rig.host.command("self_test")["id"])["result"]
    assert result["ok"], [check for check in result["checks"] if not check["ok"]]
    rig.assert_off()


def test_a_set_point_is_reached_and_held_by_the_stations_own_thermistor(start):
    rig, setpoint_K = start(), 313.15
    rig.host.command("set_temperature", temperature_K=setpoint_K)
    status = rig.host.until(lambda status: status["settled"], "the settle gate")
    assert status["temperature_K"] == pytest.approx(setpoint_K, abs=0.1)
    assert max(sample[1] for sample in rig.host.trace if sample[2]) < setpoint_K + 0.5
    rig.host.command("abort")
    rig.assert_off()


def test_the_shared_fit_is_right_and_quick_on_the_station(start, record_property):
    host = start().host
    for celsius in (47.8, 100):
        truth = twins.paper_diode(celsius)
        measured = twins.measure(truth, twins.sweep(truth, POINTS), np.random.default_rng(1))
        v, i = ([float(f"{value:.6g}") for value in column] for column in measured)
        result = host.finish(host.command("fit", voltage_V=v, current_A=i)["id"])["result"]
        fit = result["fit"]
        assert fit["ok"]
        on_station, on_host = twins.values([fit, fit_curve(v, i)])
        assert on_station == pytest.approx(on_host, rel=1e-3)
        by_scipy = twins.maximum_likelihood(v, i, truth)
        assert np.all(np.abs(on_station - by_scipy) < twins.values([fit["stderr"]])[0])

        record_property(f"fit_ms_at_{celsius}_C", result["duration_ms"])
        print(f"{POINTS} points at {celsius} °C: {result['duration_ms']} ms")
        assert result["duration_ms"] < 1000 * FIT_BUDGET_S
    assert "as long as" in host.refusal("fit", voltage_V=[0.1, 0.2], current_A=[0.1])["detail"]
