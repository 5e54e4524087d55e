"""Importing files into an archive, and the reading options of the file commands."""

import json
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from ivstation import cli
from ivstation.archive import Archive, CurveRecord
from tests.support.curve_messages import curve_message


def points(temperature_K=300.0):
    """A diode with n = 1.5, R_s = 2 Ω and E_G = 1.12 eV, explicit in its junction voltage."""
    n_kt = 1.5 * 8.617333e-5 * temperature_K
    i_s = 1e-9 * np.exp(1.12 / n_kt * (temperature_K / 300 - 1))
    u = np.linspace(0.02, n_kt * np.log(0.03 / i_s), 40)
    i = i_s * np.expm1(u / n_kt) + 1e-7 * u
    return u + 2 * i, i * (1 + 1e-4 * np.random.default_rng(1).standard_normal(40))


def write(path, temperature_K=300.0):
    rows = "".join(f"{v},{i}\r\n" for v, i in zip(*points(temperature_K)))
    text = f"\ufeff# temperature_K: {temperature_K}\r\nvoltage_V,current_A\r\n{rows}"
    path.write_bytes(text.encode())
    return path


@pytest.fixture
def bare(tmp_path):
    """No units: the row number, µA, twice that current, and mV."""
    rows = (f"{n} {i * 1e6} {i * 2e6} {v * 1e3}\n" for n, (v, i) in enumerate(zip(*points())))
    (tmp_path / "bare.txt").write_text("".join(rows))
    return tmp_path / "bare.txt"


SETTLED = "--voltage-column 4 --current-column 2 --voltage-unit mV --current-unit uA".split()


@pytest.fixture
def db(tmp_path):
    return tmp_path / "lab.archive"


@pytest.fixture
def run(capsys):
    def run(*args, status=0):
        assert cli.run([*map(str, args), "--json"]) == status
        out, run.err = capsys.readouterr()
        return json.loads(out)

    return run


def test_a_repeat_adds_nothing_under_any_name(run, db, tmp_path):
    path = write(tmp_path / "a.csv")
    assert run("import", path, "--db", db, "--sample", "D1", "--notes", "wafer 7")["added"] == 1
    write(tmp_path / "copy.csv")
    again = run("import", tmp_path, "--db", db)  # the folder holds the archive too
    assert [file["status"] for file in again["files"]] == ["unchanged"] * 2
    (curve,) = run("list", "--db", db, "--text", "wafer")["curves"]
    assert (curve["station"], curve["sample"], curve["temperature_K"]) == (None, "D1", 300)


def test_the_original_comes_back_exactly_and_overwrites_nothing(run, db, tmp_path):
    path = write(tmp_path / "µ diode.csv")
    data = path.read_bytes()
    (curve_id,) = run("import", path, "--db", db)["files"][0]["ids"]
    call = ["original", curve_id, "--db", str(db), "--out", str(tmp_path)]
    path.write_bytes(b"edited")
    assert cli.run(call) == 1 and path.read_bytes() == b"edited"
    path.unlink()
    assert cli.run(call) == 0 and path.read_bytes() == data
    with closing(sqlite3.connect(db)) as raw, pytest.raises(sqlite3.IntegrityError):
        raw.execute("UPDATE originals SET data = ''")


def test_a_correction_is_refused_until_it_replaces(run, db, bare):
    call = ("import", bare, "--db", db, *SETTLED)
    (old,) = run(*call, "--current-unit", "nA", "--sample", "D1")["files"][0]["ids"]
    error = run(*call, status=1)["files"][0]["error"]
    assert "points" in error and "--replace" in error
    (file,) = run(*call, "--replace")["files"]
    assert file["replaced"] == [old] and "sample" in file["warnings"][-1]
    assert run(*call, "--replace")["added"] == run("import", bare, "--db", db)["added"] == 0
    assert "current_unit = uA" in run.err
    (curve,) = run("read", "--db", db)["curves"]
    assert curve["current_A"] == pytest.approx(points()[1]) and curve["reading"]
    assert run("list", "--db", db, "--limit", 1)["total"] == 1
    (hidden,) = run("read", "--db", db, "--curve", old)["curves"]
    assert "replaced" in hidden["warnings"][-1]


