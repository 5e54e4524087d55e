"""Logs with one curve a row, and curves whose points run along rows."""

import csv
import io
import json
from datetime import UTC, datetime

import numpy as np
import openpyxl
import pytest

from ivstation.cli.output import print_warnings
from ivstation.errors import ReadError
from ivstation.formats.files import read_bytes

V = np.linspace(0, 39, 40)
G = [1000, 800, 600]
MODULE_C = [45.5, 40.5, 35.5]
TIMES = [f"2024-06-01T{hour}:00:00Z" for hour in (10, 11, 12)]
TITLES = ["Time", "Tamb (°C)", "Tmod (°C)", "GHI (W/m2)", "POA (W/m2)", "Voc (V)", "U [V]", "I [A]"]


def delivered(g):
    return (9e-3 * g - 1e-8 * np.expm1(V / 1.9)).round(5)


def joined(mark, ends="{}", decimal="."):
    return lambda x: ends.format(mark.join(str(a).replace(".", decimal) for a in x.tolist()))


def log(form):
    return [
        [time, 20, t, 500, g, 39.1, form(V), form(delivered(g))]
        for time, t, g in zip(TIMES, MODULE_C, G)
    ]


def text(rows, separator=","):
    out = io.StringIO()
    csv.writer(out, delimiter=separator).writerows(rows)
    return out.getvalue()


def workbook(rows):
    book, out = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(out)
    return out.getvalue()


def read(data, **options):
    return read_bytes(data.encode() if isinstance(data, str) else data, "day", **options)


def assert_points(curves, irradiances=G, scale=1):
    assert len(curves) == len(irradiances)
    for curve, g in zip(curves, irradiances):
        np.testing.assert_allclose(curve.voltage_V, V)
        np.testing.assert_allclose(curve.current_A, -scale * delivered(g))


def assert_day(curves):
    assert_points(curves)
    assert [curve.irradiance_W_m2 for curve in curves] == G
    assert [curve.temperature_K - 273.15 for curve in curves] == pytest.approx(MODULE_C)
    ten_s = datetime(2024, 6, 1, 10, tzinfo=UTC).timestamp()
    assert [curve.meta["time_s"] - ten_s for curve in curves] == [0, 3600, 7200]


FORMS = {
    "semicolons": joined(";"),
    "trailing semicolon": joined(";", "{};"),
    "commas": joined(","),
    "spaces": joined(" "),
    "bars": joined("|"),
    "brackets": joined(", ", "[{}]"),
    "braces": joined(",", "{{{}}}"),
    "a line each": joined(",\n", "[{}]"),
    "decimal commas": joined(";", decimal=","),
    "decimal commas and spaces": joined(" ", decimal=","),
    "numpy's str": str,
    "numpy's repr": repr,
    "numpy's scalars": lambda x: str(list(x)),
    "quoted items": lambda x: str([str(a) for a in x]),
}


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize("form", FORMS)
def test_lists_in_text(form, separator):
    assert_day(read(text([TITLES, *log(FORMS[form])], separator)))


@pytest.mark.parametrize("form", ["semicolons", "commas", "numpy's str", "decimal commas"])
def test_lists_in_a_workbook(form):
    assert_day(read(workbook([["Roof, east"], [], TITLES, *log(FORMS[form])])))


def test_brackets_need_no_quotes():
    assert_day(read(text([TITLES, *log(FORMS["brackets"])]).replace('"', "")))


ROWS = log(np.ndarray.tolist)
RECORDS = [dict(zip(TITLES, row)) for row in ROWS]
DOCUMENTS = {
    "records": RECORDS,
    "nested": {"site": "roof", "sweeps": RECORDS},
    "by name": dict(zip("abc", RECORDS)),
    "split": {"columns": TITLES, "index": [0, 1, 2], "data": ROWS},
    "columns": {title: dict(enumerate(x)) for title, x in zip(TITLES, zip(*ROWS))},
    "lists": dict(zip(TITLES, zip(*ROWS))),
    "texts": [dict(zip(TITLES, row)) for row in log(FORMS["semicolons"])],
    "milliseconds": [x | {"Time": 1717236000000 + k * 3600000} for k, x in enumerate(RECORDS)],
}


@pytest.mark.parametrize("name", DOCUMENTS)
def test_lists_in_json(name):
    assert_day(read(json.dumps(DOCUMENTS[name])))


