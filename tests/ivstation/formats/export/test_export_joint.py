"""One SPICE model for a series. Real ngspice makes the series, and runs what is exported."""

import json
from dataclasses import replace

import numpy as np
import pytest

import ivstation
from ivstation import Curve, cli, export
from ivstation.analysis.spice_model.equations import Device
from tests.support.ngspice import ngspice

KELVIN = (240.0, 280.0, 320.0, 360.0, 400.0)
PLAIN = {"IS": 2e-12, "N": 1.1, "RS": 3.0, "EG": 1.15, "XTI": 4.0, "TRS1": 3e-3}
CARDS = {
    "plain": (PLAIN, 0.02, 1.0),
    "knee": ({**PLAIN, "IKF": 2e-3}, 0.02, 1.1),
    "recombination": ({**PLAIN, "ISR": 1e-9, "NR": 2.1}, -2, 1.0),
    "zener": ({**PLAIN, "BV": 5.6, "IBV": 1e-3, "NBV": 2.5, "TCV": -2e-3}, -5.9, 1.0),
    "schottky": ({"IS": 3e-7, "N": 1.05, "RS": 20, "EG": 0.69, "XTI": 2, "TRS1": 5e-3}, -3, 0.6),
    "led": ({"IS": 1e-22, "N": 1.9, "RS": 8, "EG": 2.9, "XTI": 3, "TRS1": -1e-3}, 1.2, 2.9),
}
RICH = {
    "card": {**PLAIN, "TRS2": 1e-5, "IKF": 1e-2, "ISR": 1e-9, "NR": 2},
    "breakdown": {**CARDS["zener"][0], "IS": 1e-16},
    "knee": {**PLAIN, "IS": 1e-15, "IKF": 1e-3, "PKF": 2.2, "XKF": 1.5},
    "second diode": {**PLAIN, "IS2": 1e-9, "N2": 2.5, "EG2": 0.9, "RSH": 1e9},
    "shunts": {**PLAIN, "RSH": 1e6, "ESH": 0.1, "IPS": 1e-6, "MPS": 2.6, "EPS": 0.05},
    "leak": {**PLAIN, "IS": 1e-15, "ILK": 3e-12, "MLK": 0.6, "ELK": 0.6, "VLK": 5},
}


def simulated(folder, values, low_V, high_V):
    """A series from ngspice's own diode, with 0.3 % of noise and without GMIN."""
    stated = " ".join(f"{key}={value}" for key, value in values.items())
    options = ".options gmin=1e-25 abstol=1e-22 reltol=1e-6"
    (folder / "model.lib").write_text(f".model known D({stated})\n{options}\n")
    rng, curves = np.random.default_rng(1), []
    for kelvin in KELVIN:
        v, i = ngspice(folder, "D1 a 0 known", low_V, high_V, kelvin)
        curves.append(Curve(v, rng.normal(i, np.hypot(0.003 * i, 1e-14)), kelvin, name=f"{kelvin}"))
    return curves


def series(kelvin=KELVIN, seed=0, values=PLAIN):
    """A quick series from our equations, which other tests here hold against ngspice."""
    rng, v = np.random.default_rng(seed), np.linspace(0, 1, 41)
    exact = [Device(values, 300.15).current_A(v, np.full(len(v), t)) for t in kelvin]
    return [
        Curve(v, rng.normal(i, np.hypot(0.003 * i, 1e-13)), t, name=f"at {t:g} K")
        for t, i in zip(kelvin, exact)
    ]


def miss_in_ngspice(folder, element, curve, floor_A):
    """The RMS of ln(I_ngspice / I) at the curve's own, evenly spaced voltages."""
    low_V, step_V = curve.voltage_V[0], curve.voltage_V[1] - curve.voltage_V[0]
    high_V = low_V + 199 * step_V
    _, i = ngspice(folder, element, low_V, high_V, curve.temperature_K)
    clear = np.abs(curve.current_A) > floor_A
    return np.sqrt(np.mean(np.log(i[: len(curve)][clear] / curve.current_A[clear]) ** 2))


@pytest.fixture(scope="module")
def model():
    return export.fit_joint(series())


@pytest.mark.parametrize("device", RICH)
def test_ngspice_gives_our_current_with_its_default_options(tmp_path, model, device):
    rich = replace(model, params=RICH[device], stderr=dict.fromkeys(RICH[device]))
    export.save_joint(rich, tmp_path / "model.lib", "d")
    for kelvin in (220.0, 300.15, 410.0):
        v, i = ngspice(tmp_path, "X1 a 0 d", -6, 1.2, kelvin)
        assert i == pytest.approx(rich.current(v, kelvin), rel=3e-3, abs=1e-19)


