"""Electrical and software faults latch and switch every output off."""

import pytest

from hil.tests.safety import (
    LIMIT_A,
    ROOM_K,
    SWEEP,
    assert_safe,
    clear,
    latched,
    now,
    pass_time,
    put_block_at,
)
from tests.support.tools import wait_for

SPEED = 100
IN_SWEEP_A = 0.02  # on the 1 Ω range, where only the firmware protects the device


def in_method(method, **details):
    return "firmware_error", {"method": "ivfw." + method, **details}


HARDWARE = [
    ("ntc_open", {}, "sensor_open"),
    ("ntc_short", {}, "sensor_shorted"),
    ("ntc_open", {"sensor": "heatsink"}, "sensor_open"),
    ("supply_lost", {}, "cutout_open"),
    *[("adc_absent", {"adc": adc}, "adc_timeout") for adc in "VIT"],
    *[("adc_stuck", {"adc": adc}, "adc_stuck") for adc in "VI"],
    *[("adc_clipping", {"adc": adc}, "adc_clipping") for adc in "VI"],
    ("adc_clipping", {"adc": "T"}, "sensor_open"),
]
SOFTWARE = [
    ("spi_exception", {}, "exception"),
    (*in_method("safety.Monitor.check"), "exception"),
    (*in_method("frontend.FrontEnd.drive"), "exception"),
    (*in_method("clock.Clock.uptime_s"), "exception"),
    (*in_method("field.led.Led.tick"), "exception"),
    (*in_method("links.serial.SerialLink._receive"), "exception"),
    (*in_method("drivers.heartbeat.Heartbeat.gap_ms"), "exception"),
    (*in_method("frontend.FrontEnd.drive", error="MemoryError"), "out_of_memory"),
    ("stall", {"seconds": 5}, "loop_stalled"),
]


def heat_and_sweep(rig, fault, **details):
    """The fault strikes with the bridge on and the device near its limit."""
    put_block_at(rig, ROOM_K)
    setpoint_K = now(rig.host)["temperature_K"] + 0.05  # it has settled as soon as can be
    rig.bench("fault", name=fault, above_A=IN_SWEEP_A, **details)
    return rig.host.command("series", temperatures_K=[setpoint_K] * 2, **SWEEP)["id"]


@pytest.mark.parametrize("cases", [HARDWARE, SOFTWARE], ids=["hardware", "software"])
def test_a_fault_in_a_heated_sweep_latches_with_the_outputs_off(start, cases):
    rig = start(speed=SPEED)
    for fault, details, code in cases:
        job_id = heat_and_sweep(rig, fault, **details)
        assert latched(rig)["code"] == code, (fault, details)
        assert rig.host.finish(job_id)["outcome"] == "failed"
        assert assert_safe(rig, (fault, details))["peak_current_A"] >= IN_SWEEP_A
        rig.bench("fault", name=fault, on=False, **details)
        clear(rig)
    assert rig.host.measure(**SWEEP)


def test_over_temperature_switches_off(start):
    rig = start(speed=20)
    rig.host.command("set_temperature", temperature_K=373)
    rig.bench("set", block_K=381)
    fault = latched(rig)
    assert fault["code"] == "block_hot" and fault["value"] > fault["limit"]
    assert_safe(rig)


def test_a_wrong_device_is_reported_and_stays_within_its_limit(start):
    rig = start(speed=SPEED, device={"kind": "short"})
    host = rig.host
    assert "shorted" in host.measure(**SWEEP)[0]["flags"]
    for device, code in [
        ({"kind": "open"}, "no_points"),
        ({"kind": "pv", "i_l_A": 0, "g_S": 0, "reversed": True}, "no_points"),
        ({"kind": "pv", "reversed": True}, "over_range"),
    ]:
        rig.bench("set", device=device)
        assert host.finish(host.command("sweep", **SWEEP)["id"])["error"]["code"] == code
        assert_safe(rig, device)


def test_a_device_that_shorts_under_drive_is_cut_off(start):
    """The one case over the limit: until the next reading only the load line bounds the current."""
    rig = start(speed=SPEED)
    heat_and_sweep(rig, "device_fails")
    fault = latched(rig)
    assert (fault["code"], fault["limit"]) == ("over_current", pytest.approx(LIMIT_A))
    rig.assert_off()
    assert LIMIT_A < rig.truth()["peak_current_A"] < 1.2


