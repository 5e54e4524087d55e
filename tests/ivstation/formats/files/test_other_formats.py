"""The .xls, .ods, MATLAB, ngspice raw and zip formats: sound, damaged and too big."""

import io
import random
import struct
import subprocess
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xlwt
from scipy.io import savemat

from ivstation.archive import Archive
from ivstation.archive.importing import Labels, import_paths
from ivstation.errors import ReadError
from ivstation.formats import files
from ivstation.formats.files.figure_tables import sources_in
from ivstation.formats.files.grid_limits import OverQuota, Quota, TooLarge
from ivstation.formats.files.loading import Reading, read_curves
from tests.support.tools import need_tool

INPUTS = Path(__file__).parent / "inputs"
QUOTA = Quota(200, 200_000, "use the command")
V = np.linspace(0.1, 0.8, 15)
AMPS = 1e-9 * np.expm1(V / 0.05)
ROWS = np.column_stack([V, AMPS]).tolist()
CSV = "V (V),I (A)\n" + "".join(f"{v},{i}\n" for v, i in ROWS)


def read(data, **options):
    return files.read_bytes(data, "f", **options)


def assert_diodes(curves, *factors):
    assert len(curves) == len(factors)
    for curve, factor in zip(curves, factors):
        assert curve.voltage_V == pytest.approx(V)
        assert curve.current_A == pytest.approx(factor * AMPS)


def xls(sheets, far=None):
    book = xlwt.Workbook()
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        sheet.visibility = int(name == "hidden")
        for r, row in enumerate(rows):
            for c, value in enumerate(row):
                sheet.write(r, c, value)
        if far:
            sheet.write(*far, 1.5)
    book.save(file := io.BytesIO())
    return file.getvalue()


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(file := io.BytesIO(), "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def ods_row(values, rows=1, columns=1):
    cell = f'<table:table-cell table:number-columns-repeated="{columns}"'
    cells = "".join(
        f"{cell}/>"
        if x is None
        else f'{cell} office:value-type="string"><text:p>{x}</text:p></table:table-cell>'
        if isinstance(x, str)
        else f'{cell} office:value-type="float" office:value="{x}"/>'
        for x in values
    )
    return f'<table:table-row table:number-rows-repeated="{rows}">{cells}</table:table-row>'


def ods(more=""):
    rows = "".join(map(ods_row, [["V (V)", "I (A)"], *ROWS])) + more
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest:manifest/>",
            "content.xml": "<office:document-content><office:body><office:spreadsheet>"
            f'<table:table table:name="a">{rows}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        }
    )


def mat(variables, **options):
    savemat(file := io.BytesIO(), variables, **options)
    return file.getvalue()


def cells(*values):
    array = np.empty(len(values), object)
    array[:] = values
    return array


def test_a_keithley_workbook_gives_its_runs_and_not_its_settings():
    def run(factor):
        return [["AnodeI", "AnodeV"], *([factor * i, v] for v, i in ROWS)]

    settings = [["Name", "AnodeV", "CathodeV"], ["Start", 0.1, 0], ["Compliance", 0.1, 0.1]]
    sheets = {"Data": run(1), "Calc": [], "Settings": settings, "Append1": run(2), "hidden": run(3)}
    curves = read(data := xls(sheets))
    assert_diodes(curves, 1, 2)
    assert [curve.name for curve in curves] == ["f [Data]", "f [Append1]"]
    assert "Settings" not in " ".join(curves[0].warnings)
    assert_diodes(read(data, sheet="hidden"), 3)


def test_long_strings_may_run_over_the_records_of_an_xls_file():
    notes = [[letter * (3000 + k)] for k, letter in enumerate("aΩbcЖdeé")]
    assert_diodes(read(xls({"notes": notes, "a": [["V (V)", "I (A)"], *ROWS]}), quota=QUOTA), 1)


def test_the_empty_rows_that_end_an_ods_sheet_are_free():
    assert_diodes(read(ods(ods_row([None], 1_048_000, 16_384)), quota=QUOTA), 1)


MATLAB = {
    "among others": ({"I": AMPS, "p": [1.0, 2, 3], "V": V[:, None], "note": "x"}, [1]),
    "units": ({"voltage_mV": 1e3 * V, "current_mA": 1e3 * AMPS}, [1]),
    "matrix": ({"data": np.array(ROWS)}, [1]),
    "lying matrix": ({"current_voltage": np.array(ROWS).T}, [1]),
    "importdata": (
        {"A": {"data": np.c_[1e3 * AMPS, V], "colheaders": cells("I (mA)", "V (V)")}},
        [1],
    ),
    "currents": ({"V": V, "I": np.array([AMPS, 2 * AMPS])}, [1, 2]),
    "matrices": ({"V": np.c_[V, V], "I": np.c_[AMPS, 2 * AMPS]}, [1, 2]),
    "cells": ({"V": cells(V, V), "I": cells(AMPS, 2 * AMPS)}, [1, 2]),
    "structs": ({"run": {"a": {"V": V, "I": AMPS}, "b": {"V": V, "I": 2 * AMPS}}}, [1, 2]),
    "struct array": (
        {"s": np.array([(V, AMPS), (V, 2 * AMPS)], [("V", object), ("I", object)])},
        [1, 2],
    ),
    "beside a matrix": ({"V": V, "I": AMPS, "cov": np.eye(4)}, [1]),
}


