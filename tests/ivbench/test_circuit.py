"""The analogue circuit, against the reference design's figures and against ngspice itself."""

import re
import subprocess

import numpy as np
import pytest
from pytest import approx
from scipy.constants import e, k

from ivbench.devices import make_device
from tests.support.tools import need_tool

DIODE = {"i_s_A": 2.5e-9, "n": 1.75, "r_s_ohm": 0.6, "g_S": 0}
CELL = {"i_s_A": 1e-9, "n": 1.15, "r_s_ohm": 0.03, "g_S": 0.01, "i_l_A": 1, "shunt": "junction"}
SENSE_OHM = (1_010_101, 10_101, 101, 1)
# Device, range, loop resistance, drive, then V and I from ngspice at 25 °C.
CHECK_POINTS = [
    (DIODE, 0, 1_010_101, 0.082, 0.0720, 9.90e-9),
    (DIODE, 1, 10_101, 1.49, 0.4767, 100.3e-6),
    (DIODE, 2, 101.1, 1.70, 0.6895, 9.995e-3),
    (DIODE, 3, 1.3, 0.98, 0.8484, 0.1013),
    (CELL, 3, 1.3, -1.3, -0.0004, -0.9997),
    (CELL, 3, 1.3, -0.7, 0.5050, -0.927),
    (CELL, 3, 1.3, 0, 0.5811, -0.447),
]


def measure(rig, index):
    return rig.volts("V"), rig.volts("I", "51 00 10 00" if index == 3 else "01 00 10 00")


@pytest.mark.parametrize("device, index, loop_ohm, drive_V, voltage_V, current_A", CHECK_POINTS)
def test_check_points(make_rig, device, index, loop_ohm, drive_V, voltage_V, current_A):
    solved = make_device(device).solve(drive_V, loop_ohm, 298.15)
    assert solved == (approx(voltage_V, abs=1e-4), approx(current_A, rel=1e-3))

    rig = make_rig(device=device)
    rig.drive(index, drive_V)
    read_V, sense_V = measure(rig, index)
    # The board's wiring makes its loop on range 2 101.3 ohm, 0.2 % above the check point's.
    assert read_V == approx(voltage_V, abs=2e-4)
    assert sense_V / SENSE_OHM[index] == approx(current_A, rel=2e-3, abs=0)


def ngspice_sweep(folder, device, index, temperature_K):
    """Rows of U, V and the two voltages at ADC-I, from a netlist of the whole loop."""
    celsius = temperature_K - 273.15
    shunted = "j" if device["shunt"] == "junction" else "p"
    relay = f"Rk m n{index} 0.05" if index else ""
    (folder / "loop.cir").write_text(f"""loop
.options temp={celsius} tnom={celsius} reltol=1e-8 abstol=1e-15 vntol=1e-10 gmin=1e-18
.model junction D(is={device["i_s_A"]} n={device["n"]})
Vu a 0 0
Rwire a p 0.25
Rs p j {device["r_s_ohm"]}
D1 j m junction
Rsh {shunted} m {1 / device["g_S"]}
Il m {shunted} {device["i_l_A"]}
R0 m n1 1e6
R1 n1 n2 1e4
R2 n2 n3 100
R3 n3 0 1
{relay}
.control
dc Vu -1.25 1.875 0.625
set numdgt=10
print col v(p,m) v(m) v(n3)
quit
.endc
.end
""")
    command = [need_tool("ngspice"), "-n", "-b", "loop.cir"]
    printed = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout
    rows = re.findall(r"^\d+\t(.*)$", printed, re.MULTILINE)
    return np.array([row.split() for row in rows], float)


def paper_diode(temperature_K):
    i_s_A = 68 * np.exp(-1.117 * e / (1.79 * k * temperature_K))
    return dict(i_s_A=i_s_A, n=1.79, r_s_ohm=2.75, g_S=2.8e-6, i_l_A=0, shunt="terminal")


