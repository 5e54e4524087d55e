"""Circuits on the command line: text, JSON, tables, figures, and SPICE run by real ngspice."""

import csv
import importlib
import json
import re

import numpy as np
import openpyxl
import pytest

import ivstation
from ivstation import cli
from ivstation.analysis.circuits import TERMS, Circuit, Parameter, Term, thermal_voltage
from ivstation.analysis.circuits.model import Diode
from ivstation.analysis.circuits.terms import Effect, Guess, Place
from ivstation.archive.reanalysis.run import Tally
from ivstation.cli import output
from ivstation.formats import export, plots, report
from tests.support.ngspice import ngspice

THERMAL_V = thermal_voltage(300, 1)
DARK = Diode(1e-12, 1 / (1.1 * THERMAL_V), 2.0, 1e-8, 0)
LIT = Diode(1e-12, 1 / (1.3 * THERMAL_V), 1.0, 1e-4, 0.02)
VALUES = {"i_s2_A": 2e-8, "n2": 2.2, "k_A": 2e-5, "m": 3.0, "i_kf_A": 1e-3, "i_bc_A": 4e-3}
VALUES |= {"n_bc": 1.5, "g_bc_S": 0.03, "v_bi_V": 1.0, "v_c_V": 0.12, "cubic_A": 2e-5}
PAIRS = ["second-diode+high-injection", "power-shunt+back-contact", "second-diode+collection"]


class Cubic(Term):
    """A term that the product does not know, and that has no SPICE form."""

    name, meaning, place = "cubic", "a leak", Place.ACROSS
    parameters = (Parameter("cubic_A", "C", "A", "leak", 1e-20, highest=1, logarithmic=True),)

    def act(self, x, values, thermal_V):
        return Effect(values[0] * x**3, 3 * values[0] * x**2, (values[0] * x**3,))

    def guesses(self, outline):
        return [Guess(outline.diode, (1e-6,))]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def measured(name, path="d.csv", cells=1):
    """Write a curve of this circuit with 0.1 % noise, and return it."""
    circuit, v = Circuit.named(name), np.linspace(-0.2, 0.9, 100)
    i = circuit.current(v, LIT if circuit.needs_light else DARK, VALUES, THERMAL_V)
    noise = np.random.default_rng(1).normal(size=len(v))
    noisy = i + noise * (1e-3 * np.abs(i) + (1e-5 if circuit.needs_light else 1e-12))
    curve = ivstation.Curve(v * cells, noisy, 300.0, cells, name=path)
    export.save_curves(curve, path)
    return curve


@pytest.fixture
def run(capsys):
    def run(line):
        status = cli.run(line.split())
        return status, *capsys.readouterr()

    return run


def test_help_and_errors_list_the_terms(run):
    measured("single-diode")
    status, _, error = run("fit d.csv --circuit third-diode")
    shown = re.sub(r"[\s│]", "", run("fit --help")[1])
    assert status == 2
    assert all(name in error and name in shown for name in [*TERMS, "best"])


def test_text_and_json_carry_the_terms_and_hold_a_fixed_one(run):
    measured("second-diode")
    status, text, _ = run("fit d.csv --circuit second-diode")
    assert status == 0
    assert re.search(r"circuit +second-diode", text)
    assert re.search(r"n2 +2\.\d+ ± ", text)
    (result,) = json.loads(run("fit d.csv --circuit second-diode --fix n2=2.2 --json")[1])[
        "results"
    ]
    assert result["terms"] == pytest.approx({"i_s2_A": 2e-8, "n2": 2.2}, rel=0.01)
    status, _, error = run("fit d.csv --fix n2=2")
    assert status == 2
    assert "second-diode" in error


@pytest.mark.slow
def test_a_mismatch_points_to_best_unless_it_came_from_there(run):
    curve = measured("second-diode")
    assert re.search("model_mismatch.*--circuit best", run("fit d.csv")[1])
    wavy = curve.replace(current_A=curve.current_A * (1 + 0.3 * np.sin(40 * curve.voltage_V)))
    export.save_curves(wavy, "wavy.csv")
    for command in ("fit", "export -o r.csv --what results"):
        text = "".join(run(f"{command} wavy.csv --circuit best")[1:])
        assert "model_mismatch" in text
        assert "--circuit best" not in text