@pytest.mark.parametrize("shape", MATLAB)
def test_matlab_variables_are_read(shape):
    variables, factors = MATLAB[shape]
    assert_diodes(read(mat(variables, do_compression=len(shape) % 2)), *factors)


def test_matlab_versions_and_single_values():
    [curve] = read(mat({"V": V, "I": AMPS, "temperature_K": 310.0}, format="4"))
    assert_diodes([curve], 1)
    assert curve.temperature_K == 310
    with pytest.raises(ReadError, match=r"MATLAB 7\.3.*-v7"):
        read(b"MATLAB 7.3 MAT-file".ljust(512) + b"\x89HDF")
    with pytest.raises(ReadError, match="no real vectors of one length"):
        read(mat({"V": V, "I": AMPS[1:]}))


def test_a_matlab_text_without_dimensions_is_refused_before_it_crashes_scipy():
    data = bytearray(mat({"t": "hi"}))
    data[156] = 0  # the size of the dimensions
    with pytest.raises(ReadError, match="no dimensions"):
        read(bytes(data))


def test_each_column_of_a_matrix_gets_its_own_temperature():
    curves = read(mat({"V": V, "I": np.c_[AMPS, 2 * AMPS], "T_C": [25, 50]}))
    assert_diodes(curves, 1, 2)
    assert [curve.temperature_K for curve in curves] == [298.15, 323.15]


def ngspice(folder, commands, circuit="V1 a 0 0", filetype="ascii"):
    (folder / "d.cir").write_text(
        f"diode\n{circuit}\nD1 a 0 d\n.model d D(is=1e-9 n=2)\n.options reltol=1e-7\n"
        f".control\nset filetype={filetype}\nset appendwrite\n"
        + "".join(f"{command}\nwrite d.raw\n" for command in commands)
        + "quit\n.endc\n.end\n"
    )
    subprocess.run(
        [need_tool("ngspice"), "-b", "d.cir"], cwd=folder, capture_output=True, check=True
    )
    return (folder / "d.raw").read_bytes()


def assert_shockley(curve):
    expected_A = 1e-9 * np.expm1(curve.voltage_V / (2 * 0.0258649))  # at ngspice's 27 °C
    assert curve.current_A == pytest.approx(expected_A, rel=2e-3)


@pytest.mark.parametrize("filetype", ["ascii", "binary"])
def test_each_plot_and_step_of_a_raw_file_is_a_curve(tmp_path, filetype):
    commands = ["op", "dc V1 .1 .8 .05 temp 27 77 25", "ac lin 3 1 9", "dc V1 .8 .1 -.1"]
    curves = read(data := ngspice(tmp_path, commands, filetype=filetype))
    assert [len(curve) for curve in curves] == [15, 15, 15, 8]
    assert [curve.name for curve in curves[2:]] == ["f [plot 2, step 3]", "f [plot 4]"]
    assert_shockley(curves[0])
    assert_shockley(curves[3])
    assert "nested sweep" in curves[1].warnings[0]
    assert "left out plot 3 (AC Analysis)" in " ".join(curves[0].warnings)
    [second] = read(data, sheet="2", temperature_K=325.15)
    assert list(second.current_A) == list(curves[1].current_A)


@pytest.mark.parametrize(
    ("circuit", "command"),
    [("V1 b 0 0\nVm b a 0", "dc V1 .1 .8 .05"), ("I1 0 a 0", "dc I1 1m 10m 1m")],
)
def test_an_ammeter_or_a_current_source_keeps_its_sign(tmp_path, circuit, command):
    [curve] = read(ngspice(tmp_path, [command], circuit))
    assert_shockley(curve)
    assert not curve.warnings


def test_a_series_resistor_is_pointed_out(tmp_path):
    data = ngspice(tmp_path, ["dc V1 .2 3 .1"], "V1 b 0 0\nR1 b a 100")
    assert "if that is 'v(a)', give --voltage-column" in read(data)[0].warnings[0]
    assert_shockley(read(data, voltage_column="v(a)")[0])


def test_a_raw_file_cut_within_a_number_keeps_its_whole_points():
    data = (INPUTS / "ngspice_ascii.raw").read_bytes()
    [curve] = read(data.rstrip()[:-1])
    assert list(curve.current_A) == list(read(data)[0].current_A[:-1])
    assert "ends after 14 of 15 points" in curve.warnings[0]


def test_a_zip_gives_what_it_can_and_names_the_rest():
    members = {
        "run/d_310K.csv": CSV,
        "run/d_90K.csv": CSV,
        "run/broken.csv": "no numbers",
        "run/crc.csv": "spoil me",
        "run/plot.png": "",
        "__MACOSX/run/._d_90K.csv": "\0",
        "../z.zip": zipped({"m.mat": mat({"V": V, "I": 2 * AMPS})}),
    }
    curves = read(zipped(members, zipfile.ZIP_STORED).replace(b"spoil me", b"spoilt !"))
    assert_diodes(curves, 1, 1, 2)
    assert [x.name for x in curves] == ["f/run/d_90K.csv", "f/run/d_310K.csv", "f/z.zip/m.mat"]
    assert [x.temperature_K for x in curves] == [90, 310, None]
    notes = " ".join(curves[0].warnings)
    assert all(name in notes for name in ("run/broken.csv", "run/crc.csv", "run/plot.png"))
    assert "MACOSX" not in notes


