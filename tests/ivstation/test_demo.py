import json

import pytest

from ivstation.archive import Archive, CurveRecord
from ivstation.cli import run
from tests.support.curve_messages import curve_message


def test_the_demo_finds_the_band_gap_and_keeps_earlier_work(tmp_path, micropython, capsys):
    with Archive(tmp_path / "archive.db") as archive:
        archive.add_curve(CurveRecord.from_message(curve_message()))
    (tmp_path / "report.html").write_text("earlier")

    assert run(["demo", "--out", str(tmp_path), "--json"]) == 0

    result = json.loads(capsys.readouterr().out)
    assert (result["interpreter"], result["curves"]) == ("micropython", 10)
    assert result["true_e_g_eV"] == 1.117  # Cataldo 2017
    assert result["e_g_eV"] == pytest.approx(1.117, abs=0.01)
    with Archive(tmp_path / "archive.db", readonly=True) as archive:
        assert len(archive.curves()) == 11
        celsius = [curve.temperature_K - 273.15 for curve in archive.curves(station="demo")]
        assert len(archive.trace(result["series"])) > 100
    assert celsius == pytest.approx(list(range(10, 101, 10)), abs=0.5)
    assert (tmp_path / "report-1.html").read_text() == "earlier"
    assert "simulated" in (tmp_path / "report.html").read_text(encoding="utf-8").lower()