def test_another_column_can_be_added(run, db, bare):
    run("import", bare, "--db", db, *SETTLED)
    other = ("import", bare, "--db", db, *SETTLED, "--current-column", "3", "--add")
    assert [run(*other)["added"] for _ in range(2)] == [1, 0]
    assert run("list", "--db", db)["total"] == 2


def test_bad_files_stop_nothing(run, db, tmp_path):
    (tmp_path / "bad.csv").write_text("nothing here")
    write(tmp_path / "good.csv")
    paths = [tmp_path / name for name in ("gone.csv", "*.none", "*.csv")]
    answer = run("import", *paths, "--db", db, status=1)
    assert [file["status"] for file in answer["files"]] == ["failed"] * 3 + ["imported"]
    assert [r["ok"] for r in run("fit", *paths, status=1)["results"]] == [False] * 3 + [True]


def test_a_series_gets_a_band_gap_which_a_correction_renews(run, db, tmp_path):
    paths = [write(tmp_path / f"{t}.csv", t) for t in (300, 325, 350)]
    run("import", *paths, "--db", db, "--series", "s1")
    assert run("reanalyze", "--db", db, "--jobs", 1)["fitted"] == 3
    with Archive(db, readonly=True) as archive:
        (series,) = archive.series_list()
        assert series["complete"] and series["band_gap"]["e_g_eV"] == pytest.approx(1.12, abs=2e-3)
        run("import", paths[0], "--db", db, "--series", "s1", "--temperature", 30, "--replace")
        (series,) = archive.series_list()
        assert series["curves"] == 3 and series["band_gap"]["e_g_eV"] > 1.15
        assert archive.series_due([], 0) == []


def test_a_stations_series_takes_no_files(run, db, tmp_path):
    record = CurveRecord.from_message(curve_message())
    with Archive(db) as archive:
        archive.add_curve(record)
    path = write(tmp_path / "a.csv")
    assert (
        "station" in run("import", path, "--db", db, "--series", record.series, status=2)["error"]
    )


@pytest.mark.parametrize("command", "read fit compare bandgap translate health import".split())
def test_every_file_command_offers_the_reading_options(command, capsys):
    assert cli.run([command, "--help"]) == 0
    shown = capsys.readouterr().out
    assert "--voltage-column" in shown and "--sheet" in shown and "bool" not in shown


def test_options_settle_a_file_without_units(run, bare):
    assert "--" in run("read", bare, status=1)["errors"][0]["error"]
    (result,) = run("fit", bare, *SETTLED, "--temperature", "300K")["results"]
    assert result["params"]["n"] == pytest.approx(1.5, rel=1e-3)


@pytest.mark.parametrize(
    ("given", "advice"), [("25", "leave the temperature out"), ("353", "kelvin"), ("80.5", None)]
)
def test_a_temperature_unlike_the_files_is_warned_of(run, tmp_path, given, advice):
    run("fit", write(tmp_path / "hot.csv", 353.15), "--temperature", given)
    assert run.err.count("says 353.15 K") == bool(advice) and (advice or "") in run.err


def test_a_given_temperature_settles_one_from_the_name(run, bare):
    path = bare.rename(bare.with_name("diode_300K.txt"))
    assert "from the name" in run("read", path, *SETTLED)["curves"][0]["warnings"][0]
    assert run("read", path, *SETTLED, "--temperature", "300K")["curves"][0]["warnings"] == []


@pytest.mark.parametrize("command", ["list", "reanalyze"])
def test_an_unknown_flag_is_an_error(run, db, command):
    with Archive(db) as archive:
        archive.add_curve(CurveRecord.from_message(curve_message(flags=["home_made"])))
    assert "home_made" in run(command, "--db", db, "--flag", "outlier", status=2)["error"]
    assert run("list", "--db", db, "--flag", "outliers")["total"] == 0