@pytest.mark.parametrize(
    ("titles", "celsius", "irradiance"),
    [
        (["temp_air", "temp_module", "ghi", "poa_global"], 45.5, 1000),
        (["Ta", "Tc", "DNI", "G"], 45.5, 1000),
        (["Ambient Temperature", "Temperature", "x", "Irradiance"], 45.5, 1000),
        (["T_amb", "x", "GHI (W/m2)", "y"], None, None),
        (["Ref cell temp (C)", "Back of module T (C)", "x", "Irr (W/m²)"], 45.5, 1000),
    ],
)
def test_the_conditions_are_the_modules(titles, celsius, irradiance):
    curve = read(text([["Time", *titles, *TITLES[5:]], *log(str)]))[0]
    assert curve.irradiance_W_m2 == irradiance
    assert curve.temperature_K == (celsius and pytest.approx(273.15 + celsius))


def test_names_and_a_date_above_the_table():
    rows = [[f"east {k}", f"1{k}:30", str(V), str(delivered(g))] for k, g in enumerate(G)]
    curves = read(text([["Date: 2024-06-01"], ["Name", "Time", "V", "I"], *rows]))
    assert [curve.name for curve in curves] == [f"day [east {k}]" for k in range(3)]
    assert curves[2].meta["time_s"] == datetime(2024, 6, 1, 12, 30).timestamp()


def test_options_reach_the_lists():
    data = text([[*TITLES[:6], "x", "b"], *log(str)])
    curves = read(data, voltage_column=7, current_column="b", current_unit="mA", sign="generator")
    assert_points(curves, scale=1e-3)


def test_lists_without_headings():
    assert_points(read(text([row[6:] for row in log(FORMS["brackets"])])))


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ("", "no points"),
        (",[],[]", "no points"),
        (",nan,nan", "no points"),
        (",0;1;2;3;4,9;9;9;8", "differ in length (5, 4 values)"),
        (",0;1;2;3;4,", "differ in length (5, 0 values)"),
        (",[0. 1. 2. ... 7. 8. 9.],[9. 9. 9. ... 5. 3. 0.]", 'cut short by "..."'),
        (',"[0, 1, 2, 3]","[9, 9, 8, 0', "breaks off"),
    ],
)
@pytest.mark.parametrize("line", [2, 3, 5])
def test_a_bad_row_is_reported_and_stops_nothing(cells, cause, line):
    lines = text([TITLES, *log(FORMS["brackets"])]).splitlines()
    lines.insert(line - 1, f"2024-06-01T03:00:00Z,9,9,0,0,0{cells}")
    curves = read("\n".join(lines))
    assert_day(curves)
    assert any(f"line {line}:" in x and cause in x for x in curves[0].warnings)


def test_a_long_night_may_come_first():
    night = [["2024-06-01T03:00:00Z", 9, 9, 0, 0, 0, "", ""]] * 600
    curves = read(text([TITLES, *night, *log(FORMS["semicolons"])]))
    assert_day(curves)
    assert "skipped line 2 and 599 more: no points" in curves[0].warnings


def test_arrays_that_numpy_cut_short_are_refused():
    long = str(np.linspace(0, 40, 2000))
    with pytest.raises(ReadError, match=r'cut short by "\.\.\.", as NumPy'):
        read(text([["v", "i"], [long, long], [long, long]]))


def test_lists_among_the_settings_do_not_hide_a_table():
    head = [["Gains", str(V), str(V)], ["V (V)", "I (A)"]]
    assert_points(read(text([*head, *zip(V, delivered(800))])), [800])


def across(*labels, g):
    return [[*labels[0], *V], [*labels[1], *delivered(g)]]


ACROSS = {
    "pairs": [row for g in G for row in across(["Voltage (V)"], ["Current (A)"], g=g)],
    "current first": [row for g in G for row in across(["U"], ["I"], g=g)[::-1]],
    "units beside": [row for g in G for row in across(["U", "[V]"], ["I", "[A]"], g=g)],
    "one voltage": [["V", *V], *([f"I{k} (A)", *delivered(g)] for k, g in enumerate(G))],
    "numbered points": [["Point", *range(40)], ["V", *V], *(["I", *delivered(g)] for g in G)],
    "with power": [
        row
        for g in G
        for row in [*across(["VOpc"], ["IOpc"], g=g), ["POpc", *V * delivered(g)], []]
    ],
}


@pytest.mark.parametrize("write", [text, workbook])
@pytest.mark.parametrize("name", ACROSS)
def test_curves_along_rows(name, write):
    assert_points(read(write(ACROSS[name])))


def test_two_bare_rows():
    assert_points(read(text([V, delivered(800)])), [800])