@pytest.mark.parametrize(
    "device, index, temperature_K",
    [({}, index, kelvin) for index in range(4) for kelvin in (283.15, 373.15)]
    + [(CELL, 3, 298.15)],
)
def test_the_converters_read_what_ngspice_finds(make_rig, tmp_path, device, index, temperature_K):
    rows = ngspice_sweep(tmp_path, device or paper_diode(temperature_K), index, temperature_K)
    assert len(rows) == 6
    rig = make_rig(device=device | {"r_th_K_W": 0}, ambient_K=temperature_K)  # as in SPICE
    for drive_V, voltage_V, ladder_V, shunt_V in rows:
        rig.drive(index, drive_V)
        # SPICE swaps the exponential for a cubic in reverse bias, which is 0.4 % of I_S off.
        tolerance = {"rel": 2e-3 if voltage_V < -0.1 else 5e-5, "abs": 1e-6}
        assert measure(rig, index) == approx(
            (voltage_V, shunt_V if index == 3 else ladder_V), **tolerance
        )


def test_the_amplifier_limits_the_current_into_a_short(make_rig):
    rig = make_rig(device={"kind": "short"})
    for sign in (1, -1):
        rig.drive(3, sign * 2.0)
        assert measure(rig, 3) == approx((0, sign * 1.2), abs=1e-4)


def test_the_amplifier_stops_short_of_its_rail_and_the_divided_input_reaches_it(make_rig):
    rig = make_rig(device={"kind": "open"})
    rig.drive(1, 2.49)
    assert rig.convert("V", "01 00 10 00") == 0x7FFFFF
    assert 3 * rig.volts("V", "51 00 10 00") == approx(2.3, abs=1e-5)
    rig.drive(1, -2.49)
    assert rig.convert("V", "01 00 10 00") == -0x800000


def test_a_lit_cell_shows_its_open_circuit_voltage_while_k0_is_open(make_rig):
    from pvlib.pvsystem import v_from_i

    v_oc_V = v_from_i(0, 1, 1e-9, 0.03, 100, 1.15 * k * 298.15 / e)
    assert measure(make_rig(device=CELL), 0) == approx((v_oc_V, 0), abs=1e-6)


def test_closing_k3_before_lowering_the_drive_overloads_the_diode(make_rig):
    rig = make_rig(device=DIODE)
    rig.drive(2, 1.7)
    rig.pins["K3"].on()
    rig.wait(0.001)
    assert rig.board.circuit.peak_current_A == approx(0.01, rel=0.01)  # the contact is on its way
    rig.wait(0.02)
    assert rig.board.circuit.peak_current_A == approx(0.45, abs=0.01)


def test_a_relay_takes_its_whole_time_from_the_last_change(rig):
    for level in (1, 0, 1):
        rig.pins["K1"].value(level)
        rig.wait(0.0015)
    assert rig.board.circuit.range() == 0
    rig.wait(0.003)
    assert rig.board.circuit.range() == 1


def test_a_conversion_averages_over_a_step(make_rig):
    rig = make_rig(device={"kind": "open"})
    rig.drive(1, 0)
    rig.send("V", "43 01 00 10 00")
    rig.wait(0.025)
    rig.send("DAC", "18 a000")  # 0.625 V
    rig.wait(0.03)
    assert rig.code("V") * 2.048 / 2**23 == approx(0.625 / 2, rel=0.02)


def test_a_fast_conversion_straight_after_a_step_has_not_settled(make_rig):
    rig = make_rig(device={"kind": "open"})
    rig.drive(1, 0)
    rig.send("DAC", "18 a000")
    assert 0.5 < rig.volts("V", "01 c0 00 00") < 0.6
    assert rig.volts("V", "01 c0 00 00") == approx(0.625, abs=1e-5)


@pytest.mark.parametrize(
    "celsius, x", [(10, 0.80171), (25, 0.66711), (60, 0.33255), (100, 0.12264)]
)
def test_thermistor_ratios(make_rig, celsius, x):
    rig = make_rig(ambient_K=celsius + 273.15)
    for registers in ("81 00 50 00", "91 00 50 00"):
        assert rig.convert("T", registers) / 2**23 == approx(x, abs=1e-5)


def test_a_glass_diode_warms_itself_to_its_steady_state(make_rig):
    rig = make_rig(device={"tau_th_s": 0.05})
    rig.drive(2, 1.7)
    for _ in range(10):  # over ten time constants
        voltage_V, ladder_V = measure(rig, 2)
    current_A = ladder_V / 101.05
    junction_K = 298.15 + 300 * voltage_V * current_A
    diode_A = current_A - 2.8e-6 * voltage_V
    junction_V = 1.117 + 1.79 * k * junction_K / e * np.log(diode_A / 68)
    assert junction_K > 300
    assert voltage_V == approx(junction_V + 2.75 * diode_A, abs=5e-5)
