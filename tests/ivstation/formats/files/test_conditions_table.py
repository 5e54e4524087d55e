"""Conditions given file by file, in a table beside the data."""

import json
from datetime import UTC, datetime

import openpyxl
import pytest

import ivstation
from ivstation import cli
from ivstation.archive import Archive
from ivstation.archive.importing import Labels, import_paths
from ivstation.curve import Unreadable
from ivstation.formats.files.figure_tables import read_sources
from ivstation.formats.files.loading import LocalReading, read_files

POINTS = "".join(f"{k / 20},{20 - 1e-9 * 10 ** (k * 0.86):.6f}\n" for k in range(14))
HEAD = "name,sample,area (mm2),temperature (°C),irradiance (W/m2)\n"
BOTH = HEAD + "a.csv,A1,150,25,1000\nb.csv,B 2,250.5,-10.5,800\n"


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "day 2").mkdir()
    (tmp_path / "a.csv").write_text("T = 25.2 °C\nArea: 9 cm2\nV (V),I (mA)\n" + POINTS, "utf-8")
    (tmp_path / "day 2" / "b.csv").write_text("V (V),J (mA/cm2)\n" + POINTS)
    return tmp_path


def table(folder, text, name="t.csv", encoding="utf-8"):
    (folder / name).write_text(text, encoding)
    return folder / name


def read(folder, text, **options):
    return ivstation.read(folder, conditions=table(folder, text), **options)


def facts(curves):
    return [x for c in curves for x in (c.sample, c.area_cm2, c.temperature_K, c.irradiance_W_m2)]


def said(curve):
    return " ".join(curve.warnings)


RIGHT = pytest.approx(["A1", 1.5, 298.15, 1000, "B 2", 2.505, 262.65, 800])


@pytest.mark.parametrize(
    "text",
    [
        BOTH,
        "# format: 1\n" + BOTH,
        "My cells, March\n\n" + BOTH + "\n\n",
        BOTH.replace(",", ";").replace(".5", ",5"),
        BOTH.replace(",", "\t"),
        "File\tSample ID\tArea / cm²\tT / K\tG / mW cm-2\nA\tA1\t1.5\t298.15\t100\n"
        "day 2\\b.csv\tB 2\t2.505\t262.65\t80\n",
        "sample,area_cm2,temperature_K,irradiance_W_m2,path\nA1,1.5,298.15,1000,./a.csv\n"
        "B 2,2.505,262.65,800,day*/*\n",
        "name,sample,area,temperature,irradiance\n,,mm2,C,suns\n"
        "a,A1,150,25,1\nb,B 2,250.5,-10.5,.8\n",
        "name,sample,area,temperature,irradiance\na.*,A1,150 mm2,77 F,1 sun\n"
        "**/b.csv,B 2,2.505cm²,262.65K,800 W/m2\n",
    ],
)
def test_a_table_is_read_however_it_was_saved(folder, text):
    curves = read(folder, text)
    assert facts(curves) == RIGHT
    assert curves[1].current_A[0] == pytest.approx(-0.02 * 2.505) and not curves[1].per_cm2
    assert not any("t.csv" in said(curve) for curve in curves)


def test_a_workbook_is_a_table_too(folder):
    book = openpyxl.Workbook()
    for row in HEAD[:-1].split(","), ["a", "A1", 150, 25, 1000], ["b", "B 2", 250.5, -10.5, 800]:
        book.active.append(row)
    book.save(folder / "t.xlsx")
    assert facts(ivstation.read(folder, conditions=folder / "t.xlsx")) == RIGHT


def test_headings_without_units_take_those_of_the_options_and_say_so(folder):
    a, b = read(folder, "name,area,temperature,irradiance,notes\na,2,25,900,x\nb,3,30,800,y\n")
    assert facts([b]) == [None, 3, 303.15, 800]
    assert all(x in said(a) for x in ("assumed cm²", "assumed °C", "W/m²", "column 'notes'"))