@pytest.mark.parametrize("is_above", [True, False])
def test_each_block_of_rows_has_its_own_conditions(is_above):
    rows = []
    for time, t, g in zip(TIMES, MODULE_C, G):
        head = [["Date", time], ["Irradiance (W/m2)", g], ["Module temperature (°C)", t]]
        points = across(["VOpc"], ["IOpc"], g=g)
        rows += head + points if is_above else points + head
    assert_day(read(workbook(rows)))


def test_conditions_left_of_the_labels():
    rows = [TITLES[:5]]
    for row, g in zip(log(str), G):
        rows += across([*row[:5], "V"], [*row[:5], "I"], g=g)
    assert_day(read(text(rows)))


def test_an_empty_row_of_currents_does_not_shift_the_pairs():
    curves = read(text([["Voltage (V)", *V / 2], ["Current (A)"], *ACROSS["pairs"]]))
    assert_points(curves)
    assert "skipped line 1: no points" in curves[0].warnings


def test_a_translated_curve_does_not_take_the_measured_conditions():
    rows = [*across(["VOpc"], ["IOpc"], g=800), *across(["VStc"], ["IStc"], g=1000)]
    measured, translated = read(text([["Irradiance (W/m2)", 800], *rows]))
    assert (measured.irradiance_W_m2, translated.irradiance_W_m2) == (800, None)
    assert any("translated" in warning for warning in translated.warnings)


def test_numbered_columns_hold_one_curve_a_row():
    titles = [*TITLES[:5], *(f"{symbol}{k}" for symbol in "VI" for k in range(40))]
    rows = [[*row[:5], *V, *delivered(g)] for row, g in zip(log(str), G)]
    assert_day(read(text([titles, *rows])))


def test_numbered_column_pairs_stay_upright():
    titles = [f"{symbol}{k}" for k in range(13) for symbol in "VI"]
    rows = [[v, i] * 13 for v, i in zip(V, delivered(800))]
    assert_points(read(text([titles, *rows])), [800] * 13)


def test_a_cell_of_pairs():
    cells = [str(list(zip(V.tolist(), delivered(g).tolist()))) for g in G]
    rows = [[*row[:5], cell] for row, cell in zip(log(str), cells)]
    assert_day(read(text([[*TITLES[:5], "points"], *rows])))


@pytest.mark.parametrize("form", ["semicolons", "brackets", "numpy's repr"])
@pytest.mark.parametrize("line", ['{},"{}"', "{}: {}", "{} = {}"])
def test_a_list_beside_each_label(line, form):
    lists = {"Voltage": V, "Current": delivered(800)}
    lines = [line.format(label, FORMS[form](values)) for label, values in lists.items()]
    assert_points(read("\n".join(lines)), [800])


def test_rows_named_by_their_time_share_a_voltage():
    curves = read(text([["Voltage (V)", *V], *([t, *delivered(g)] for t, g in zip(TIMES, G))]))
    assert_points(curves)
    assert curves[1].meta["time_s"] - curves[0].meta["time_s"] == 3600


def test_the_zeros_of_a_buffer_are_no_points():
    rows = log(joined(";", "{};0;0;0"))
    curves = read(text([TITLES, *rows, [*rows[0][:6], "0;0;0;0;0", "0;0;0;0;0"]]))
    assert_day(curves)
    assert "skipped line 5: no points" in curves[0].warnings


def test_values_and_units_in_a_record():
    stated = {"time": "20240601_100000", "irradiance": "0.8 sun", "temperature": "300 K"}
    record = {"voltage": V.tolist(), "current": delivered(800).tolist(), "current_unit": "mA"}
    curves = read(json.dumps([stated | record | {"area_cm2": 4}] * 2))
    assert_points(curves, [800, 800], 1e-3)
    assert (curves[0].irradiance_W_m2, curves[0].temperature_K, curves[0].area_cm2) == (800, 300, 4)
    assert curves[0].meta["time_s"] == datetime(2024, 6, 1, 10).timestamp()


def test_a_warning_that_a_whole_log_shares_is_printed_once(capsys):
    print_warnings(read(text([TITLES, *log(str) * 10])))
    (line,) = capsys.readouterr().err.splitlines()
    assert "and 29 more: negated the current" in line


@pytest.mark.parametrize(
    "cells", [("1,000", "800"), ("1.000,0", "800,0"), ("1 000,0", "800,0"), ("1e3 W/m2", "8E+2")]
)
def test_conditions_with_thousands_marks(cells):
    rows = [[cell, *row[6:]] for cell, row in zip(cells, log(str))]
    curves = read(text([["G (W/m2)", "V", "I"], *rows]))
    assert [curve.irradiance_W_m2 for curve in curves] == [1000, 800]
