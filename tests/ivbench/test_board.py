"""The heartbeat timer, the controller's own hardware, faults and options."""

import pytest
from pytest import approx

from ivbench import machine
from ivbench.board import Board, ControllerReset
from ivbench.commands import Commands
from ivbench.timekeeping import Calendar, TimeModule
from ivbench.violations import Violation


def outputs(rig):
    rig.wait(0.01)
    return rig.board.plant.enabled, rig.board.circuit.closed[0]


def enable(rig):
    rig.pins["TEC_EN"].on()
    rig.pins["OUT_EN"].on()
    rig.beat()


def heat(rig):
    pwm = machine.PWM(machine.Pin(2), freq=20_000, duty_u16=30_000)
    enable(rig)
    return pwm


def test_an_enable_acts_at_the_next_edge_and_a_disable_at_once(rig):
    rig.pins["TEC_EN"].on()
    rig.pins["OUT_EN"].on()
    assert outputs(rig) == (False, False)
    rig.beat()
    assert outputs(rig) == (True, True)
    rig.pins["TEC_EN"].off()
    assert outputs(rig) == (False, True)


@pytest.mark.parametrize("timeout_s", [1.5, 2, 3])
def test_the_outputs_time_out_and_an_edge_restores_them(make_rig, timeout_s):
    rig = make_rig(heartbeat_timeout_s=timeout_s)
    enable(rig)
    rig.wait(timeout_s - 0.05)
    assert outputs(rig) == (True, True)
    rig.wait(0.15)
    assert outputs(rig) == (False, False)
    rig.beat()
    assert outputs(rig) == (True, True)


def test_edges_keep_the_outputs_on_and_a_steady_high_does_not(rig):
    commands = Commands(rig.board)
    rig.wait(5)  # no gap is counted while both enables are low
    enable(rig)
    for _ in range(5):
        rig.wait(1)
        assert rig.board.plant.enabled
        rig.beat()
    assert commands.truth()["max_heartbeat_gap_s"] == approx(1, abs=0.001)
    for _ in range(3):
        rig.pins["HEARTBEAT"].on()
        rig.wait(1)
    assert outputs(rig) == (False, False)


def test_the_watchdog_drops_the_outputs_and_the_dac_keeps_its_codes(rig):
    rig.drive(2, 0.625)
    heat(rig)
    machine.WDT(timeout=500)
    with pytest.raises(ControllerReset):
        rig.wait(1)
    with pytest.raises(ControllerReset):
        rig.pins["TEC_EN"].on()  # as from a `finally` in the firmware
    rig.board.clock.resume()
    assert outputs(rig) == (False, False)
    assert (rig.board.plant.duty, rig.board.dac.codes) == (0, [0xA000, 0x8000])
    assert machine.reset_cause() == machine.WDT_RESET


def test_a_stopped_pwm_freezes_high_until_the_pin_is_a_plain_output(rig):
    heat(rig).deinit()
    assert rig.board.plant.duty == 1
    machine.Pin(2, machine.Pin.OUT, value=0)
    assert rig.board.plant.duty == 0


@pytest.mark.parametrize(
    "action, mistake",
    [
        (lambda: machine.PWM(machine.Pin(14)), "outlive the control loop"),
        (lambda: machine.PWM(machine.Pin(2), freq=30_000), "25 kHz"),
        (lambda: machine.PWM(machine.Pin(2), duty_u16=-1), "outside 0 to 65535"),
        (lambda: machine.Pin(15, machine.Pin.OUT), "configured as an output"),
        (lambda: machine.Pin(26, machine.Pin.IN).value(), "floats"),
        (lambda: machine.SPI(1), "no chip is wired"),
    ],
)
def test_a_misused_pin_is_rejected(rig, action, mistake):
    with pytest.raises(Violation, match=mistake):
        action()


def test_driving_both_sides_of_the_bridge_is_recorded(rig):
    heat(rig)
    machine.PWM(machine.Pin(3), freq=20_000, duty_u16=100)
    rig.wait(0.2)
    assert "both PWM inputs" in rig.board.violations.messages[0]


