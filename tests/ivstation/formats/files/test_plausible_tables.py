"""Tables that are no curve are refused with their cause, and odd curves are not."""

import io

import numpy as np
import pytest

import ivstation
from ivstation.cli import run
from ivstation.formats.files import read_bytes

RANDOM = np.random.default_rng(1)
V = np.linspace(0, 0.75, 40)
DARK = 1e-9 * np.expm1(V / 0.045)
LIT = 1 - 60 * DARK
NOISE = RANDOM.normal(0, 1e-9, 40)
ORDER = RANDOM.permutation(40)
DRIVE = V + 115 * DARK
V_OC, J_SC, FF = RANDOM.normal([1.1, 22, 0.75], [0.03, 0.8, 0.03], (40, 3)).T
PCE = V_OC * J_SC * FF
FADE = np.linspace(1, 0.9, 40)


def table(heading, *columns):
    text = io.StringIO()
    np.savetxt(text, np.column_stack(columns), "%.5g", ",", header=heading, comments="")
    return text.getvalue()


def wrapped(width, *columns):
    records = [[f"{x:.5e}" for x in record] for record in zip(*columns)]
    return "".join(
        " ".join(r[k : k + width]) + "\n" for r in records for k in range(0, len(r), width)
    )


def read(text, **options):
    return read_bytes(text.encode(), "a.txt", **options)


NO_CURVE = {
    "figures": (table("Voc (V),Jsc (mA/cm2),FF,PCE", V_OC, J_SC, FF, PCE), "figures of merit"),
    "figures by recipe": (table("dose,gap,Voc,FF", V, FADE**9, V_OC, FF), "figures of merit"),
    "figures by bias": (table("Bias (V),Rs,Voc,FF", V, FF, V_OC, FF), "figures of merit"),
    "figures with the peak's point": (
        table("Voltage (V),Current (A),Voc,FF", 0.8 * V_OC, J_SC / 1e3, V_OC, FF),
        "figures of merit",
    ),
    "bare figures": (table("", V_OC, J_SC, FF, PCE), "product of three"),
    "bare figures that fade": (table("", FADE, FADE**2, FADE**3, FADE**6), "product of three"),
    "one cell's summary": ("Voc (V),Jsc (mA/cm2),FF\n1.1,22.1,0.75\n", "figures of merit"),
    "key points in words": (
        table(
            "Open circuit voltage,Max power voltage (V),Max power current (A)",
            FADE,
            FADE**2,
            FADE**3,
        ),
        "figures of merit",
    ),
    "bare scatter": (table("", V_OC, FF), "is swept"),
    "wrapped 3 and 2": (wrapped(3, V, DARK, -DARK, 0 * V, V + 1), "wraps over 2 lines"),
    "wrapped 2, 2 and 1": (wrapped(2, V, DARK, -DARK, V + 1, V), "wraps over 3 lines"),
    "wrapped under headings": (
        "V I P R T\n" + wrapped(3, V, DARK, -DARK, V + 5, 0 * V + 1),
        "wraps",
    ),
    "wrapped evenly": (wrapped(3, V, DARK, V, FADE / 2, LIT, -DARK), "wraps over 2 lines"),
    "drive, resistor, device": (table("", DRIVE, 15 * DARK, V), "look like voltages"),
    "drive, device, resistor": (table("", DRIVE, V, 115 * DARK), "look like voltages"),
    "device, resistor, drive": (table("CH1,CH2,CH3", V, 115 * DARK, DRIVE), "look like voltages"),
    "headed voltages": (table("U1 (V),U2 (V)", V, 15 * DARK), "look like voltages"),
    "device, drive": (table("", V, DRIVE), "both ends of a resistor"),
    "numbered settings": ("Range 1 0.001\nRange 2 0.01\nRange 3 0.1\nRange 4 1\n", "settings"),
    "settings": ("Gain 1 = 0.1\nGain 2 = 0.5\nGain 4 = 1.5\nGain 8 = 1.9\n", "settings"),
    "settings with colons": ("".join(f"Range {k} : {k / 9:.2f}\n" for k in range(8)), "settings"),
    "counts": (table("", np.round(1300 * V), np.round(5e4 * DARK)), "raw counts"),
    "timed counts": (table("", V, np.round(1300 * V), np.round(5e4 * DARK)), "raw counts"),
    "headed counts": (table("adcV,adcI", np.round(1300 * V), np.round(5e4 * DARK)), "raw counts"),
}

