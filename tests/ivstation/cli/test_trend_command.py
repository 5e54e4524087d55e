"""`ivstation trend` on files, on an archive and on a stability run."""

import csv
import json

import numpy as np
import pytest

import ivstation
from ivstation.archive import Archive
from ivstation.archive.records import LogRecord
from ivstation.cli import run
from tests.support.log_messages import log_message


@pytest.fixture
def trend(capsys):
    def call(*args, status=0):
        capsys.readouterr()
        assert run(["trend", *map(str, args), "--json"]) == status
        return json.loads(capsys.readouterr().out)

    return call


@pytest.fixture
def soak(tmp_path):
    """A cell that loses 0.5 % of its current an hour."""
    (folder := tmp_path / "soak").mkdir()
    v = np.linspace(0, 0.62, 80)
    for hours in (0, 5, 10, 20):
        i = (1 - 0.005 * hours) * 0.03 * (np.exp((v - 0.6) / 0.03) - 1)
        meta = {"elapsed_s": 3600 * hours, "sample": "$a_{"}
        ivstation.write(ivstation.Curve(v, i, meta=meta), folder / f"{hours}.csv")
    return folder


def test_files_and_their_import_give_the_same_loss(trend, soak, tmp_path):
    assert run(["import", str(soak), "--db", str(db := tmp_path / "lab.db")]) == 0
    for source in ([soak], ["--db", db]):
        loss = trend(*source)["series"][0]["losses"]["p_mp_W"]
        assert loss["t80_s"] == pytest.approx(40 * 3600, rel=1e-3)


def test_a_bad_file_stops_nothing_and_no_file_is_replaced_unasked(trend, soak, tmp_path):
    (soak / "bad.csv").write_text("nothing")
    out, plot = tmp_path / "rates.csv", tmp_path / "rates.svg"
    found = trend(soak, "-o", out, "--plot", plot, status=1)
    assert found["left_out"][0]["name"].endswith("bad.csv")
    power = next(csv.DictReader(out.read_text().splitlines()))
    assert float(power["loss_percent_per_h"]) == pytest.approx(0.5, rel=1e-3)
    assert "T80 40" in plot.read_text()
    trend(soak, "-o", out, status=2)


def test_a_run_and_its_exported_logs_give_the_same_loss(trend, tmp_path):
    rows = [[3600 * h, 0.5, -0.2, 0.1 - 0.001 * h, 298.15, None, ""] for h in range(30)]
    rows[7][3:] = [0.01, 298.15, None, "derated"]
    with Archive(db := tmp_path / "lab.db") as archive, archive.transaction():
        archive.add_log(LogRecord.from_message(log_message(rows=rows, elapsed_s=3600 * 30)))
    sources = [["--db", db, "--run", "run1"]]
    for suffix in ("csv", "json", "xlsx"):
        sources.append([path := tmp_path / f"log.{suffix}"])
        assert run(["export", "--db", str(db), "--run", "run1", "-o", str(path)]) == 0
    for source in sources:
        found = trend(*source)
        (series,) = found["series"]
        assert series["losses"]["p_mp_W"]["t80_s"] == pytest.approx(20 * 3600)
        assert (series["sample"], series["count"], len(found["left_out"])) == ("=cell, 7", 29, 1)
        assert "still going" in found["warnings"][0]


def test_a_table_of_figures_over_time(trend, tmp_path):
    rows = [
        f"2025-03-{day:02};{20 - 0.1 * (day - 1):.1f};1,1".replace(".", ",") for day in (1, 5, 9)
    ]
    (path := tmp_path / "ageing.csv").write_text("\n".join(["Date;PCE (%);Voc (V)", *rows]))
    loss = trend(path)["series"][0]["losses"]["efficiency"]
    assert (loss["initial"], loss["t80_s"]) == pytest.approx((0.2, 40 * 86_400), rel=0.01)
