"""Tables as instruments and people lay them out."""

import json

import numpy as np
import pytest

import ivstation
from ivstation.errors import ReadError
from ivstation.formats.files import read_bytes

V = np.linspace(0.0, 0.7, 15).round(3)
DARK = 1e-9 * np.expm1(V / 0.045)
LIT = 4 * DARK - 0.02
UNITS_LACKING = {
    "no_units.txt": {"current_unit": "uA"},
    "typed_mV_mA.txt": {"voltage_unit": "mV", "current_unit": "mA"},
}


def rows(form="{v},{i}", v=V, i=DARK):
    points = enumerate(zip(v.tolist(), i.tolist()), 1)
    return "".join(
        form.format(k=k, v=a, i=b, mV=a * 1e3, mA=b * 1e3) + "\n" for k, (a, b) in points
    )


def read(text, name="x.csv", **options):
    return read_bytes(text.encode(), name, **options)


def assert_points(curve, v=V, i=DARK):
    np.testing.assert_allclose(curve.voltage_V, v, rtol=1e-8)
    np.testing.assert_allclose(curve.current_A, i, rtol=1e-8)


def test_public_files_give_the_expected_points(public_data):
    folder = public_data / "files"
    index = json.loads((folder / "index.json").read_text(encoding="utf-8"))
    assert len(index) == 19
    for name, entry in index.items():
        curves = ivstation.read(folder / name, **UNITS_LACKING.get(name, {}))
        assert len(curves) == len(entry["expected"]), name
        for curve, path in zip(curves, entry["expected"]):
            assert_points(curve, *np.loadtxt(folder / path, delimiter=",", skiprows=1).T)


@pytest.mark.parametrize("name", UNITS_LACKING)
def test_public_files_without_units_are_ambiguous(public_data, name):
    with pytest.raises(ReadError, match="--current-unit"):
        ivstation.read(public_data / "files" / name)


@pytest.mark.parametrize("part", ["1N4148", "1N5711", "BAT41"])
def test_a_logged_ramp_is_one_curve(public_data, part):
    path = public_data / f"dark/dense/{part}.csv"
    (curve,) = ivstation.read(path)
    assert_points(curve, *np.loadtxt(path, skiprows=1).T)