ODD_CURVES = {
    "open": (V, NOISE),
    "open, in any order": (V[ORDER], NOISE),
    "shorted": (1e3 * NOISE, V / 10),
    "resistor": (V, V / 100),
    "one ohm": (V, V + 1e6 * NOISE),
    "in any order": ((V**2)[ORDER], DARK[ORDER]),
    "noisy, in any order": ((V**2)[ORDER], (DARK + 1e6 * NOISE)[ORDER]),
    "reverse only": (-20 * V, NOISE - 1e-8),
    "shaded": (40 * V, np.where(V < 0.3, 1, 0.4) * LIT),
    "loop": (np.r_[V, V[::-1]], np.r_[LIT, 0.8 * LIT[::-1]]),
    "pulsed": (np.ravel([V, 0 * V], "F"), np.ravel([DARK, NOISE], "F")),
    "either polarity in turn": (np.ravel([V, -V], "F"), np.ravel([DARK, NOISE], "F")),
    "pulsed, with its power": [np.ravel([x, 0 * V], "F") for x in (V, DARK, V * DARK)],
    "short sweeps again and again": (np.tile(V[::10] ** 2, 10), NOISE),
    "with its power": (V, LIT, V * LIT),
    "with its power and resistance": (V[1:], DARK[1:], V[1:] * DARK[1:], V[1:] / DARK[1:]),
    "with its set point": (V, DARK, V + 0.2 * DARK),
    "at its set points": (V + 0.6 * 10 * DARK, 10 * DARK, V),
    "beside a second curve": (V, DARK, 1.1 * V, 0.9 * DARK),
    "with the drive": (V, DARK, DRIVE),
    "with a second current": (V, LIT, LIT - 20 * DARK),
    "with time and temperature": (V, DARK, 3 * V + 0.1, 25 + FADE),
}


@pytest.mark.parametrize("name", NO_CURVE)
def test_a_table_that_is_no_curve_is_refused_with_its_cause(name):
    text, cause = NO_CURVE[name]
    with pytest.raises(ivstation.ReadError, match=cause):
        read(text)


@pytest.mark.parametrize("heading", ["", "Voltage (V),Current (A)"])
@pytest.mark.parametrize("name", ODD_CURVES)
def test_an_odd_curve_is_read_without_a_doubt(name, heading):
    curves = read(table(heading, *ODD_CURVES[name]))
    assert sum(map(len, curves)) >= len(ODD_CURVES[name][0])
    assert "no I-V curve" not in " ".join(curves[0].warnings)


@pytest.mark.parametrize("heading", ["", "V,I,T\n"])
def test_a_reading_on_every_third_line_is_no_wrapped_record(heading):
    lines = [f"{v:.4f},{i:.4e}" + ",25" * (k % 3 == 0) for k, (v, i) in enumerate(zip(V, DARK))]
    assert len(read(heading + "\n".join(lines))[0]) == 40


def test_figures_repeated_beside_each_curve_do_not_hide_it():
    columns = [np.tile(V, 2), np.r_[LIT, LIT / 2], np.repeat([0.7, 0.6], 40), np.repeat(FF[:2], 40)]
    assert len(read(table("V (V),I (A),Voc,FF", *columns))) == 2


@pytest.mark.parametrize("name", ["figures by recipe", "bare scatter", "drive, resistor, device"])
def test_columns_that_the_user_names_are_read_with_a_warning(name):
    text, cause = NO_CURVE[name]
    (curve,) = read(text, voltage_column=1, current_column=2)
    assert len(curve) == 40
    assert any("no I-V curve" in warning and cause in warning for warning in curve.warnings)


def test_scatter_under_the_headings_of_a_curve_is_read_with_a_warning():
    (curve,) = read(table("Voltage (V),Current (A)", V_OC, FF))
    assert "no I-V curve" in " ".join(curve.warnings)


@pytest.mark.parametrize("name", [name for name in NO_CURVE if "figures" in name])
def test_figures_are_pointed_to_trend_only_if_it_reads_them(name, tmp_path, capsys):
    heading, *rows = NO_CURVE[name][0].splitlines()
    lines = [f"{heading},Time (h)", *(f"{row},{k + 0.5}" for k, row in enumerate(rows))]
    path = tmp_path / "a.csv"
    path.write_text("\n".join(lines["Voc" not in heading :]))
    assert run(["read", str(path)]) == 1
    is_pointed = "ivstation trend" in capsys.readouterr().err
    assert is_pointed == (run(["trend", str(path)]) == 0)
    assert is_pointed == (name in ("figures", "figures by recipe"))


@pytest.mark.slow
def test_no_public_curve_is_doubted_even_shuffled(public_data):
    folders = ("dark", "lit", "devices", "files/expected")
    paths = [p for f in folders for p in sorted((public_data / f).rglob("*.csv"))]
    curves = [c for p in paths if "ivcurves" not in p.parts for c in ivstation.read(p, area_cm2=1)]
    assert len(curves) > 150
    for curve in curves:
        points = np.column_stack([curve.voltage_V, curve.current_A])[:: len(curve) // 500 + 1]
        for rows in (points, np.random.default_rng(0).permutation(points)):
            (first, *_) = read(table("V (V),I (A)", rows))
            assert "no I-V curve" not in " ".join(first.warnings), curve.name