def test_progress_goes_to_standard_error(run, monkeypatch):
    monkeypatch.setattr(output, "QUIET_S", 0)
    measured("second-diode", "a.csv"), measured("second-diode", "b.csv")
    _, text, error = run("fit a.csv b.csv --circuit second-diode --json")
    assert len(json.loads(text)["results"]) == 2
    assert "1/2 curves fitted" in error


@pytest.mark.parametrize(
    "name", [*TERMS, *(pytest.param(pair, marks=pytest.mark.slow) for pair in PAIRS)]
)
def test_ngspice_reproduces_the_exported_circuit(run, folder, name):
    curve = measured(name)
    assert run(f"export d.csv --circuit {name} -o model.lib --name d")[0] == 0
    v, i = ngspice(folder, "X1 a 0 d", -0.2, 0.9, 300)
    result = ivstation.fit(curve, circuit=name)
    floor_A = 1e-5 * abs(result.params.i_l_A) + 1e-13
    assert i == pytest.approx(result.current(v), rel=2e-3, abs=floor_A)
    assert (".model d_d" in (folder / "model.lib").read_text()) == (name == "second-diode")


@pytest.mark.parametrize("cells", [1, 3])
def test_a_plain_card_holds_a_second_diode(run, folder, cells):
    curve = measured("second-diode", cells=cells)
    status, _, error = run("export d.csv --circuit second-diode --card -o model.lib --name d")
    lines = (folder / "model.lib").read_text().splitlines()
    assert status == 0
    assert [line.split()[0] for line in lines if line[:1] not in "*"] == [".model"]
    ohm = re.search(r"put (\S+) ohm", error)[1]
    v, i = ngspice(folder, f"D1 a 0 d\nR1 a 0 {ohm}", 0.05, 0.9 * cells, 300)
    assert i == pytest.approx(ivstation.fit(curve, circuit="second-diode").current(v), rel=2e-3)


@pytest.mark.parametrize("target", ["m.json --what pvlib", "m.lib --card"])
def test_an_export_that_cannot_express_a_term_says_so(run, folder, target):
    measured("power-shunt")
    status, _, error = run(f"export d.csv --circuit power-shunt -o {target}")
    assert status == 1
    assert "cannot express power-shunt" in error
    assert not list(folder.glob("m.*"))


def test_the_rest_of_a_batch_is_still_exported(run, folder):
    measured("power-shunt", "a.csv"), measured("single-diode", "b.csv")
    status, text, error = run("export a.csv b.csv --circuit best --what pvlib -o m.json --json")
    assert (status, json.loads(text)["written"], json.loads(text)["failed"]) == (1, 1, 1)
    assert "a.csv: pvlib's single diode cannot express" in error
    assert [m["name"] for m in json.loads((folder / "m.json").read_text())["models"]] == ["b.csv"]


def test_a_new_term_reaches_every_export(run, folder, monkeypatch):
    monkeypatch.setitem(TERMS, "cubic", Cubic())
    curve = measured("cubic")
    run("export d.csv --what results -o plain.csv")
    for suffix in ("csv", "xlsx", "json"):
        assert run(f"export d.csv --circuit cubic --what results -o r.{suffix}")[0] == 0
    plain, _ = csv.reader((folder / "plain.csv").read_text().splitlines())
    (row,) = csv.DictReader((folder / "r.csv").read_text().splitlines())
    assert list(row) == [*plain, "cubic_A", "stderr_cubic_A", "uncertainty_cubic_A"]
    assert (row["circuit"], float(row["cubic_A"])) == ("cubic", pytest.approx(2e-5, rel=0.01))
    sheet = dict(zip(*openpyxl.load_workbook("r.xlsx")["results"].values))
    (entry,) = json.loads((folder / "r.json").read_text())["results"]
    assert sheet["cubic_A"] == entry["terms"]["cubic_A"] == float(row["cubic_A"])
    assert "SPICE cannot express cubic" in run("export d.csv --circuit cubic -o m.lib")[2]
    figure = plots.fits_figure([curve], [ivstation.fit(curve, circuit="cubic")], shares=True)
    assert "cubic" in [text.get_text() for text in figure.axes[2].get_legend().get_texts()]
    assert "The circuit is cubic" in report.field_report([curve], title="Day", circuit="cubic")


