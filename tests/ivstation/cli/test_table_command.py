"""`ivstation table`, its files, and the options of I-V plots."""

import csv
import json
from pathlib import Path

import openpyxl
import pytest

import ivstation
from ivstation import cli
from ivstation.formats import plots
from ivstation.formats.plots.axes import distinct_labels
from tests.support.cells import AREA_CM2, cell, truth


@pytest.fixture
def batch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("=A").mkdir()
    for curve in (cell("p1_fw", r_s_ohm=4), cell("p1_bw", down=True), cell("p1_dark", i_l_A=0)):
        ivstation.write(curve, f"=A/{curve.name}.csv")
    return "=A"


def as_json(capsys, *args):
    capsys.readouterr()
    assert cli.run(["table", *args, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_the_archive_gives_what_the_files_give(batch, capsys):
    assert cli.run(["import", batch, "--db", "lab.db"]) == 0
    files, archived = as_json(capsys, batch), as_json(capsys, "--db", "lab.db")
    assert [pair["kind"] for pair in files["pairs"]] == ["hysteresis", "light_dark", "light_dark"]
    assert archived["pairs"][0]["hysteresis_index"] == files["pairs"][0]["hysteresis_index"]
    assert [(x["cells"], x["median"]) for x in archived["groups"]] == [
        (1, files["groups"][0]["median"])
    ]


def test_files_are_versioned_and_text_stays_text(batch, capsys):
    rows = as_json(capsys, batch, "-o", "t.csv")["rows"]
    with open("t.csv", encoding="utf-8") as file:
        first = next(csv.DictReader(file))
    assert (first["sample"], first["format"]) == ("'=A", "ivstation-table 1")
    assert float(first["uncertainty_v_oc_V"]) == rows[0]["uncertainty"]["v_oc_V"]
    as_json(capsys, batch, "-o", "t.xlsx")
    book = openpyxl.load_workbook("t.xlsx")
    assert book.sheetnames == ["rows", "groups", "pairs", "notes", "format"]
    assert (book["groups"]["A2"].value, book["groups"]["A2"].data_type) == ("=A", "s")
    assert cli.run(["table", batch, "-o", "t.csv"]) == 2
    assert cli.run(["table", batch, "-o", "=A/p1_fw.csv", "--overwrite"]) == 2


def test_an_unreadable_file_stops_nothing(batch, capsys):
    Path("=A/notes.csv").write_text("no numbers")
    assert cli.run(["table", batch, "-o", "t.json"]) == 1
    printed = capsys.readouterr()
    assert "notes.csv" in printed.err
    assert f"{truth()['v_oc']:.4f}" in printed.out
    assert len(json.loads(Path("t.json").read_text())["rows"]) == 4


@pytest.mark.parametrize(
    "args",
    [
        ["--by", "colour"],
        ["--cell-pattern", "("],
        ["--min-efficiency", "nan"],
        ["--density"],
        ["--plot-curves", "a.png", "--xlim", "1:0"],
        ["--plot-curves", "a.png", "--label", "only one"],
    ],
)
def test_a_wrong_call(batch, args):
    assert cli.run(["table", batch, *args]) == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    ["table --plot b.pdf --plot-curves", "fit --plot", "read --plot", "export -o",
     "translate =A/p1_fw.csv --alpha 1e-5 --beta -0.002 --rs 2 --plot"],
)  # fmt: skip
def test_each_command_draws_current_density(batch, command):
    files = [] if batch in command else [batch]
    assert cli.run([*command.split(), "a.svg", *files, "--density", "--quadrant"]) == 0
    assert "Current density (mA/cm²)" in Path("a.svg").read_text(encoding="utf-8")


def test_the_power_quadrant_and_limits():
    curves, known = [cell("a")], truth()
    framing = plots.Framing(density=True, quadrant=True, x_limits=(None, 0.9))
    fitted = plots.fits_figure(curves, ivstation.fit_many(curves), framing=framing)
    for figure in (fitted, plots.curves_figure(curves, framing)):
        axes = figure.axes[0]
        assert axes.get_xlim() == (0, 0.9)
        assert axes.get_ylim() == pytest.approx((0, 1.08e3 * known["i_sc"] / AREA_CM2), rel=1e-3)
        assert axes.lines[0].get_ydata()[0] == pytest.approx(34, rel=0.01)
    with pytest.raises(ivstation.UsageError, match="no area"):
        plots.curves_figure([curves[0].replace(area_cm2=None)], framing)
    with pytest.raises(ivstation.UsageError, match="no curve delivers power"):
        plots.curves_figure([cell("a", i_l_A=0)], framing)


def test_many_curves_have_their_own_style_and_label_within_the_figure():
    curves = [
        cell(f"day/2024_batch_seven_pixel{k}_after_annealing_for_an_hour.csv") for k in range(30)
    ]
    figure = plots.curves_figure(curves)
    legend = figure.axes[0].get_legend()
    assert [text.get_text() for text in legend.texts] == [f"pixel{k}" for k in range(30)]
    assert legend.get_window_extent().x1 < figure.bbox.x1
    assert distinct_labels([cell("A/p1.csv"), cell("B/p1.csv")]) == ["A/p1", "B/p1"]


def test_box_plots_have_a_point_for_each_cell():
    names = ["$A$/p1_lit_1", "$A$/p1_lit_2", "$A$/p2", "$A$/p3", "B/p1"]
    axes = plots.table_figure(ivstation.table(map(cell, names))).axes[3]
    assert [len(line.get_ydata()) for line in axes.lines if line.get_marker() == "o"] == [3, 1]
    assert [text.get_text() for text in axes.get_xticklabels()] == [r"\$A\$", "B"]