def test_zips_nest_three_deep():
    data = zipped({"a.zip": zipped({"b.zip": zipped({"d.csv": CSV})})})
    assert_diodes(read(data), 1)
    with pytest.raises(ReadError, match="nested more than 3 deep"):
        read(zipped({"c.zip": data}))


def test_the_members_of_a_zip_share_one_quota():
    small = Quota(200, 40, "use the command")
    assert_diodes(read(zipped({"a.csv": CSV, "b.csv": CSV}), quota=small), 1, 1)
    for member in (CSV, "words\n" * 40):
        with pytest.raises(OverQuota):
            read(zipped({f"{k}.csv": member for k in range(3)}), quota=small)


def test_a_folder_of_them_is_imported_with_its_originals(tmp_path):
    (folder := tmp_path / "run").mkdir()
    (folder / "a.ods").write_bytes(ods())
    for name in ("archive.zip", "keithley4200.xls", "matlab.mat", "ngspice_ascii.raw"):
        (folder / name).write_bytes((INPUTS / name).read_bytes())
    outcomes = list(import_paths(tmp_path / "a.db", [folder], {}, Reading(), Labels()))
    assert [outcome.status for _, outcome in outcomes] == ["imported"] * 5
    with Archive(tmp_path / "a.db") as archive:
        for path, outcome in outcomes:
            assert archive.original(outcome.ids[0]) == (path.name, path.read_bytes())


@pytest.mark.parametrize("name", ["archive.zip", "keithley4200.xls", "matlab.mat"])
def test_an_upload_and_a_trend_read_them_within_the_quota(name):
    for reader in (read_curves, sources_in):
        [curve] = reader((INPUTS / name).read_bytes(), name, {}, Reading(), QUOTA)
        assert curve.current_A[-1] == 0.0339318


def with_size(data, size):
    """A zip whose last member declares another size."""
    at = data.rindex(b"PK\1\2") + 24
    return data[:at] + struct.pack("<I", size) + data[at + 4 :]


TOO_BIG = {
    "far cell": (lambda: xls({"a": ROWS}, far=(65_535, 255)), OverQuota),
    "far cells": (lambda: xls({"a": ROWS, "b": ROWS}, far=(65_535, 255)), TooLarge),
    "shared text": (
        lambda: xls({"a": [["Ω" * 9000], *[["x" * 30_000]] * 1200]}),
        OverQuota,
    ),
    "repeated rows": (lambda: ods(ods_row([1], 10**9)), TooLarge),
    "repeated cells": (lambda: ods(ods_row([1], 1000, 10_000)), OverQuota),
    "repeated text": (lambda: ods(ods_row(["x" * 30_000], 100_000)), TooLarge),
    "spaces": (lambda: ods(ods_row(['<text:s text:c="2000000000"/>'])), TooLarge),
    "packed zeros": (lambda: mat({"V": np.zeros(3_000_000)}, do_compression=True), OverQuota),
    "large member": (lambda: with_size(zipped({"a.csv": CSV}), 10**8), OverQuota),
    "false size": (lambda: with_size(zipped({"a.csv": bytes(2 * 10**7)}), 9), ReadError),
    "many members": (lambda: zipped({f"{k}.csv": "" for k in range(1001)}), OverQuota),
}


@pytest.mark.parametrize("case", TOO_BIG)
def test_what_is_too_big_is_refused_before_memory_is_spent(case):
    make, refusal = TOO_BIG[case]
    data = make()
    tracemalloc.start()
    try:
        with pytest.raises(refusal):
            read(data, quota=QUOTA if refusal is OverQuota else None)
        assert tracemalloc.get_traced_memory()[1] < 2**23
    finally:
        tracemalloc.stop()


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["archive.zip", "keithley4200.xls", "matlab.mat", "ngspice_ascii.raw", "ods"]
)
def test_a_damaged_copy_is_read_or_refused(name):
    data = ods() if name == "ods" else (INPUTS / name).read_bytes()
    chance, refused = random.Random(1), 0
    for k in range(40):
        copy = bytearray(data if k % 4 else data[: chance.randrange(len(data))])
        for _ in range(k % 4 * 3):
            copy[chance.randrange(len(copy))] = chance.randrange(256)
        try:
            assert read(bytes(copy))
        except ReadError:
            refused += 1
    assert refused >= 5


def test_a_nul_within_a_number_spoils_only_that_point():
    [curve] = read(CSV.replace("\n0.8,", "\n0.\x008,").replace("\n0.1,", "\n\0\0\x000.1,").encode())
    assert curve.finite().voltage_V == pytest.approx(V[:-1])
    assert "NUL bytes, the first in line 2" in curve.warnings[-1]
