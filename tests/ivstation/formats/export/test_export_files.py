"""Exported curves, results and figures, and the Python API around them."""

import csv
import json
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from matplotlib.image import imread

import ivstation
from ivstation import cli
from ivstation.formats import export

FORMS = ["csv", "json", "xlsx"]
TEXTS = ["=1+1", "a,=2+2;@SUM(1)", ' "µ"\n-3\t+4\x00 ', "5%41 _x000D_", "#N/A", "007"]


def diode(name="diode", kelvin=300.0):
    u = np.linspace(0.1, 0.7, 40)
    i = 1e-9 * np.expm1(u / (1.5 * 8.617333e-5 * kelvin))
    noise = np.random.default_rng(0).normal(1, 1e-3, 40)
    return ivstation.Curve(u + 2 * i, i * noise, kelvin, name=name)


def awkward_curves():
    rng = np.random.default_rng(7)
    return [
        ivstation.Curve(
            [*rng.normal(size=9), 1e-310, 0.5, 0.0],
            [*rng.normal(size=9) * 10.0 ** rng.integers(-30, 3, 9), np.nan, -np.inf, 1e20],
            *([rng.uniform(200, 400), 36, 0.1 + 0.2, 0.0] if k % 2 == 0 else []),
            name=text,
            warnings=[text, "two"][: 2 - k % 3],
            flags=["compliance", "undetermined:n"][: 2 - k % 3],
            meta={"sample": text, "station": "lab-1", "id": f"c{k}", "time_s": 1.7e9 + 0.25},
        )
        for k, text in enumerate(TEXTS)
    ]


def facts(curve):
    return curve.to_dict(), curve.voltage_V.tobytes(), repr(curve.current_A.tolist()), curve.meta


@pytest.fixture(scope="module")
def fitted():
    return ivstation.fit(diode())


@pytest.mark.parametrize("count", [1, len(TEXTS)])
@pytest.mark.parametrize("form", FORMS)
def test_curves_read_back_unchanged(tmp_path, form, count):
    curves = awkward_curves()[:count]
    export.save_curves(curves, path := tmp_path / f"run_77K.{form}")
    assert list(map(facts, ivstation.read(path))) == list(map(facts, curves))


def test_a_csv_saved_again_by_a_german_spreadsheet_still_reads(tmp_path):
    curves = [diode("a"), diode("b", 320.5)]
    export.save_curves(curves, path := tmp_path / "c.csv")
    lines = [
        line + ";;" if line[0] == "#" else line.replace(",", ";").replace(".", ",")
        for line in path.read_text().splitlines()
    ]
    path.write_text("\n".join(lines))
    assert list(map(facts, ivstation.read(path))) == list(map(facts, curves))


def test_a_cleared_cell_is_a_gap_that_the_fit_flags(tmp_path):
    export.save_curves([diode(), diode()], path := tmp_path / "c.csv")
    path.write_text("sep=,\n" + path.read_text().rpartition(",")[0] + ",\n")
    _, curve = ivstation.read(path)
    assert np.isnan(curve.current_A[-1]) and "missing_points" in ivstation.fit(curve).flags


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("curves: 1", "curves: 2", "upgrade"),
        ("\n2,0.1", "\n3,0.1", "line 51"),
        ("current_A", "current_mA", "headings"),
    ],
)
def test_a_damaged_export_is_refused(tmp_path, old, new, message):
    export.save_curves([diode(), diode()], path := tmp_path / "c.csv")
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(ivstation.ReadError, match=message):
        ivstation.read(path)


@pytest.mark.parametrize("what", ["curves", "results"])
def test_text_never_becomes_a_formula(tmp_path, what):
    curves = awkward_curves()
    for path in (tmp_path / "t.csv", tmp_path / "t.xlsx"):
        if what == "curves":
            export.save_curves(curves, path)
        else:
            export.save_results(
                [ivstation.FitResult.failed(c, "auto", c.name) for c in curves], path
            )
    for separator in ",;\t":
        with open(tmp_path / "t.csv", encoding="utf-8", newline="") as file:
            cells = [cell for row in csv.reader(file, delimiter=separator) for cell in row]
        assert not [cell for cell in cells if re.match(r"\s*([=+@]|-3$)", cell)]
    with zipfile.ZipFile(tmp_path / "t.xlsx") as book:
        assert not any(b"<f>" in book.read(part) for part in book.namelist())
    name = openpyxl.load_workbook(tmp_path / "t.xlsx")[what]["B2" if what == "curves" else "A2"]
    assert (name.value, name.data_type) == ("=1+1", "s")


