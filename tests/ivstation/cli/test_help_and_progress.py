"""The help's groups, and progress as a real terminal and a log show it."""

import json
import os
import re
import subprocess
import sys
import time

import numpy as np
import pytest

import ivstation
from ivstation import cli
from ivstation.cli import output
from ivstation.cli.station import view

VOLTAGE_V = np.linspace(0.3, 0.7, 30)
CURRENT_A = 1e-9 * np.expm1(VOLTAGE_V / 0.045) * (1 + 0.001 * np.sin(1e4 * VOLTAGE_V))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for k in (1, 2, 3):
        points = np.column_stack([VOLTAGE_V, k * CURRENT_A])
        np.savetxt(f"{k}.csv", points, delimiter=",", header="V (V),I (A)", comments="")


def on_terminal(code):
    """All that a program sends to its pseudo-terminal."""
    ours, theirs = pytest.importorskip("pty").openpty()
    start = "import time\nfrom ivstation import cli\nfrom ivstation.cli import output\n"
    with subprocess.Popen([sys.executable, "-c", start + code], stdout=theirs, stderr=theirs):
        os.close(theirs)
        sent = b""
        try:
            while chunk := os.read(ours, 4096):
                sent += chunk
        except OSError:  # as Linux reports the end
            pass
    os.close(ours)
    return sent.decode()


def screen(sent):
    """The lines that stay, once each carriage return has let text overwrite text."""
    lines = []
    for line in sent.split("\n"):
        shown = ""
        for part in line.split("\r"):
            shown = part + shown[len(part) :]
        lines.append(shown.rstrip())
    return lines


@pytest.mark.parametrize(
    ("args", "task", "command"),
    [([], "Keep an archive", "backup"), (["station"], "Watch and stop", "abort")],
)
def test_the_help_lists_every_command_under_a_task(capsys, args, task, command):
    assert cli.run([*args, "--help"]) == 0
    panels = dict(re.findall(r"(?s)╭─ (.+?) ─(.+?)╯", capsys.readouterr().out))
    assert f"│ {command} " in panels[task]
    assert "Commands" not in panels


def test_the_help_starts_without_numpy():
    sent = on_terminal("import sys\ncli.run(['--help'])\nprint('numpy' in sys.modules)")
    assert sent.split()[-1].endswith("False")


def test_progress_leaves_a_terminal_as_the_command_wrote_it(folder):
    sent = on_terminal("output.QUIET_S = 0\ncli.run('import . --db a.db'.split())")
    assert re.search(r"\d/3 files read", sent)
    lines = screen(sent)
    assert all(re.fullmatch(r"\d\.csv: imported as \S+", line) for line in lines[:3])
    assert lines[3] == "Added 3 curve(s). Files: 3 imported"
    assert lines[-1] == ""


def test_work_with_no_count_shows_its_time_and_is_then_wiped():
    sent = on_terminal(
        "output.QUIET_S = 0\n"
        "with output.working('Drawing a long report'):\n"
        "    print('Hi', end='')\n"
        "    time.sleep(0.3)\n"
        "    print('!')\n"
        "    time.sleep(0.3)\n"
    )
    assert "Drawing a long report, 1 s so far" in sent
    assert screen(sent) == ["Hi!", ""]


def test_a_quick_command_shows_no_progress(folder):
    assert not re.search(r"\r(?!\n)", on_terminal("output.QUIET_S = 60\ncli.run(['read', '.'])"))


def test_a_question_is_not_written_over(capsys, monkeypatch):
    monkeypatch.setattr(output, "QUIET_S", 0)
    with output.progress(3) as show:
        with output.asking():
            show(1)
        show(2)
    shown = capsys.readouterr().err
    assert "1/3" not in shown
    assert "2/3" in shown


def test_short_stages_add_up_to_a_long_wait(capsys, monkeypatch):
    now_s = time.monotonic()
    monkeypatch.setattr(time, "monotonic", lambda: now_s)
    with output.working("Working"):
        for _ in range(4):
            for _ in output.counted("ab"):
                now_s += output.QUIET_S
    assert capsys.readouterr().err


@pytest.mark.parametrize(
    ("command", "shown"),
    [
        ("read .", "2/3 files read"),
        ("trend .", "2/3 files read"),
        ("import . --db a.db", "2/3 files read"),
        ("compare . --method auto", "2/3 curves compared"),
        ("bandgap .", "Fitting 3 curves"),
    ],
)
def test_a_log_gets_lines_and_json_stays_whole(folder, capsys, monkeypatch, command, shown):
    monkeypatch.setattr(output, "QUIET_S", 0)
    cli.run([*command.split(), "--json"])
    printed = capsys.readouterr()
    assert json.loads(printed.out)
    assert shown in printed.err
    assert "\r" not in printed.err


def test_the_default_fit_reports_before_its_end():
    curves = [ivstation.Curve(VOLTAGE_V[:n], CURRENT_A[:n]) for n in (10, 30)]
    counts = []
    ivstation.fit_many(curves, progress=counts.append)
    assert (counts[0], counts[-1]) == (1, 2)


def test_progress_names_no_circuit_unless_one_is_asked_for(folder, capsys, monkeypatch):
    monkeypatch.setattr(output, "QUIET_S", 0)
    cli.run(["bandgap", "."])
    shown = capsys.readouterr().err
    assert "Fitting 3 curves" in shown and "with one circuit" not in shown


def test_a_job_without_curves_counts_none(capsys):
    job = {"kind": "autotune", "done": 0, "count": 0}
    with view.progress() as show:
        show({"state": "tuning", "temperature_K": 333.15, "job": job})
    assert capsys.readouterr().err.strip() == "tuning at 60.00 °C"