LAYOUTS = {
    "german": "Strom [mA];Spannung [mV]\n" + rows("{mA};{mV}"),
    "french": "Temps (s);Tension (V);Intensité (mA)\n" + rows("{k};{v};{mA}"),
    "russian": "Напряжение, мВ;Ток, мА\n" + rows("{mV};{mA}"),  # noqa: RUF001
    "japanese": "電圧[V],電流[mA]\n" + rows("{v},{mA}"),
    "slash": "Ewe/V\t<I>/mA\n" + rows("{v}\t{mA}"),
    "snake": "t_s,u_mV,i_mA\n" + rows("{k},{mV},{mA}"),
    "spaces": "Voltage (V) Current (mA)\n" + rows("{v} {mA}"),
    "comment": "# U/mV I/mA\n" + rows("{mV} {mA}"),
    "factor": "V (V),I (10^-3 A)\n" + rows("{v},{mA}"),
    "unit row": "V,I\nmV,mA\n" + rows("{mV},{mA}"),
    "unit cells": rows("{mV} mV,{mA}mA"),
    "unit columns": rows("{mA} mA {v} V"),
    "named cells": rows("V={v} V, I={mA} mA"),
    "prefix": "Set, 1, 2\nName, V1, I1\n" + rows("Data, {v}, {i}"),
    "not nanovolts": "DrainV,DrainI\n" + rows(),
    "units above": "Voltage unit: mV\nCurrent unit: mA\nV,I\n" + rows("{mV},{mA}"),
    "sense resistor": "Vs (V),Vd (V),Vr (V),I (mA)\n" + rows("{k},{v},{i},{mA}"),
    "across": f"V,{','.join(map(str, V))}\nI,{','.join(map(str, DARK))}\n",
    "time stamp": "when,V,I\n" + rows("2024-01-01 10:00:{k:02},{v},{i}"),
    "set point": "Vset (V),Vmeas (V),I (A),I error (A)\n" + rows("{k},{v},{i},{k}"),
    "footer": "V,I\n" + rows() + "Mean,0.3\n\nVoc,Isc\n0.6,0.03\n",
    "summary above": "Voc (V),Isc (A)\n0.6,0.03\n\nV (V),I (A)\n" + rows(),
    "summary left": ",,V,I\nVoc,0.6," + rows(",,{v},{i}")[2:],
    "blank lines": "V,I\n" + rows("{v},{i}\n"),
    "remark": "V,I\n" + rows(v=V[:7]) + "range changed\n" + rows(v=V[7:], i=DARK[7:]),
    "bare": rows(),
    "bare, current first": rows("{i},{v}"),
    "bare, counted": rows("{k},{v},{i},9.91e37"),
    "reversed": "V,I\n" + rows(v=-V, i=-DARK),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_one_curve(layout):
    (curve,) = read(LAYOUTS[layout])
    assert_points(curve)
    assert any(line.startswith("voltage: column") for line in curve.reading)


@pytest.mark.parametrize("marker", ["9.9e37", "OVERFLOW", "#N/A", "---", "nan", ""])
def test_overflow_is_left_out_with_a_warning(marker):
    text = "U (V),I (A)\n" + rows(v=V[:7]) + f"0.33,{marker}\n" + rows(v=V[7:], i=DARK[7:])
    (curve,) = read(text)
    assert_points(curve)
    assert "line 9" in curve.warnings[0]


def test_a_spoilt_point_at_either_end_gets_a_warning():
    (curve,) = read("U (V),I (A)\nca. -0.1,0\n" + rows() + "ca. 0.8,0.01\n")
    assert_points(curve)
    assert [warning[:7] for warning in curve.warnings] == ["line 2 ", "line 18"]


HOT = 2 * DARK
TWO_TEMPERATURES = {
    "shared voltage": "V,I 300K (A),I 320K (A)\n"
    + "".join(f"{v},{i},{2 * i}\n" for v, i in zip(V, DARK)),
    "only titles": "V,300 K,320 K\n" + "".join(f"{v},{i},{2 * i}\n" for v, i in zip(V, DARK)),
    "captions": "300 K,,320 K,\nV,I,V,I\n"
    + "".join(f"{v},{i},{v},{2 * i}\n" for v, i in zip(V, DARK)),
    "long": "T (K),V,I\n" + rows("300,{v},{i}") + rows("320,{v},{i}", i=HOT),
    "interleaved": "V,I,Temperature (°C)\n"
    + "".join(f"{v},{i},26.85\n{v},{2 * i},46.85\n" for v, i in zip(V, DARK)),
    "stacked": f"T = 300 K\nV,I\n{rows()}\nT = 320 K\nV,I\n{rows(i=HOT)}",
    "one header": f"V,I\n# 300 K\n{rows()}# 320 K\n{rows(i=HOT)}",
    "footers": f"V,I\n{rows()}Temp: 300 K\nV,I\n{rows(i=HOT)}Temp: 320 K\n",
}


@pytest.mark.parametrize("layout", TWO_TEMPERATURES)
def test_temperature_series(layout):
    cold, hot = read(TWO_TEMPERATURES[layout])
    assert_points(cold)
    assert_points(hot, i=HOT)
    assert [cold.temperature_K, hot.temperature_K] == pytest.approx([300, 320])
    assert cold.name != hot.name


def test_labels_and_sweeps_part_curves():
    dark, lit = read("curve,V,I\n" + rows("dark,{v},{i}") + rows("lit,{v},{i}", i=-LIT))
    assert_points(lit, i=LIT)
    assert dark.name == "x.csv [dark]"
    up, down = read("V,I\n" + rows() + rows(v=V[-2::-1], i=DARK[-2::-1]))
    assert_points(up)
    assert_points(down, V[::-1], DARK[::-1])
    _, again = read("V,I\n" + rows() + rows(i=HOT))
    assert_points(again, i=HOT)


@pytest.mark.parametrize("seed", range(10))
def test_shuffled_points_stay_one_curve(seed):
    order = np.random.default_rng(seed).permutation(len(V))
    (curve,) = read("V,I\n" + rows(v=V[order], i=DARK[order]))
    assert_points(curve, V[order], DARK[order])


@pytest.mark.parametrize(
    "preamble",
    [
        "Fläche: 50 mm²\nTemperatur: 25 °C\nIntensity: 100 mW/cm2",
        "Area (m^2),5e-5\nAmbient temperature,19\nCell temp (F),77\nIrradiance,1 sun",
        "Area (cm2),Temp (C),Irradiance (W/m2)\n0.5,25,1000",
        "# area_cm2: 0.5\n# temperature_K: 298.15\n# irradiance_W_m2: 1000",
    ],
)
def test_conditions(preamble):
    (curve,) = read(f"{preamble}\nV (V),J (mA/cm²)\n" + rows("{v},{mA}", i=-2 * LIT))
    assert_points(curve, i=LIT)
    found = (curve.area_cm2, curve.temperature_K, curve.irradiance_W_m2)
    assert found == pytest.approx((0.5, 298.15, 1000))


@pytest.mark.parametrize(
    ("name", "kelvin"),
    [("d_300K.csv", 300), ("d_-10C.txt", 263.15), ("d-25C.txt", 298.15), ("BC547C.csv", None)],
)
def test_temperature_from_the_name(name, kelvin):
    (curve,) = read("U (V),I (A)\n" + rows(), name)
    assert curve.temperature_K == kelvin
    assert bool(curve.warnings) == bool(kelvin)


@pytest.mark.parametrize(
    ("text", "option", "settled"),
    [
        (rows("{v},{mA}"), "--current-unit", {"current_unit": "mA"}),
        (rows("{mV},{i}"), "--voltage-unit", {"voltage_unit": "mV"}),
        ("V,I\n" + rows("{mV},{i}"), "--voltage-unit", {"voltage_unit": "mV"}),
        ("Area: 1 cm2\nArea: 2 cm2\nV,J (mA/cm2)\n" + rows("{v},{mA}"), "--area", {"area_cm2": 1}),
        ("V,x,y\n" + rows("{v},{mV},{i}"), "--current-column", {"current_column": "y"}),
        (rows("{mV},{v},{i}"), "--voltage-column", {"voltage_column": 2, "current_column": 3}),
    ],
    ids=range(6),
)
def test_ambiguity_names_the_option_that_settles_it(text, option, settled):
    with pytest.raises(ReadError, match=option):
        read(text)
    assert_points(read(text, **settled)[0])


def test_sign_overrides_the_shape():
    text = "V,I\n" + rows(i=-LIT)
    assert_points(read(text, sign="load")[0], i=-LIT)
    assert_points(read(text, sign="generator")[0], i=LIT)