@pytest.mark.parametrize("form", FORMS)
def test_results_load_in_pandas_and_are_not_taken_for_curves(tmp_path, fitted, form):
    export.save_results([fitted] * 9, path := tmp_path / f"r.{form}", diode())
    if form == "json":
        row = json.loads(path.read_text())["results"][0]
        found = row["params"]["n"], row["stderr"]["n"]
    else:
        table = pd.read_excel(path) if form == "xlsx" else pd.read_csv(path)
        found = table.n[0], table.stderr_n[0]
    assert found == pytest.approx((fitted.params.n, fitted.stderr.n), rel=1e-12)
    with pytest.raises(ivstation.ReadError, match="holds no points"):
        ivstation.read(path)


def test_an_input_is_never_replaced_and_another_file_only_on_request(tmp_path, capsys):
    ivstation.write(diode(), source := tmp_path / "in.csv")
    before = source.read_bytes()
    for named in (source, tmp_path):
        assert cli.run(["export", str(named), "-o", str(source), "--overwrite"]) == 2
        assert "is an input" in capsys.readouterr().err
    (other := tmp_path / "other.json").write_text("mine")
    assert cli.run(["export", str(source), "-o", str(other)]) == 2
    assert (source.read_bytes(), other.read_text()) == (before, "mine")


@pytest.mark.parametrize("extra", [[], ["--v-range", "0.3:0.5"], ["--method", "cataldo"]])
def test_fit_options_that_curves_ignore_earn_a_warning(tmp_path, capsys, extra):
    ivstation.write(diode(), source := tmp_path / "in.csv")
    assert cli.run(["export", str(source), "-o", str(tmp_path / "out.csv"), *extra]) == 0
    assert ("--what results" in capsys.readouterr().err) == bool(extra)


def test_a_bad_file_does_not_stop_the_export(tmp_path, capsys):
    ivstation.write(diode(), good := tmp_path / "good.csv")
    out = tmp_path / "out.xlsx"
    assert cli.run(["export", str(tmp_path / "no.csv"), str(good), "-o", str(out), "--json"]) == 1
    assert json.loads(capsys.readouterr().out)["written"] == len(ivstation.read(out)) == 1


def test_an_archived_curve_keeps_its_origin(tmp_path):
    ivstation.write(diode(), source := tmp_path / "in.csv")
    db, out = str(tmp_path / "a.db"), tmp_path / "out.csv"
    assert cli.run(["import", str(source), "--db", db, "--sample", "D1"]) == 0
    assert cli.run(["export", "--db", db, "--sample", "D1", "-o", str(out)]) == 0
    (curve,) = ivstation.read(out)
    assert curve.meta["sample"] == "D1" and curve.meta["id"].startswith("in-")
    assert (curve.current_A == diode().current_A).all()


def test_figures_have_their_printed_size_and_embedded_fonts(tmp_path, fitted):
    for form in ("png", "svg", "pdf"):
        export.save_figure(fitted, tmp_path / f"f.{form}", diode())
    assert imread(tmp_path / "f.png").shape[1] == pytest.approx(85 / 25.4 * 600, abs=1)
    assert 'width="240.94' in (tmp_path / "f.svg").read_text(encoding="utf-8")
    pdf = (tmp_path / "f.pdf").read_bytes()
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf


@pytest.mark.parametrize(
    "column",
    [
        [1, None, 3],
        np.ma.array([1, 2, 3], mask=[0, 1, 0]),
        pd.Series([1, None, 3], index=[9, 4, 7], dtype="Float64"),
        pd.Series([1, pd.NA, 3], dtype=object),
    ],
)
def test_a_curve_takes_any_column_and_keeps_its_gaps(column):
    assert ivstation.Curve((0, 1, 2), column).to_dict()["current_A"] == [1, None, 3]


def test_a_column_of_times_is_refused():
    with pytest.raises(ivstation.UsageError, match="times"):
        ivstation.Curve(pd.Series(pd.date_range("2026", periods=2)), [1, 2])


def test_results_print_with_units_and_errors(fitted):
    for text in (str(fitted), repr(fitted)):
        assert re.search(r"R_s\W+[\d.]+ ± [\d.]+ Ω", text)
    assert "failed" in str(ivstation.fit(ivstation.Curve([1], [1])))
    gap = ivstation.BandGapResult("joint", True, e_g_eV=1.1234, stderr_eV=0.012)
    assert "1.123 ± 0.012 eV" in str(gap) and "1.123 ± 0.012 eV" in repr(gap)


def test_every_public_name_loads():
    assert all(getattr(ivstation, name) for name in ivstation.__all__)


def test_export_offers_only_what_it_can_write(tmp_path, capsys):
    export.save_curves(diode(), source := tmp_path / "diode.csv")
    assert cli.run(["export", str(source), "--what", "trend", "-o", str(tmp_path / "a.csv")]) == 2
    assert "takes one of curves, results, spice, pvlib, figure, log," in capsys.readouterr().err
