"""Exported models, run by real ngspice and by pvlib."""

import json
import math

import numpy as np
import pytest
from pvlib import pvsystem

import ivstation
from ivstation import cli
from ivstation.analysis.circuits.model import Diode
from ivstation.formats import export
from ivstation.result import Estimate, FitResult
from tests.support.ngspice import ngspice

K_OVER_Q = 8.617333262e-5
# I_S, n, R_s, G, I_L; cells, E_G, lowest and highest volts
DEVICES = {
    "signal": ((2.5e-9, 1.75, 0.6, 1e-7, 0), 1, 1.11, -2, 1.0),
    "no_shunt": ((1e-14, 1.0, 0, 0, 0), 1, 1.11, -5, 0.8),
    "schottky": ((2e-5, 1.05, 30, 0, 0), 1, 0.69, -1, 1.0),
    "blue_led": ((1e-35, 1.5, 12, 1e-11, 0), 1, 2.8, -5, 3.5),
    "ideal_led": ((1e-45, 1.1, 5, 0, 0), 1, 3.2, -5, 3.3),
    "no_resistance": ((1e-9, 1.5, 1e-11, 1e-6, 0), 1, 1.11, -1, 0.7),
    "cell": ((3.2e-7, 1.48, 0.036, 0.0186, 0.76), 1, 1.12, -0.2, 0.6),
    "module": ((1e-10, 1.05, 0.3, 0.003, 9.1), 60, 1.12, -5, 42),
}


def result_of(device, temperature_K=300.0):
    (i_s, n, *rest), cells, *_ = DEVICES[device]
    curve = ivstation.Curve([0.0], [0.0], temperature_K, cells, name=device)
    diode = Diode(i_s, 1 / (n * cells * K_OVER_Q * temperature_K), *rest)
    return FitResult.from_estimate(curve, "auto", Estimate(diode))


def expected_A(device, voltage_V, kelvin):
    """The device at any temperature, by bisection on the junction's voltage."""
    (i_s, n, r_s, g, i_l), cells, e_g, *_ = DEVICES[device]
    i_s *= (kelvin / 300) ** (3 / n) * math.exp(e_g / n / K_OVER_Q * (1 / 300 - 1 / kelvin))
    low, high = voltage_V - 10 * cells**0.5, voltage_V + 10 * cells**0.5
    for _ in range(100):
        u = (low + high) / 2
        i = i_s * np.expm1(u / (n * cells * K_OVER_Q * kelvin)) + g * u - i_l
        over = u + i * r_s > voltage_V
        low, high = np.where(over, low, u), np.where(over, u, high)
    return i


@pytest.mark.parametrize("kelvin", [300.0, 350.0, 250.0])
@pytest.mark.parametrize("device", DEVICES)
def test_ngspice_reproduces_the_curve(tmp_path, device, kelvin):
    (*_, i_l), _, e_g, low_V, high_V = DEVICES[device]
    export.save_spice(result_of(device), tmp_path / "model.lib", export.TemperatureLaw(e_g))
    v, i = ngspice(tmp_path, f"X1 a 0 {device}", low_V, high_V, kelvin)
    # A lit curve crosses zero, where only a share of the photocurrent has meaning.
    assert i == pytest.approx(expected_A(device, v, kelvin), rel=1e-3, abs=1e-5 * i_l + 1e-20)


@pytest.mark.parametrize("device", ["no_shunt", "ideal_led"])
def test_a_scaled_junction_converges_behind_a_resistor(tmp_path, device):
    export.save_spice(result_of(device), tmp_path / "model.lib")
    v, i = ngspice(tmp_path, f"R1 a b 100\nX1 b 0 {device}", 20, 5, 300)
    grid_V = np.linspace(0.5, 4.5, 2000)
    drop_V = np.interp(i, expected_A(device, grid_V, 300), grid_V)
    assert v - 100 * i == pytest.approx(drop_V, rel=1e-3)


def test_the_bare_card_is_the_diode_with_its_resistance(tmp_path):
    export.save_spice(result_of("schottky"), tmp_path / "model.lib", export.TemperatureLaw(0.69))
    v, i = ngspice(tmp_path, "D1 a 0 schottky_d", 0.01, 1, 330)
    assert i == pytest.approx(expected_A("schottky", v, 330), rel=1e-3)


def test_a_series_gives_the_model_its_band_gap(tmp_path, capsys):
    v, noise = np.linspace(0.05, 0.9, 60), np.random.default_rng(1).normal(1, 1e-5, 60)
    curves = [ivstation.Curve(v, noise * expected_A("signal", v, t), t) for t in (280, 300, 330)]
    export.save_curves(curves, source := tmp_path / "series.json")
    args = ["export", str(source), "-o", str(tmp_path / "model.lib"), "--name", "dut"]
    assert cli.run(args) == 0
    assert "ASSUMED" in capsys.readouterr().err
    assert "ASSUMED" in (tmp_path / "model.lib").read_text()
    assert cli.run([*args, "--eg", "series", "--overwrite"]) == 0
    assert "from a series of 3 curves" in (tmp_path / "model.lib").read_text()
    v, i = ngspice(tmp_path, "X1 a 0 dut_2", 0.05, 0.9, 330)
    assert i == pytest.approx(expected_A("signal", v, 330), rel=1e-3)


def test_a_name_cannot_add_a_line_to_the_netlist():
    result = FitResult(**vars(result_of("signal")) | {"name": "1 µ\n.control\nquit"})
    text = export.spice_library([result, result])
    assert text.isascii() and "\n.control" not in text
    assert len({line for line in text.splitlines() if line.startswith(".subckt d_1")}) == 2


@pytest.mark.parametrize("shunt", ["junction", "terminal"])
@pytest.mark.parametrize("device", DEVICES)
def test_pvlib_reproduces_the_curve(tmp_path, device, shunt):
    result, v = result_of(device).with_shunt(shunt), np.linspace(*DEVICES[device][3:], 50)
    export.save_pvlib(result, tmp_path / "pv.json")
    document = json.loads((tmp_path / "pv.json").read_text(), parse_constant=pytest.fail)
    arguments = document["models"][0]["arguments"]
    assert arguments == export.pvlib_arguments(result)
    assert -pvsystem.i_from_v(v, **arguments) == pytest.approx(result.current(v), 1e-9, 1e-20)