@pytest.mark.slow
def test_figures_and_the_series_report_show_terms(run, folder):
    curve = measured("second-diode")
    for command in ("fit d.csv --plot a.svg", "export d.csv -o b.svg"):
        assert run(f"{command} --circuit second-diode --shares --ideality")[0] == 0
        drawn = (folder / command.split()[-1]).read_text()
        assert all(label in drawn for label in ("second-diode", "Local n", "Share (%)"))
    assert "add --plot" in run("fit d.csv --shares")[2]
    assert (
        "n2<sub></sub> = 2."
        in report.series_report([curve], title="Series", circuit="second-diode")[0]
    )


def leaky_series():
    """Write four curves whose second diode fades as they warm, and return their names."""
    names, v = [], np.linspace(0.02, 0.8, 60)
    for kelvin in (270, 300, 330, 360):
        thermal_V = thermal_voltage(kelvin, 1)
        i_s_A = 1e-13 * np.exp(1.12 * (1 / THERMAL_V - 1 / thermal_V))
        leak = {"i_s2_A": 1e-9 if kelvin < 350 else 1e-20, "n2": 2.0}
        diode = Diode(i_s_A, 1 / thermal_V, 2.0, 0, 0)
        i = Circuit.named("second-diode").current(v, diode, leak, thermal_V)
        noise = 1e-3 * np.random.default_rng(kelvin).normal(size=len(v))
        names.append(f"{kelvin}.csv")
        export.save_curves(ivstation.Curve(v, i * (1 + noise), kelvin), names[-1])
    return " ".join(names)


@pytest.mark.slow
def test_a_series_shows_that_it_works_and_exports_the_band_gap_that_bandgap_gives(
    run, folder, monkeypatch
):
    monkeypatch.setattr(output, "QUIET_S", 0)
    files = leaky_series()
    _, text, error = run(f"bandgap {files} --circuit best --xti 0 --json")
    assert "Fitting 4 curves with one circuit" in error
    gap_eV = json.loads(text)["e_g_eV"]
    assert gap_eV == pytest.approx(1.12, abs=0.005)
    _, _, error = run(f"export {files} --circuit best --eg series --xti 0 -o d.lib")
    assert "Choosing one circuit" in error
    assert f"E_G = {gap_eV:.5g} eV" in (folder / "d.lib").read_text()


def test_short_work_shows_no_status(capsys, monkeypatch):
    monkeypatch.setattr(output, "QUIET_S", 60)
    with output.working("Fitting"):
        pass
    assert capsys.readouterr().err == ""


def test_a_joint_model_passes_over_no_option_in_silence(run):
    status, _, error = run("export d.csv --joint --shunt terminal -o d.lib")
    assert status == 2
    assert "--shunt" in error
    assert "ignores --accuracy" in run("export d.csv --joint --accuracy area=1% -o d.lib")[2]


@pytest.mark.slow
def test_a_spice_export_names_the_circuits_that_fit_as_well(run):
    v = np.linspace(0.3, 0.9, 60)  # too little of the leak to tell its law
    i = Circuit.named("second-diode").current(v, DARK, VALUES, THERMAL_V)
    curve = ivstation.Curve(v, i * (1 + 0.01 * np.random.default_rng(1).normal(size=60)), 300.0)
    export.save_curves(curve, "d.csv")
    other, *_ = ivstation.fit(curve, circuit="best").alternatives
    error = run("export d.csv --circuit best -o d.lib")[2]
    assert f"the points fit {other.circuit}" in error


def test_reanalysis_shows_progress_without_a_terminal(run, monkeypatch):
    def reanalyse(*_, show, **__):
        for fitted in range(3):
            show(tally := Tally(total=3, resumed=1, fitted=fitted))
        return tally

    measured("single-diode")
    run("import d.csv --db a.db")
    assert run("reanalyze --db a.db --jobs 1")[2].strip("\n") == ""
    monkeypatch.setattr(output, "QUIET_S", 0)
    monkeypatch.setattr(importlib.import_module("ivstation.cli.reanalyze"), "reanalyse", reanalyse)
    assert run("reanalyze --db a.db --circuit best")[2].startswith("1/2 curves fitted")
