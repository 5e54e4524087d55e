import pytest

import ivstation
from ivstation import files
from ivstation.errors import ReadError

HEADER = "voltage_V,current_A\n"
TEXT = f"# temperature_K: 300.5\n# cells_in_series: 36\n{HEADER}0.5,1e-3\n-0.1,-2e-9\n"


def read(tmp_path, content):
    path = tmp_path / "curve.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    (curve,) = ivstation.read(path)
    return curve


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        ("# 5 µA range\n" + TEXT).encode("cp1252"),
        TEXT.replace(",", ";"),
        TEXT.replace(",", "\t"),
        TEXT.replace("\n", "\r"),
        TEXT.replace("\n", ",,\r\n\r\n"),
        TEXT.replace("-", "\N{MINUS SIGN}"),
        TEXT.split(HEADER)[0] + '"current_A","voltage_V"\n1e-3, 0.5\n"-2e-9","-0.1"',
    ],
    ids="plain bom utf16 utf16be cp1252 semicolons tabs cr padded minus swapped".split(),
)
def test_every_spelling_gives_the_same_curve(tmp_path, content):
    curve = read(tmp_path, content)
    assert curve.voltage_V.tolist() == [0.5, -0.1]
    assert curve.current_A.tolist() == [1e-3, -2e-9]
    assert (curve.temperature_K, curve.cells_in_series, curve.warnings) == (300.5, 36, ())


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        ("", "no points"),
        (HEADER, "no points"),
        ("voltage_V,current_mA\n1,2", "line 1: expected the header"),
        (HEADER + "0,5,1,2", "line 2: expected a voltage"),
        (HEADER + "0.5,1 mA", "line 2: '1 mA' is not a number"),
        (TEXT + "#DIV/0!,1e-3", "line 6: '#DIV/0!' is not a number"),
        (HEADER + "0.5,1_0", "not a number"),
        ("# temperature_K: -5\n" + HEADER + "1,2", "above 0"),
        ("# temperature_K: 200\n" + TEXT, "stated twice"),
        ("# format: 2\n" + TEXT, "upgrade"),
        (b"PK\x03\x04\0\0", "not a text file"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, content, reason):
    with pytest.raises(ReadError, match=reason):
        read(tmp_path, content)


def test_what_is_ignored_is_reported(tmp_path):
    curve = read(tmp_path, "# temperature: 25 C\n" + HEADER + "0.1,nan\n0.2,1e-6\n")
    assert curve.temperature_K is None
    assert "ignored" in curve.warnings[0] and "not finite" in curve.warnings[1]


def test_a_written_curve_reads_back_exactly(tmp_path):
    curve = ivstation.Curve([0.1, 1 / 3], [1e-9 / 7, 2.0], 301.15, 2, 0.25, 1e3, flags=["offset"])
    files.write(curve, tmp_path / "out.csv")
    (back,) = ivstation.read(tmp_path / "out.csv")
    assert back.replace(name="").to_dict() == curve.to_dict()


def test_other_columns_are_left_out_with_a_warning(tmp_path):
    curve = read(tmp_path, "time_s\tvoltage_V\tcurrent_A\tnote\n7\t0.1\t1\tok\n\t0.2\t2\t\n")
    assert (curve.voltage_V.tolist(), curve.current_A.tolist()) == ([0.1, 0.2], [1, 2])
    assert curve.warnings == ("ignored the column 'time_s'", "ignored the column 'note'")