@pytest.mark.parametrize("device", RICH)
def test_the_subcircuit_converges_behind_a_resistor(tmp_path, model, device):
    rich = replace(model, params=RICH[device], stderr=dict.fromkeys(RICH[device]))
    export.save_joint(rich, tmp_path / "model.lib", "d")
    v, i = ngspice(tmp_path, "R1 a b 1000\nX1 b 0 d", 20, -20, 350)
    loaded = {**rich.params, "RS": Device(rich.params, 300.15).resistance_ohm(350) + 1000}
    expected = Device({**loaded, "TRS1": 0, "TRS2": 0}, 300.15).current_A(v, np.full(len(v), 350))
    assert i == pytest.approx(expected, rel=5e-3, abs=1e-14)


@pytest.mark.parametrize(
    "device", ["plain", *(pytest.param(name, marks=pytest.mark.slow) for name in [*CARDS][1:])]
)
def test_a_known_card_comes_back(tmp_path, device):
    values, low_V, high_V = CARDS[device]
    curves = simulated(tmp_path, values, low_V, high_V)
    found = export.fit_joint(curves)
    assert set(found.params) == set(values)
    assert found.flags == ()
    for key, value in values.items():
        assert found.params[key] == pytest.approx(value, abs=3 * (found.stderr[key] or 0)), key
    export.save_joint(found, tmp_path / "model.lib", "d", overwrite=True)
    for curve in curves[::2]:
        assert miss_in_ngspice(tmp_path, "X1 a 0 d", curve, 2e-12) < 0.006


@pytest.mark.slow
@pytest.mark.parametrize("folders", [[], ["devices/ihp-nplus-reverse"]])
def test_the_ihp_diode_is_within_4_percent_in_ngspice(tmp_path, public_data, capsys, folders):
    paths = [public_data / folder for folder in ["dark/ihp-nplus", *folders]]
    args = ["--joint", "-o", str(tmp_path / "model.lib"), "--name", "d", "--json"]
    assert cli.run(["export", *map(str, paths), *args]) == 0
    report = json.loads(capsys.readouterr().out)
    assert (report["written"], report["joint"]["flags"]) == (4 * len(paths), [])
    for path, miss in zip(sorted(paths[0].iterdir()), report["joint"]["misses"]):
        (curve,) = ivstation.read(path)
        curve = curve.replace(voltage_V=curve.voltage_V[1:], current_A=curve.current_A[1:])
        assert miss_in_ngspice(tmp_path, "X1 a 0 d", curve, 2e-12) < 0.04
        card = "D1 a 0 d_d\n.options abstol=1e-18"
        for element, key in (("X1 a 0 d", "percent"), (card, "card_percent")):
            seen = miss_in_ngspice(tmp_path, element, curve, miss["floor_A"])
            assert 100 * seen == pytest.approx(miss[key], abs=0.1)
    for path in sorted(paths[1].iterdir())[1:] if folders else []:  # 233 K is noise
        (curve,) = ivstation.read(path)
        curve = curve.replace(voltage_V=-curve.voltage_V[1:], current_A=-curve.current_A[1:])
        assert miss_in_ngspice(tmp_path, "X1 a 0 d", curve, 3e-12) < 0.04


def test_a_reverse_sweep_alone_is_not_called_a_resistor(public_data):
    (curve,) = ivstation.read(public_data / "devices/ihp-nplus-reverse/398K.mdm")
    assert "--joint" in ivstation.fit(curve).error
    with pytest.raises(ivstation.FitError, match="beside a forward sweep"):
        export.fit_joint([curve])


@pytest.mark.parametrize("form", ["signed", "mirrored", "magnitudes"])
def test_reverse_points_join_however_they_were_saved(form):
    values, curves = {**PLAIN, "RSH": 1e8}, []
    for forward in series(KELVIN[:3], values=values):
        v, kelvin = np.linspace(-0.2, -5, 25), forward.temperature_K
        i = Device(values, 300.15).current_A(v, np.full(len(v), kelvin))
        if form == "magnitudes":
            both_A = np.abs([*i, *forward.current_A])
            curves.append(Curve([*v, *forward.voltage_V], both_A, kelvin))
        else:
            sign = 1 if form == "signed" else -1
            curves += [forward, Curve(sign * v, sign * i, kelvin)]
    found = export.fit_joint(curves, xti=4)
    assert [miss.bias for miss in found.misses] == 3 * ["forward"] + 3 * ["reverse"]
    assert max(miss.percent for miss in found.misses) < 1
    assert found.params["RSH"] == pytest.approx(1e8, rel=0.01)
    assert len(found.warnings) == (0 if form == "signed" else 3)
    assert "CANNOT express, and this one lacks: shunt" in export.joint_library(found)