def test_ticks_wrap(make_rig):
    time = TimeModule(make_rig(ticks_start_ms=2**30 - 10).board, Calendar())
    before = time.ticks_ms()
    time.sleep_ms(25)
    assert time.ticks_ms() == 15
    assert time.ticks_diff(time.ticks_ms(), before) == 25
    assert time.mktime((2024, 2, 29, 12, 0, 0)) == 1709208000


@pytest.mark.parametrize("fault, x", [("ntc_open", 1), ("ntc_short", 0)])
def test_a_thermistor_fault_comes_and_goes(rig, fault, x):
    commands = Commands(rig.board)
    commands.fault(fault, sensor="heatsink")
    assert rig.convert("T", "91 00 50 00") / 2**23 == approx(x, abs=1e-6)
    assert rig.convert("T", "81 00 50 00") / 2**23 == approx(0.66711, abs=1e-5)
    commands.fault(fault, on=False, sensor="heatsink")
    assert rig.convert("T", "91 00 50 00") / 2**23 == approx(0.66711, abs=1e-5)


@pytest.mark.parametrize(
    "faults, block, sensor, tec_ok",
    [
        ([], 1, 1, 1),
        (["ntc_detached"], 1, 0, 1),
        (["peltier_reversed"], -1, -1, 1),
        (["supply_lost"], 0, 0, 0),
    ],
)
def test_thermal_faults(make_rig, faults, block, sensor, tec_ok):
    rig = make_rig(faults=faults)
    Commands(rig.board)
    heat(rig)
    rig.wait(1.9)
    changes_K = (rig.board.plant.block_K - 298.15, rig.board.plant.sensor_K - 298.15)
    assert [(change > 0.1) - (change < -0.1) for change in changes_K] == [block, sensor]
    assert machine.Pin(15, machine.Pin.IN).value() == tec_ok


def test_bus_faults(rig):
    commands = Commands(rig.board)
    commands.fault("adc_absent", adc="I")
    assert [rig.convert(adc, "d1 00 10 00") > 0 for adc in "VI"] == [True, False]
    assert rig.drdy["I"].value() == 1
    commands.fault("spi_exception")
    with pytest.raises(OSError, match="injected"):
        rig.code("V")
    assert rig.code("V") > 0  # it strikes once


@pytest.mark.parametrize("wifi, up", [(True, True), ("up", True), (False, False), ("down", False)])
def test_the_wifi_option(wifi, up):
    assert Board({"wifi": wifi}).wifi_up is up


@pytest.mark.parametrize(
    "options, message",
    [
        ({"sead": 1}, "unknown bench option 'sead'; choose from"),
        ({"seed": 1.5}, "seed must be a whole number"),
        ({"ticks_start_ms": "soon"}, "ticks_start_ms must be"),
        ({"noise": float("nan")}, "noise must be a number"),
        ({"ambient_K": 25}, "from 200 to 500"),
        ({"errors": "some"}, "none, typical, worst"),
        ({"wifi": "off"}, "wifi must be"),
        ({"faults": "ntc_open"}, "list of names"),
        ({"faults": ["fire"]}, "unknown fault 'fire'"),
        ({"device": "short"}, "device must be a dict"),
        ({"device": {"kind": "triode"}}, "unknown device kind"),
        ({"device": {"n": 0}}, "n must be a number"),
        ({"plant": 3}, "plant constant"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        Commands(Board(options))


@pytest.mark.parametrize("year, leap_day_s", [(1970, 1709208000), (2000, 762523200)])
def test_the_calendar_counts_from_its_epoch(year, leap_day_s):
    calendar = Calendar(year)
    assert calendar.gmtime(0)[:6] == (year, 1, 1, 0, 0, 0)
    assert calendar.mktime((2024, 2, 29, 12, 0, 0)) == leap_day_s
    assert calendar.gmtime(leap_day_s)[:6] == (2024, 2, 29, 12, 0, 0)