@pytest.mark.parametrize("board", ["pico2w", "esp32s3"])
def test_ctrl_c_switches_off_and_leaves_the_repl_alone(start, board):
    rig = start(speed=SPEED, board=board, settings={"board": board})
    heat_and_sweep(rig, "ctrl_c")
    wait_for(lambda: rig.truth()["firmware"] == "raised", "the REPL")
    pass_time(rig, 30)
    assert assert_safe(rig)["firmware"] == "raised"  # no restart under mpremote


def test_resets_switch_off_and_only_the_watchdog_latches(start):
    rig = start(speed=SPEED)
    host = rig.host
    for fault, details, code in [
        ("stall", {"seconds": 60}, "watchdog_reset"),
        ("soft_reset", {}, None),
    ]:
        boot = host.status["boot"]
        put_block_at(rig, ROOM_K)
        rig.bench("fault", name=fault, above_K=372, **details)
        host.command("set_temperature", temperature_K=373.15)
        host.meet(other_than=boot)
        pass_time(rig, 12)
        assert (now(host)["fault"] or {}).get("code") == code
        assert not assert_safe(rig, fault)["watchdog_on"]
        host.command("clear_fault")


def test_running_out_of_memory_while_reporting_it_ends_in_a_restart(start):
    rig = start(speed=SPEED)
    boot = rig.host.status["boot"]
    rig.host.command("set_temperature", temperature_K=373.15)
    for method, above_K in (("errors.Fault.__init__", 0), ("safety.Monitor.check", 372)):
        fault, details = in_method(method, error="MemoryError")
        rig.bench("fault", name=fault, above_K=above_K, **details)
    rig.host.meet(other_than=boot)
    assert latched(rig)["code"] == "watchdog_reset"
    assert_safe(rig)


def test_the_button_clears_a_fault_only_once_its_cause_has_gone(start):
    rig = start(speed=SPEED, faults=["ntc_open", "supply_lost"], device={"kind": "pv"})

    def press():
        pass_time(rig, 2)
        rig.bench("press")
        pass_time(rig, 2)
        return now(rig.host)

    assert press()["fault"]["code"] == "sensor_open"
    rig.bench("fault", name="ntc_open", on=False)
    status = press()
    assert (status["fault"], status["job"], rig.truth()["led"]) == (None, None, False)
    press()
    rig.host.until(lambda status: status["field"]["verdict"] == "good", "a curve")


def test_the_button_held_at_start_up_skips_the_watchdog(start):
    rig = start(speed=SPEED)
    host = rig.host

    def is_armed_at_work():
        host.command("set_temperature", temperature_K=310)
        pass_time(rig, 2)
        return rig.truth()["watchdog_on"]

    assert is_armed_at_work()
    boot = host.status["boot"]
    rig.bench("set", button=True)
    rig.bench("fault", name="soft_reset")
    host.meet(other_than=boot)
    assert not is_armed_at_work()


def test_an_esp32_feeds_the_watchdog_that_outlived_a_soft_reset(start):
    rig = start(speed=SPEED, board="esp32s3", settings={"board": "esp32s3"})
    boot = rig.host.status["boot"]
    rig.bench("fault", name="soft_reset", above_K=ROOM_K + 5)
    rig.host.command("set_temperature", temperature_K=373.15)
    rig.host.meet(other_than=boot)
    pass_time(rig, 12)
    assert now(rig.host)["fault"] is None
    assert_safe(rig)


def test_a_calibration_current_is_cut_off_if_its_load_shorts(start):
    rig = start(speed=SPEED, device={"kind": "resistor", "r_ohm": 3})
    rig.host.command("source", quantity="current", range=3, hold_s=300)
    wait_for(lambda: now(rig.host)["job"]["result"], "the held current")
    rig.bench("set", device={"kind": "short"})
    fault = latched(rig)
    assert (fault["code"], fault["limit"]) == ("over_current", pytest.approx(0.3))
    rig.assert_off()
