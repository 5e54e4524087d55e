"""Faults latch and switch every output off."""

import pytest

from tests.support.tools import wait_for


@pytest.mark.parametrize(
    ("fault", "code"),
    [
        ("ntc_open", "sensor_open"),
        ("ntc_short", "sensor_shorted"),
        ("spi_exception", "exception"),
        ("supply_lost", "cutout_open"),
    ],
)
def test_a_fault_in_a_heated_sweep_latches_with_the_outputs_off(start, fault, code):
    rig = start()
    host = rig.host
    host.command("set_temperature", temperature_K=310)
    host.until(lambda status: status["settled"], "the set point")
    rig.bench("set", speed=5)
    job_id = host.command("sweep", points=200)["id"]
    wait_for(lambda: rig.truth()["k0_closed"], "the sweep")
    rig.bench("fault", name=fault)
    assert host.finish(job_id)["outcome"] == "failed"
    assert host.status["fault"]["code"] == code
    rig.assert_off()

    rig.bench("fault", name=fault, on=False)
    assert host.refusal("set_temperature", temperature_K=310)["code"] == "fault"
    wait_for(lambda: host.ask(host.envelope("clear_fault"))["ok"], "the fault to clear")
    rig.bench("set", speed=0)
    assert host.measure(points=10)


def test_over_temperature_switches_off(start):
    rig = start(speed=20)
    rig.host.command("set_temperature", temperature_K=373)
    rig.bench("set", block_K=381)
    fault = rig.host.until(lambda status: status["fault"], "the fault")["fault"]
    assert fault["code"] == "block_hot" and fault["value"] > fault["limit"]
    rig.assert_off()