def test_an_option_outranks_the_table_which_outranks_the_file(folder):
    a, b = read(folder, "name,area (cm2),T (K)\na,,350\nb,3,n/a\n", temperature_K=300)
    assert facts([a, b]) == [None, 9, 300, None, None, 3, 300, None]
    assert "an option overrides the temperature_K" in said(a) and "overrides" not in said(b)


def test_cells_and_times_can_be_given(folder):
    a, b = read(folder, "file,cells,date,elapsed (h)\na,2,2025-03-14 09:30Z,\nb,1,,1.5\n")
    assert a.time_s == datetime(2025, 3, 14, 9, 30, tzinfo=UTC).timestamp()
    assert (a.cells_in_series, b.elapsed_s) == (2, 5400)


def test_a_row_without_a_file_and_a_file_without_a_row_are_reported(folder):
    a, b = read(folder, "name,sample\na.csv,A\nc.csv,C\n")
    assert "'c.csv' (line 3)" in said(a) and "no row" not in said(a)
    assert "t.csv has no row for this file" in said(b)


def test_two_rows_for_a_file_are_reported_and_refused_if_they_differ(folder):
    a, b = read(folder, "name,sample,area (cm2)\n*.csv,all,2\nb,,3\n")
    assert facts([b])[:2] == ["all", 3] and "lines 2, 3" in said(b) and "lines" not in said(a)
    path = table(folder, "name,area (cm2)\na,2\nb,3\na.csv,4\n")
    a, b = read_files([folder], None, LocalReading(conditions=str(path)))
    assert isinstance(a, Unreadable) and a.error.startswith("lines 2, 4 of t.csv")
    assert b.area_cm2 == 3


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("# format: 2\n" + BOTH, "upgrade ivstation"),
        ("", "--conditions"),
        ("area,temperature\n1,2\n", "no row of headings"),
        (HEAD, "no row follows"),
        ("name,area (in2)\na,1\n", "line 2: '1' under 'area .in2.' has an unknown unit"),
        ("name,area (cm2)\na,1\nb,big\n", "line 3: 'big'"),
        ("name,area (cm2)\na,0\n", "above 0"),
        ("name,area (cm2)\na,1\nb,2\nc,1,5\n", "line 4 has more cells"),
        ("name,T (°C)\na,-300\n", "between 0 and"),
        ("name;area (cm2)\na;1,250\n", "decimals or thousands"),
        ("name,cells\na,1.5\n", "whole number"),
        ("name,area (cm2)\na,1\n,2\n", "line 3 names no file"),
        ("name,T (K),temperature (C)\na,300,27\n", "keep one"),
        ("name,date\na,5/6/25\n", "--date-order"),
        ("name,date\na,soon\n", "is no time"),
    ],
)
def test_a_faulty_table_is_refused_with_its_line(folder, text, cause):
    with pytest.raises(ivstation.UsageError, match=cause):
        read(folder, text)


def test_a_table_that_was_not_asked_for_is_no_curve(folder):
    table(folder, BOTH, "conditions.csv")
    a, _ = ivstation.read(folder)
    assert a.sample is None and "conditions.csv was not used" in said(a)
    (entry,) = read_files([table(folder, BOTH)])
    assert "give it as --conditions" in entry.error


def test_trends_and_imports_take_the_table(folder):
    reading = LocalReading(conditions=str(table(folder, BOTH)))
    assert facts(read_sources([folder], None, reading)) == RIGHT
    for status in ("imported", "unchanged"):
        outcomes = import_paths(folder / "x.db", [folder], {}, reading, Labels())
        assert [outcome.status for _, outcome in outcomes] == [status] * 2
    with Archive(folder / "x.db") as archive:
        assert facts(sorted(archive.curves(), key=lambda curve: curve.name)) == RIGHT


def test_a_command_takes_the_table(folder, capsys):
    assert not cli.run(["read", str(folder), "--conditions", str(table(folder, BOTH)), "--json"])
    assert [curve["sample"] for curve in json.loads(capsys.readouterr().out)["curves"]] == [
        "A1",
        "B 2",
    ]
