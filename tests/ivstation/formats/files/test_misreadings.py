"""Tables that would give a wrong curve if they were taken at their word."""

import io
from datetime import datetime
from zipfile import ZipFile

import numpy as np
import pytest

from ivstation import Curve, fit
from ivstation.analysis.prepare.magnitudes import restore_signs
from ivstation.errors import ReadError
from ivstation.formats.files import read_bytes
from ivstation.result import result_rows


def device(v, i_0=1e-9, n_vt=0.04, r_s=2.0, r_sh=1e6, i_l=0.0):
    """The single-diode current, interpolated from its explicit form in the junction voltage."""
    junction = np.linspace(min(v.min(), 0) - 1, n_vt * np.log(100 / i_0), 40_001)
    i = i_0 * np.expm1(junction / n_vt) + junction / r_sh - i_l
    return np.interp(v, junction + r_s * i, i)


def table(head, *columns):
    lines = [",".join(x if isinstance(x, str) else f"{x:.6g}" for x in r) for r in zip(*columns)]
    return "\n".join([head] * bool(head) + lines) + "\n"


def read(text, **options):
    return read_bytes(text.encode(), "x.csv", **options)


def only(text, v, i, **options):
    """The warnings of the one curve in a text, which must have these points."""
    (curve,) = read(text, **options)
    np.testing.assert_allclose(curve.voltage_V, v, rtol=1e-5, atol=1e-12)
    np.testing.assert_allclose(curve.current_A, i, rtol=1e-5, atol=1e-15)
    return " ".join(curve.warnings)


HEAD = "V (V),I (A)"
V = np.linspace(0.1, 0.8, 15)
DARK = device(V)
MODULE = {"i_0": 1e-9, "n_vt": 1.75, "r_s": 0.35, "r_sh": 400, "i_l": 9}
MODULE_V = np.linspace(0, 40, 41)
MODULE_A = device(MODULE_V, **MODULE)
SIGNED = {
    "shunted": (np.linspace(-1, 0.7, 35), {}),
    "saturating": (np.linspace(-2, 0.5, 51), {"i_0": 1e-6, "r_sh": 1e12}),
    "no point at 0 V": (np.arange(-0.95, 0.6, 0.1), {"i_0": 1e-6, "r_sh": 1e12}),
    "two reverse points": (np.linspace(-0.1, 0.7, 17), {}),
    "mostly reverse": (np.linspace(-10, 0.3, 104), {"r_sh": 1e5}),
    "downwards": (np.linspace(0.7, -1, 171), {}),
    "cell": (np.linspace(-0.2, 0.8, 51), {"i_l": 0.02}),
    "coarse cell": (np.linspace(0, 1, 11), {"i_l": 0.02}),
    "photodiode": (np.linspace(-2, 1, 61), {"i_l": 2e-5}),
    "module": (np.linspace(0, 42, 85), MODULE),
    "one point beyond V_oc": (np.linspace(0, 41.6, 21), MODULE),
}


@pytest.mark.parametrize("kind", SIGNED)
@pytest.mark.parametrize("noise", [0, 0.003])
def test_magnitudes_get_their_signs_back(kind, noise):
    v, values = SIGNED[kind]
    i = device(v, **values) * np.random.default_rng(1).normal(1, noise, len(v))
    i[np.abs(v) < 1e-9] *= "i_l" in values
    assert "magnitudes; --sign load" in only(table(HEAD, v, abs(i)), v, i)
    assert not only(table(HEAD, v, abs(i)), v, abs(i), sign="load")


