"""The converters on the bus: data sheet behaviour, and the mistakes that they reject."""

import numpy as np
import pytest
from pytest import approx

from ivbench import machine
from ivbench.violations import Violation

SHORTED = "e1 00 10 00"


@pytest.mark.parametrize(
    "chip, frames, mistake",
    [
        ("V", ["ff"], "not a command"),
        ("V", ["06 08"], "within 58 us of RESET"),
        ("V", ["43 01 00"], "middle of a register write"),
        ("V", ["47"], "past register 3"),
        ("V", ["40 f1"], "MUX 15 is reserved"),
        ("V", ["44 e0"], "data rate 7 is reserved"),
        ("V", ["44 18"], "mode 3 is reserved"),
        ("V", ["4c 01"], "bit 0 of register 3"),
        ("V", ["43 01 20 10 00", "08"], "50/60 Hz filter"),
        ("I", ["43 51 00 18 00", "08"], "low-side switch"),
        ("I", ["43 01 01 10 00", "08"], "current source"),
        ("DAC", ["18 80"], "before the 24th clock"),
        ("DAC", ["18 8000 19 8000"], "between frames"),
        ("DAC", ["1b 8000"], "address 3 is reserved"),
        ("DAC", ["00 8000"], "plain load"),
    ],
)
def test_a_protocol_mistake_is_raised_and_recorded(rig, chip, frames, mistake):
    with pytest.raises(Violation, match=mistake) as caught:
        rig.send(chip, *frames)
    assert rig.board.violations.messages == [str(caught.value)]


@pytest.mark.parametrize(
    "registers, mistake", [("00 00 00 00", "common-mode"), ("01 00 40 00", "reference is absent")]
)
def test_a_result_from_an_invalid_setup_cannot_be_read(rig, registers, mistake):
    with pytest.raises(Violation, match=mistake):
        rig.convert("V", registers)


@pytest.mark.parametrize(
    "bus, mistake",
    [
        ({"phase": 0}, "mode 1"),
        ({"phase": 1, "polarity": 1}, "mode 1"),
        ({"phase": 1, "baudrate": 8_000_000}, "too fast"),
    ],
)
def test_a_wrong_bus_format_is_rejected(rig, bus, mistake):
    rig.spi = machine.SPI(0, **bus)
    with pytest.raises(Violation, match=mistake):
        rig.send("V", "08")


def test_two_chips_cannot_be_selected_at_once(rig):
    rig.pins["I"].off()
    with pytest.raises(Violation, match="two chip selects"):
        rig.send("V", "08")


def test_a_command_cannot_be_left_unfinished(rig):
    rig.pins["V"].off()
    rig.spi.write(b"\x10")
    rig.wait(0.06)
    with pytest.raises(Violation, match="55 ms"):
        rig.spi.read(3)


def test_registers_read_back_until_reset(rig):
    assert rig.send("I", "43 51 00 10 00", "23 00000000")[1:].hex() == "51001000"
    assert rig.send("I", "28 00")[1:] == b"\x10"
    rig.send("I", "06")
    rig.wait(0.001)
    assert rig.send("I", "23 00000000") == bytes(5)
    assert rig.board.violations.messages == []


def conversion_ms(rig, register_1):
    rig.send("V", f"43 01 {register_1:02x} 00 00", "08")
    start_us = rig.board.clock.now_us
    while rig.drdy["V"].value():
        rig.wait(1e-5)
    return (rig.board.clock.now_us - start_us) / 1000


@pytest.mark.parametrize(
    "register_1, expected_ms", [(0x00, 50.01), (0x40, 11.29), (0xC0, 1.04), (0xD0, 0.52)]
)
def test_conversion_time(rig, register_1, expected_ms):
    assert expected_ms <= conversion_ms(rig, register_1) <= expected_ms + 0.07


def test_the_worst_oscillator_is_two_percent_off(make_rig):
    assert abs(conversion_ms(make_rig(errors="worst"), 0) - 50.06) == approx(1, abs=0.03)


def test_an_early_read_gives_the_previous_result_and_a_read_clears_drdy(rig):
    supply = rig.convert("V", "d1 00 10 00")
    assert supply * 2.048 / 2**23 == approx(1.25, abs=1e-6)
    rig.send("V", "43" + SHORTED)  # a write starts a conversion by itself
    assert rig.code("V") == supply
    rig.wait(0.051)
    assert [rig.drdy["V"].value(), rig.code("V"), rig.drdy["V"].value()] == [0, 0, 1]
    rig.wait(0.2)
    assert rig.drdy["V"].value() == 1


def test_continuous_mode_runs_from_start_to_powerdown(rig):
    def results():
        levels = []
        for _ in range(3):
            rig.wait(0.051)
            levels.append(not rig.drdy["V"].value())
            rig.code("V")
        return levels

    rig.send("V", "43 e1 04 00 00", "08")
    assert results() == [True, True, True]
    rig.send("V", "02")
    assert results() == [True, False, False]


@pytest.mark.parametrize(
    "registers, gain, rms_uV",
    [(SHORTED, 1, 3.89), ("e1 c0 00 00", 1, 38.04), ("e5 00 10 00", 4, 1.26)],
)
def test_noise_follows_the_data_sheet(make_rig, registers, gain, rms_uV):
    rig = make_rig(noise=1)
    readings = [rig.volts("V", registers) / gain for _ in range(600)]
    assert np.std(readings) * 1e6 == approx(rms_uV, rel=0.1)


def test_the_internal_short_does_not_see_the_buffers_offset(make_rig):
    offsets_V = []
    for seed in range(12):
        rig = make_rig(errors="worst", seed=seed, device={"kind": "short"})
        own_V = rig.volts("V", SHORTED)
        assert abs(own_V) == approx(30e-6, abs=1e-6)
        offsets_V.append(rig.volts("V") - own_V)
    assert np.abs(offsets_V).max() == approx(300e-6, abs=2e-6)


def test_current_gain_errors_stay_within_the_budget(make_rig):
    errors = []
    for seed in range(30):
        rig = make_rig(errors="worst", seed=seed, device={"kind": "short"})
        rig.drive(1, 1.0)
        high_V, high_A = rig.volts("I"), rig.board.circuit.current_A
        rig.drive(1, -1.0)
        read_A = (high_V - rig.volts("I")) / 10_101
        errors.append(abs(read_A / (high_A - rig.board.circuit.current_A) - 1))
    assert max(errors) == approx(0.0035, abs=1e-4)


def test_a_seed_fixes_the_errors_and_the_noise(make_rig):
    def readings(seed):
        rig = make_rig(seed=seed, errors="typical", noise=1)
        return [rig.volts("V") for _ in range(5)]

    assert readings(7) == readings(7) != readings(8)


def test_the_dac_needs_its_reference_and_loses_it_in_power_down(rig):
    def outputs(*frames):
        rig.send("DAC", *frames)
        return [rig.board.dac.output_V(channel) for channel in (0, 1)]

    assert outputs("1f 8000") == [0, 0]
    assert outputs("38 0001") == [2.5, 2.5]
    assert outputs("02 0001") == [1.25, 2.5]
    assert outputs("20 0033", "20 0003") == [0, 0]
    assert outputs("38 0001", "30 0003", "00 4000") == [2.5, 2.5]
    assert outputs("08 0000") == [1.25, 2.5]
    assert outputs("28 0001", "1f 8000") == [0, 0]
