import json
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from scipy.constants import e, k

import ivstation
from ivstation import Curve
from ivstation.analysis.gap import band_gap_from_fits
from ivstation.cli import run
from ivstation.formats import files
from tests.support.gap_series import TEMPERATURES_K, TRUE_E_G_EV, lit_module, mislabelled_series
from tests.support.tools import need_tool
from tests.support.twin_curves import pvlib_current, twin


@pytest.fixture
def call(capsys):
    def call(*args):
        status = run(["bandgap", *map(str, args), "--json"])
        return status, json.loads(capsys.readouterr().out, parse_constant=pytest.fail)

    return call


@pytest.fixture
def curves():
    return [twin(kelvin, seed) for seed, kelvin in enumerate(TEMPERATURES_K)]


def written(curves, folder):
    paths = [folder / f"{index}.csv" for index in range(len(curves))]
    for curve, path in zip(curves, paths):
        files.write(curve, path)
    return paths


def ngspice_curve(folder, celsius, card):
    (folder / "d.cir").write_text(
        f"diode\nV1 a 0 0\nD1 a 0 dut\n.model dut D({card})\n"
        f".options temp={celsius} gmin=1e-18 reltol=1e-7 abstol=1e-18\n"
        ".control\ndc V1 0.1 0.9 0.01\nwrdata out.txt -i(V1)\nquit\n.endc\n.end\n"
    )
    command = [need_tool("ngspice"), "-b", "d.cir"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True, timeout=60)
    return Curve(*np.loadtxt(folder / "out.txt").T, celsius + 273.15)


@pytest.mark.parametrize(("n", "e_g_eV", "xti"), [(1.7, 1.11, 3), (1.05, 0.69, 2)])
def test_xti_means_what_it_does_in_ngspice(tmp_path, n, e_g_eV, xti):
    card = f"IS=1e-9 N={n} RS=2 EG={e_g_eV} XTI={xti}"
    series = [ngspice_curve(tmp_path, celsius, card) for celsius in (-20, 10, 40, 70)]
    gap = ivstation.band_gap(series, xti=xti)
    assert (gap.estimator, gap.delta) == ("joint", pytest.approx(xti / n, rel=1e-3))
    assert [x.e_g_eV for x in gap.estimates.values()] == pytest.approx([e_g_eV] * 3, abs=1e-3)


@pytest.mark.parametrize(("delta", "e_g_eV"), [(0, 1.117), (1.5, 1.04)])  # Cataldo 2017
def test_the_papers_values(call, curves, tmp_path, delta, e_g_eV):
    status, out = call(*written(curves, tmp_path), "--estimator", "cataldo", "--delta", delta)
    assert (status, out["estimator"], out["delta"], out["flags"]) == (0, "cataldo", delta, [])
    assert [x["e_g_eV"] for x in out["estimates"].values()] == pytest.approx([e_g_eV] * 3, abs=5e-3)
    assert 0 < out["stderr_eV"] < 0.005


@pytest.mark.parametrize(
    ("folder", "xti", "e_g_eV", "within_eV", "disagree"),
    [
        ("pisa", 0, 1.125, 0.03, True),
        ("ihp-nplus", 3, 1.144, 0.02, False),
        ("expeyes", 0, 1.171, 0.02, False),
        ("empa", 0, 1.17, 0.03, True),
    ],
)
def test_measured_series(call, public_data, folder, xti, e_g_eV, within_eV, disagree):
    _, out = call(*sorted((public_data / "dark" / folder).glob("*.csv")), "--xti", xti)
    assert out["e_g_eV"] == pytest.approx(e_g_eV, abs=within_eV)
    assert ("estimators_disagree" in out["flags"]) == disagree


def test_a_lit_module_gives_the_gap_of_one_cell():
    gap = ivstation.band_gap(map(lit_module, TEMPERATURES_K[::2]))
    assert gap.e_g_eV == pytest.approx(TRUE_E_G_EV, abs=0.005)


@pytest.mark.parametrize("estimator", ["joint", "cataldo", "vt"])
def test_the_common_error_is_what_a_shifted_thermometer_does(curves, estimator):
    gap = ivstation.band_gap(
        curves, estimator, xti=3, temperature_error_K=1, temperature_span_percent=0
    )
    warmer = [curve.replace(temperature_K=curve.temperature_K + 1) for curve in curves]
    moved_eV = ivstation.band_gap(warmer, estimator, xti=3).e_g_eV - gap.e_g_eV
    assert gap.estimates[estimator].offset_eV == pytest.approx(abs(moved_eV), abs=3e-4)
    assert gap.stderr_eV > gap.estimates[estimator].offset_eV