@pytest.mark.parametrize("points", [12, 35, 400])
@pytest.mark.parametrize("kind", ["offset", "floor", "quantised", "drift", "ends", "lost point"])
def test_an_offset_or_a_noise_floor_is_not_taken_for_magnitudes(kind, points):
    v = np.linspace(-1, 0.7, points)
    for seed in range(10):
        noise = np.random.default_rng(seed).normal(0, 1e-8, points)
        i = device(v, i_0=1e-12, r_sh=1e12)
        i = {
            "offset": i + 1e-7 + noise,
            "floor": abs(i + noise),
            "quantised": np.round(abs(i + 1e-7 + 3 * noise), 7),
            "drift": i + 1e-6 * (1 - 0.2 * v) + noise,
            "ends": i + 1e-7 + 2e-6 * np.clip(0.1 - 10 * v, 0, 1) + noise,
            "lost point": (i + 1e-6 + noise) * (np.arange(points) != points // 3),
        }[kind]
        assert restore_signs(Curve(v, i)) is None


def test_a_lit_curve_that_ends_in_noise_at_open_circuit_is_only_turned():
    v = np.append(MODULE_V, [40.08, 40.09, 40.1, 40.11])
    i = np.append(MODULE_A, [-0.001, -0.004, -0.01, -0.02])
    assert "magnitudes" not in only(table(HEAD, v, -i), v, i)


@pytest.mark.parametrize(
    ("i", "n_vt", "r_s"),
    [
        (np.linspace(0.01, 1.9, 40), 0.05, 0.05),
        (np.linspace(0.5, 1.8, 14), 0.03, 0.01),
        (np.linspace(0.001, 0.02, 20), 0.12, 12),
        (np.geomspace(1e-8, 0.1, 29), 0.045, 1),
    ],
)
def test_a_driven_current_may_come_first_without_headings(i, n_vt, r_s):
    v = n_vt * np.log(i / 1e-11) + r_s * i
    for v_all, i_all in ((v, i), (np.append(-0.3, v), np.append(0, i))):
        assert "column 2 as the voltage" in only(table("", i_all, v_all), v_all, i_all)
        assert "column 1 as the voltage" in only(table("", v_all, i_all), v_all, i_all)


@pytest.mark.parametrize("cells", [1, 60])
@pytest.mark.parametrize("stepped", ["voltage", "current"])
def test_the_columns_of_a_lit_curve_are_told_apart_by_its_plateau(stepped, cells):
    v, i = MODULE_V, MODULE_A
    if stepped == "current":
        i = np.linspace(MODULE_A[0], MODULE_A[-1], 400)
        v = np.interp(i, MODULE_A, MODULE_V)
    v = v * cells / 60
    only(table("", v, -i), v, i)
    only(table("", -i, v), v, i)


@pytest.mark.parametrize("name", ["P (A)", "Power [mA]", "Ch3 (A)", "P [V]", "Out (V)"])
@pytest.mark.parametrize("factor", [1, -1000])
def test_a_power_is_no_curve_whatever_its_unit(name, factor):
    for v, i in ((V, DARK), (MODULE_V, MODULE_A)):
        assert "a power" in only(table(f"{HEAD},{name}", v, i, factor * v * i), v, i)
        assert "a power" in only(table(f"{name},{HEAD}", factor * v * i, v, i), v, i)


def test_a_column_of_magnitudes_beside_the_current_is_no_second_curve():
    v, i = SIGNED["shunted"][0], device(SIGNED["shunted"][0])
    assert "magnitude of" in only(table(f"{HEAD},AbsI (A)", v, i, abs(i)), v, i)


def test_like_currents_near_one_volt_are_not_a_power():
    v = np.linspace(0.5, 1, 26)
    assert len(read(table("V (V),I1 (A),I2 (A)", v, device(v), 0.98 * device(v)))) == 2


@pytest.mark.parametrize("v", [V, np.linspace(0.62, 0.611, 15)])
@pytest.mark.parametrize(("level", "noise"), [(0, 0), (5, 0), (0, 1e-5), (5, 1e-5)])
def test_an_idle_channel_is_not_the_voltage(v, level, noise):
    idle, i = np.random.default_rng(2).normal(level, noise, len(v)), device(v)
    only(table("Vu (V),Vf (V),I (A)", idle, v, i), v, i)
    only(table("Vf (V),I (A),Vu (V)", v, i, idle), v, i)
    only(table("V (V),V (V),I (A)", idle, v, i), v, i)
    only(table("", idle, v, i), v, i)


@pytest.mark.parametrize("head", ["Sample," + HEAD, "Note," + HEAD, ""])
@pytest.mark.parametrize("odd", ["D1 start", "first", "<b>D1</b>", "temperature ok"])
@pytest.mark.parametrize("place", [0, 1, 7, 14])
def test_a_point_with_an_odd_label_stays_in_its_curve(head, odd, place):
    labels = ["D1"] * len(V)
    labels[place] = odd
    only(table(head, labels, V, DARK), V, DARK)
    assert read(table(head, labels, V, DARK))[0].temperature_K is None


@pytest.mark.parametrize("summary", [np.mean, np.max, np.min, np.sum])
def test_a_summary_under_labelled_points_is_no_point(summary):
    text = table("Sample," + HEAD, ["D1"] * len(V), V, DARK)
    only(f"{text}All,{summary(V)},{summary(DARK)}\n", V, DARK)


@pytest.mark.parametrize(
    "remark",
    [
        "waiting for the temperature",
        "temperature,stable",
        "# temperature check 2",
        "temperature drifted,0.00012",
        "Temperature: 25.1 C",
    ],
)
def test_a_remark_on_the_temperature_does_not_cut_a_sweep(remark):
    lines = table("# T = 300 K\n" + HEAD, V, DARK).splitlines()
    text = "\n".join([*lines[:9], remark, *lines[9:]])
    assert "skipped line 10" in only(text, V, DARK)
    assert read(text)[0].temperature_K == 300


@pytest.mark.parametrize(("name", "scale"), [("Isc (mA)", 1e3), ("J_sc [mA/cm2]", 500)])
def test_a_current_may_be_headed_as_the_short_circuit_current(name, scale):
    text = table(f"Voltage (V),{name}", MODULE_V, scale * MODULE_A)
    assert "as the current" in only(text, MODULE_V, MODULE_A, area_cm2=2)


def test_a_temperature_still_heads_a_new_curve_while_a_clock_runs_on():
    seconds = np.arange(15.0)
    first, second = (table("", seconds + start, V, DARK) for start in (0, 15))
    curves = read(f"T = 300 K\nTime (s),{HEAD}\n{first}T = 320 K\n{second}")
    assert [curve.temperature_K for curve in curves] == [300, 320]


@pytest.mark.parametrize("separator", [",", ";"])
def test_our_own_headings_may_stand_over_magnitudes_unless_the_format_is_stated(separator):
    v, i = SIGNED["shunted"][0], device(SIGNED["shunted"][0])
    i[np.abs(v) < 1e-9] = 0
    text = table("voltage_V,current_A", v, abs(i)).replace(",", separator)
    assert "magnitudes" in only(text, v, i)
    assert not only("# format: 1\n" + text, v, abs(i))


def test_a_current_in_compliance_may_come_first_without_headings():
    v = np.linspace(-0.2, 1.4, 81)
    i = device(v, r_sh=500, i_l=0.01).clip(max=0.05)
    only(table("", i, v), v, i)
    only(table("", v, i), v, i)


def test_no_public_dark_curve_is_taken_for_magnitudes(public_data):
    paths = sorted(public_data.glob("dark/*/*K.csv"))
    assert len(paths) > 20
    for path in paths:
        (curve,) = read_bytes(path.read_bytes(), path.name)
        assert "magnitudes" not in " ".join(curve.warnings), path.name


def test_an_odd_first_label_may_stand_over_a_blank_line_or_beside_a_marker():
    head, first, *rest = table("Sample," + HEAD, ["go"] + ["D1"] * 14, V, DARK).splitlines()
    only("\n".join([head, first, "", *rest]), V, DARK)
    assert "line 2" in only("\n".join([head, "D1,n/a,1e-8", *rest]), V[1:], DARK[1:])


@pytest.mark.parametrize("width", [2, 4])
def test_each_numbered_step_of_a_parameter_analyser_is_a_curve(width):
    names, columns = [], []
    for k in (1, 2, 3):
        names += [f"{name}({k})" for name in ("DrainI", "DrainV", "GateI", "GateV")[:width]]
        columns += [k * DARK, V + k / 100, 1e-12 * V, np.full(len(V), k)][:width]
    curves = read(table(",".join(names), *columns))
    assert [curve.voltage_V[0] for curve in curves] == pytest.approx([0.11, 0.12, 0.13])
    assert [c.current_A[-1] / DARK[-1] for c in curves] == pytest.approx([1, 2, 3], rel=1e-5)


@pytest.mark.parametrize("points", [37, 91, 181])
def test_nine_in_ten_noisy_notches_are_found(points):
    v = np.linspace(-1, 0.8, points)
    noisy = device(v) + np.array(
        [np.random.default_rng(k).normal(0, 3e-8, points) for k in range(30)]
    )
    assert sum(restore_signs(Curve(v, abs(i))) is not None for i in noisy) >= 27


def test_magnitudes_that_got_their_signs_back_are_not_said_to_lack_them():
    v = np.linspace(-1, 0.8, 37)
    text = table("V (V),Abs current (A)", v, abs(device(v)))
    assert "lack" not in only(text, v, device(v))
    assert "lack" in only(text, v, abs(device(v)), sign="load")


@pytest.mark.parametrize("place", [0, 7, 14])
@pytest.mark.parametrize("label", ["*D1", "#", "#3 again", "* odd", "%"])
def test_a_label_may_start_as_a_comment_does(label, place):
    labels = [label if k == place else "D1" for k in range(15)]
    assert not only(table(f"name,{HEAD}", labels, V, DARK), V, DARK)


def test_every_label_may_be_a_number_sign_and_a_number():
    assert not only(table(f"no,{HEAD}", [f"#{k}" for k in range(15)], V, DARK), V, DARK)


def test_a_point_that_is_commented_out_stays_out():
    text = table(f"name,{HEAD}", ["D1"] * 7 + ["#D1"] + ["D1"] * 7, V, DARK)
    assert "skipped line 9" in only(text, np.delete(V, 7), np.delete(DARK, 7))


@pytest.mark.parametrize("layout", ["{stray}{head}{rows}", "{head}{rows}{stray}"])
def test_a_word_before_the_numbers_of_a_point_states_no_condition(layout):
    parts = {"head": f"{HEAD}\n", "rows": table("", V, DARK)}
    (curve,) = read(layout.format(stray="temperature,0.45,1e-5\n", **parts))
    assert curve.temperature_K is None and "is not a point" in curve.warnings[0]
    (curve,) = read(layout.format(stray="temperature,25,0.1\n", **parts))
    assert curve.temperature_K == 298.15


def test_id_is_a_current_only_where_there_is_no_other():
    only(table("Vd,Id", V, DARK), V, DARK)
    only(table(f"ID,{HEAD}", ["1.5"] * 15, V, DARK), V, DARK)


@pytest.mark.parametrize("name", ["d123K.txt", "d_123k.txt"])
def test_a_bare_temperature_is_in_kelvin_if_the_name_repeats_it_so(name):
    (curve,) = read_bytes(table(f"Temperature= 123\n{HEAD}", V, DARK).encode(), name)
    assert curve.temperature_K == 123


@pytest.mark.parametrize("label", ["Irr [W/m2]", "POA (W/m²)", "E / W m-2", "Geff (W/m2)"])
def test_short_names_of_the_irradiance(label):
    assert read(table(f"{label},800\n{HEAD}", V, DARK))[0].irradiance_W_m2 == 800


@pytest.mark.parametrize("stated", ["Date,45001.5", "Date,45001\nTime,12:00"])
def test_a_spreadsheets_count_of_days_is_a_date(stated):
    (curve,) = read(table(f"{stated}\n{HEAD}", V, DARK))
    assert curve.meta["time_s"] == datetime(2023, 3, 16, 12).timestamp()
    assert "count of days" in curve.warnings[0]


@pytest.mark.parametrize("order", ["currents first", "voltages first", "in turn"])
def test_rows_may_end_in_a_count_and_that_many_points(order):
    text = (
        "Site,Golden\nTime Stamp,POA irradiance (W/m2),POA irradiance uncertainty (%),"
        "PV module back surface temperature (degC),Isc (A),Voc (V),Number of I-V data pairs (n)\n"
    )
    for k in range(7):
        v, i = MODULE_V[k:], -MODULE_A[k:]
        values = {"currents first": [i, v], "voltages first": [v, i], "in turn": np.c_[v, i]}
        cells = ",".join(f"{x:.6g}" for x in np.ravel(values[order]))
        text += f"2012-06-01T12:0{k}:00,{900 + k},2,{40 + k},9.{k},40.{k},{len(v)},{cells}\n"
    curves = read(text)
    assert [curve.irradiance_W_m2 for curve in curves] == list(range(900, 907))
    assert curves[6].temperature_K == 319.15
    assert curves[6].meta["time_s"] == datetime(2012, 6, 1, 12, 6).timestamp()
    np.testing.assert_allclose(curves[6].voltage_V, MODULE_V[6:])
    np.testing.assert_allclose(curves[6].current_A, MODULE_A[6:], rtol=1e-5)


@pytest.mark.parametrize(
    ("head", "cause"),
    [("V (V),log10(I)", "a logarithm"), ("V (V),Capacitance (F)", "headings name no current")],
)
def test_another_measurement_is_refused_with_its_cause(head, cause):
    with pytest.raises(ReadError, match=cause):
        read(table(head, V, np.log10(DARK)))


def test_a_table_of_conditions_in_a_zip_is_named_as_one():
    with ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("a.csv", table(HEAD, V, DARK))
        archive.writestr("list.csv", "name,temperature (K)\na.csv,310\n")
    assert "as --conditions" in read_bytes(packed.getvalue(), "a.zip")[0].warnings[0]


def test_a_fit_of_a_density_without_an_area_prints_its_units():
    v = np.linspace(-0.1, 0.7, 41)
    (curve,) = read(table("V (V),J (mA/cm2)", v, 1e3 * device(v, i_l=0.02)))
    rows = dict(result_rows(fit(curve)))
    units = {"I_L": "mA/cm²", "R_s": "Ω cm²", "I_sc": "mA/cm²", "P_mp": "mW/cm²", "V_oc": "mV"}
    assert all(rows[label].endswith(f" {unit}") for label, unit in units.items())


def test_a_voltage_that_equals_half_the_length_of_its_row_is_no_count():
    v = np.linspace(20, 0, 41)
    i = device(2 * v, **MODULE)
    rows = [",".join([name, *(f"{x:.6g}" for x in row)]) for name, row in (("V", v), ("I", i))]
    only("\n".join(["Operator,Ann", *rows]), v, i)


@pytest.mark.parametrize("order", ["vpi", "pvi", "ivp", "ipv"])
def test_a_lit_curves_power_is_known_without_headings(order):
    cell_V = np.linspace(-0.1, 0.7, 41)
    for v, i in ((cell_V, device(cell_V, i_l=0.02)), (MODULE_V, MODULE_A)):
        columns = {"v": v, "i": -i, "p": -v * i}
        assert "a power" in only(table("", *map(columns.get, order)), v, i)


def test_a_voltage_is_no_power_though_it_is_the_current_times_a_resistance():
    for v, i in ((V, DARK), (MODULE_V[2:], MODULE_A[2:])):
        assert "a power" not in only(table("", v, i, v / i), v, i)


def test_a_voltage_that_never_changes_is_doubted():
    assert "does not change" in only(table(HEAD, 0 * V, DARK), 0 * V, DARK)
