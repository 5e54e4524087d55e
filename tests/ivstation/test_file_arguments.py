"""File names and reading options as the command line takes them."""

import pytest

from ivstation import Curve, files
from ivstation.archive import Archive
from ivstation.cli import run
from ivstation.export import save_curves


@pytest.fixture
def exported(tmp_path):
    curve = Curve([0.1, 0.2, 0.3], [1e-8, 1e-7, 1e-6], meta={"sample": "D1", "notes": "annealed"})
    save_curves(curve, tmp_path / "a.csv")
    return tmp_path / "a.csv"


@pytest.mark.parametrize("option", ["--sign=up", "--current-unit=mV", "--voltage-unit=feet"])
def test_a_bad_reading_option_is_a_wrong_call(exported, tmp_path, option):
    assert run(["read", str(exported), option]) == 2
    assert run(["import", str(exported), option, "--db", str(tmp_path / "a.db")]) == 2
    assert not (tmp_path / "a.db").exists()


def test_only_a_file_named_twice_comes_twice(exported, tmp_path):
    assert files.expand([exported, exported]) == [exported, exported]
    assert files.expand([tmp_path, exported, tmp_path / "*.csv"]) == [exported]


def test_help_shows_no_python_type(capsys):
    assert run(["read", "--help"]) == 0
    assert "list[" not in capsys.readouterr().out


def test_an_exported_curve_keeps_its_labels_on_import(exported, tmp_path):
    call = ["import", str(exported), "--db", str(tmp_path / "a.db")]
    for more, sample in [([], "D1"), (["--replace"], "D1"), (["--replace", "--sample=D2"], "D2")]:
        assert run(call + more) == 0
        with Archive(tmp_path / "a.db") as archive:
            (curve,) = archive.curves()
        assert (curve.meta["sample"], curve.meta["notes"]) == (sample, "annealed")