def test_the_intervals_cover_the_truth(curves):
    """The fits do not depend on the labels, but for n, so one set serves every trial."""
    rng, fits, scores = np.random.default_rng(1), ivstation.fit_many(curves), []
    for _ in range(100):
        labels_K = TEMPERATURES_K + rng.normal(0, 0.5) + rng.normal(0, 0.2, len(curves))
        labels_K += rng.normal(0, 0.005) * (TEMPERATURES_K - TEMPERATURES_K.mean())
        relabelled = [
            replace(
                f, temperature_K=t, params=replace(f.params, n=f.params.n * f.temperature_K / t)
            )
            for f, t in zip(fits, labels_K)
        ]
        gap = band_gap_from_fits(curves, relabelled, temperature_scatter_K=0.2)
        scores.append((gap.e_g_eV - TRUE_E_G_EV) / gap.stderr_eV)
    assert np.mean(np.abs(scores) < 1.96) >= 0.9
    assert 0.7 < np.std(scores) < 1.2


def test_scatter_beyond_the_stated_one_widens_the_error(curves):
    noisy = ivstation.band_gap(mislabelled_series(np.random.default_rng(0), 0, 1.5))
    assert noisy.stderr_eV > 2 * ivstation.band_gap(curves).stderr_eV


def test_bad_curves_do_not_stop_the_series(call, curves, tmp_path):
    curves[1] = curves[1].replace(temperature_K=None)
    curves[5] = curves[5].replace(current_A=curves[5].voltage_V / 100)
    curves[9] = curves[9].replace(temperature_K=100.0)  # °C taken for kelvin
    paths = written(curves, tmp_path)
    paths[3].write_text("broken")
    status, out = call(*paths)
    assert (status, set(out["flags"])) == (1, {"curves_skipped", "stray_curves"})
    assert [index for index, reason in enumerate(out["left_out"]) if reason] == [1, 3, 5, 9]
    assert out["e_g_eV"] == pytest.approx(TRUE_E_G_EV, abs=0.002)


def test_a_narrow_span_is_flagged_and_two_temperatures_are_refused():
    narrow = [twin(kelvin) for kelvin in (300, 305, 310)]
    assert "narrow_span" in ivstation.band_gap(narrow).flags
    assert "3 or more temperatures" in ivstation.band_gap(narrow[:2]).error
    assert "add curves" in ivstation.band_gap(narrow[:1]).error
    unknown = narrow[0].replace(temperature_K=None)
    assert "# temperature_K:" in ivstation.band_gap([unknown]).error
    assert "edit" in ivstation.band_gap([unknown.replace(meta={"received_s": 1.0})]).error


def test_one_curve_under_three_labels_is_no_band_gap():
    gap = ivstation.band_gap(twin().replace(temperature_K=t) for t in (280, 320, 360))
    assert "estimators_disagree" in gap.flags


def schottky(kelvin):
    """A barrier of 0.75 eV on 0.01 cm² of n-type silicon."""
    i_s_A = 0.01 * 112 * kelvin**2 * np.exp(-0.75 * e / (k * kelvin))
    v = np.linspace(0.005, 0.45, 90)
    i = pvlib_current(v, i_s_A, e / (1.03 * k * kelvin), 5.0, 0)
    return Curve(v, i * np.random.default_rng(kelvin).normal(1, 1e-3, len(v)), kelvin)


def test_the_richardson_plot(call, tmp_path):
    paths = written([schottky(kelvin) for kelvin in range(260, 361, 20)], tmp_path)
    _, out = call(*paths, "--schottky", "--area", 0.01, "--plot", tmp_path / "gap.svg")
    assert out["richardson"]["barrier_eV"] == pytest.approx(0.75, abs=0.001)
    assert out["richardson"]["a_star_A_cm2_K2"] == pytest.approx(112, rel=0.03)
    assert "not_thermionic" not in out["flags"]
    assert "Richardson" in (tmp_path / "gap.svg").read_text(encoding="utf-8")


def test_the_terminal_shows_the_law_and_every_estimator(curves, tmp_path, capsys):
    assert run(["bandgap", *map(str, written(curves, tmp_path)), "--schottky"]) == 0
    out = capsys.readouterr().out
    for words in ("XTI = 0", "joint", "cataldo", "vt", "--area", "not_thermionic"):
        assert words in out


@pytest.mark.parametrize(
    "words",
    ["--delta 1.5", "--estimator cataldo --delta 1 --xti 3", "--xti inf", "--temperature-error -1"],
)
def test_a_wrong_call_exits_2(call, tmp_path, words):
    assert call(*written([twin()], tmp_path), *words.split())[0] == 2


def test_read_draws_the_points_whatever_the_name(tmp_path):
    files.write(twin(), path := tmp_path / "$^$.csv")
    assert run(["read", str(path), "--plot", str(tmp_path / "read.png")]) == 0
    assert (tmp_path / "read.png").read_bytes().startswith(b"\x89PNG")