@pytest.mark.parametrize(
    ("kelvin", "given", "flags", "held"),
    [
        ((300,), {}, ("eg_assumed",), {"EG", "XTI"}),
        ((300, 300.5), {"e_g_eV": 1.15, "xti": 4}, (), {"EG", "XTI"}),
        ((280, 340), {}, ("eg_xti_unresolved",), {"XTI"}),
        ((280, 340), {"xti": 4}, (), {"XTI"}),
        ((295, 300, 305, 310), {}, ("eg_xti_unresolved",), {"XTI"}),
    ],
)
def test_few_temperatures_are_not_taken_for_more(kelvin, given, flags, held):
    found = export.fit_joint(series(kelvin), **given)
    assert (found.flags, set(found.held)) == (flags, held)
    assert found.params["XTI"] == given.get("xti", 3)
    assert ("WARNING" in export.joint_library(found)) == bool(flags)


@pytest.mark.slow
def test_a_curve_with_a_wrong_temperature_is_left_out():
    curves = series()
    curves[2] = curves[2].replace(temperature_K=335)
    found = export.fit_joint(curves)
    assert [skipped.name for skipped in found.left_out] == ["at 320 K"]
    assert found.params["EG"] == pytest.approx(PLAIN["EG"], abs=0.01)


@pytest.mark.slow
def test_a_series_that_no_model_describes_is_flagged():
    curves = [*series((280, 340)), *series((310,), values={**PLAIN, "N": 1.6, "IS": 1e-9})]
    assert "series_mismatch" in export.fit_joint(curves).flags


def test_unusable_curves_are_named_and_the_rest_is_written(tmp_path, capsys):
    good = series(KELVIN[:3])
    lit = good[1].replace(current_A=good[1].current_A - 0.02, name="lit")
    unknown = good[1].replace(temperature_K=None, name="unknown")
    noise = good[1].replace(current_A=np.random.default_rng(0).normal(0, 1e-9, 41), name="open")
    export.save_curves([*good, lit, unknown, noise], source := tmp_path / "series.json")
    out = tmp_path / "d1.lib"
    args = ["export", str(source), str(tmp_path / "absent.csv"), "--joint", "-o", str(out)]
    assert cli.run(args) == 1
    printed = capsys.readouterr()
    assert "3 of 7 curves" in printed.out
    for words in ("is lit", "states no temperature", "above the noise", "absent.csv"):
        assert words in printed.err
        assert words in out.read_text()
    assert out.read_text().count(".subckt") == 1
    assert ".subckt d1 anode cathode" in out.read_text()


def test_an_archived_series_gives_a_plain_card(tmp_path):
    curves = series(KELVIN[1:4])
    export.save_curves(curves, tmp_path / "series.json")
    assert cli.run(["import", str(tmp_path / "series.json"), "--db", str(tmp_path / "lab.db")]) == 0
    out = tmp_path / "model.lib"
    args = ["--joint", "--card", "--name", "d", "-o", str(out)]
    assert cli.run(["export", "--db", str(tmp_path / "lab.db"), *args]) == 0
    assert ".subckt" not in out.read_text()
    assert miss_in_ngspice(tmp_path, "D1 a 0 d", curves[2], 1e-9) < 0.01


@pytest.mark.parametrize(
    "args", [["-o", "d.csv"], ["--fix", "n=1"], ["--circuit", "second-diode"], ["--xti", "99"]]
)
def test_options_that_do_not_apply_are_refused(tmp_path, monkeypatch, args):
    monkeypatch.chdir(tmp_path)
    export.save_curves(series(), "series.json")
    assert cli.run(["export", "series.json", "--joint", "-o", "d.lib", *args]) == 2
    assert [path.name for path in tmp_path.iterdir()] == ["series.json"]


def test_a_name_cannot_start_a_spice_command():
    curves = [curve.replace(name="x\n.control\nshell ls") for curve in series((300,))]
    text = export.joint_library(export.fit_joint(curves), "d\n.end")
    assert text.isascii()
    assert not [line for line in text.splitlines() if line.startswith((".control", "shell"))]
