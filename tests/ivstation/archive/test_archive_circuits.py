"""Fits of circuits in the archive, and the service's search for them."""

import json
import os
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from ivstation.archive import Archive, Recipe, Selection, schema
from ivstation.archive.reanalysis.run import reanalyse
from ivstation.archive.results import SEARCH, StoredFit
from ivstation.cli import run
from ivstation.service import Service, analyst
from tests.support.archived_circuits import I_S2_A, N2, two_diode_message
from tests.support.archived_curves import add, diode_message
from tests.support.tools import wait_for

MESSAGES = [two_diode_message(1), diode_message(2), two_diode_message(3)]
FIRST, CLEAN, LAST = (message["id"] for message in MESSAGES)


@pytest.fixture
def archive(tmp_path):
    with Archive(tmp_path / "lab.db") as archive:
        add(archive, MESSAGES)
        reanalyse(archive, Selection(), Recipe())
        yield archive


def due(archive):
    return [each for each in (FIRST, CLEAN, LAST) if archive.awaits_search(each)]


def test_a_circuit_is_stored_beside_the_hosts_fit(archive, capsys):
    before, db = archive.search()[0], ["--db", str(archive.path)]
    assert run(["reanalyze", *db, "--curve", FIRST, "--circuit", "Second-Diode"]) == 0
    assert archive.search()[0] == before
    assert [each["standard"] for each in archive.analyses(FIRST)] == [False, True]
    capsys.readouterr()

    assert run(["list", *db, "--circuit", "second-diode", "--json"]) == 0
    first, clean, _ = json.loads(capsys.readouterr().out)["curves"]
    assert first["fit"]["circuit"] == "single-diode" and "model_mismatch" in first["flags"]
    assert first["circuit_fit"]["terms"] == pytest.approx({"i_s2_A": I_S2_A, "n2": N2}, rel=0.03)
    assert clean["circuit_fit"] is None
    assert run(["list", *db, "--circuit", "second-diode"]) == 0
    out, err = capsys.readouterr()
    assert "n2 = " in out.splitlines()[1] and "2 curve(s) have no such fit" in err


def test_an_export_from_the_archive_gives_the_stored_circuit(archive, tmp_path):
    reanalyse(archive, Selection(ids=(FIRST,)), Recipe(), circuit="second-diode")
    out, source = tmp_path / "fit.json", ["--db", str(archive.path), "--curve", FIRST]
    wanted = ["--what", "results", "--circuit", "second-diode", "-o", str(out)]
    assert run(["export", *source, *wanted]) == 0
    (exported,) = json.loads(out.read_text())["results"]
    assert exported["terms"] == pytest.approx(archive.circuit_fit(FIRST)["result"]["terms"])


def test_a_circuit_has_one_spelling_and_one_diode_is_the_default(archive):
    only = Selection(ids=(FIRST,))
    reanalyse(archive, only, Recipe(settings={"circuit": "power-shunt + second-diode"}))
    reanalyse(archive, only, Recipe(), circuit="single-diode")
    default, richer, _ = archive.analyses(FIRST)
    assert default["standard"] and default["settings"] == {}
    assert archive.circuit_fit(FIRST, "second-diode+power-shunt") == richer
    assert archive.circuit_fit(FIRST) == richer
    assert archive.circuit_fit(FIRST, "single-diode") == default


@pytest.mark.parametrize("command", ["reanalyze", "list"])
def test_an_unknown_circuit_is_refused(archive, capsys, command):
    assert run([command, "--db", str(archive.path), "--circuit", "third-diode"]) == 2
    assert "second-diode" in capsys.readouterr().err
    assert len(archive.analyses(FIRST)) == 1


def test_progress_moves_within_a_few_curves(archive):
    add(archive, map(two_diode_message, range(4, 7)))
    seen = []
    reanalyse(
        archive, Selection(), Recipe(), circuit="second-diode", show=lambda t: seen.append(t.fitted)
    )
    assert seen == [0, 4, 6]


def test_a_search_is_due_once_and_newest_first(archive):
    assert due(archive) == [FIRST, LAST] and archive.next_search() == 3
    archive.add_fits(SEARCH, [StoredFit(3, "[]", "{}")])
    reanalyse(archive, Selection(), Recipe())
    assert due(archive) == [FIRST] and archive.next_search() == 1
    archive.add_fits(Recipe(), [StoredFit(1, "[]", "{}")])  # now one diode describes it
    assert archive.next_search() is None


def test_an_upgrade_queues_what_an_older_version_flagged(tmp_path, monkeypatch):
    path = tmp_path / "old.db"
    with monkeypatch.context() as patch:
        patch.setattr(schema, "MIGRATIONS", schema.MIGRATIONS[:5])
        with Archive(path) as old:
            add(old, MESSAGES)
    with closing(sqlite3.connect(path)) as sql, sql:
        sql.execute("""UPDATE curves SET fit_flags = '["model_mismatch"]' WHERE number = 1""")
    with Archive(path, readonly=True) as reader:
        assert due(reader) == [] and reader.next_search() is None
    with Archive(path) as upgraded:
        assert due(upgraded) == [FIRST]


@pytest.mark.slow
def test_the_service_searches_its_backlog_and_new_curves(archive):
    new = two_diode_message(4)
    with Service(archive.path, mqtt_port=0):
        add(archive, [new])
        wait_for(lambda: not archive.unfitted() and archive.next_search() is None, "searches", 300)
    for curve_id in (FIRST, LAST, new["id"]):
        searched, default = archive.analyses(curve_id)
        assert default["standard"] and searched["settings"] == {"circuit": "best"}
        assert searched["result"]["circuit"] == "second-diode"
    assert archive.circuit_fit(CLEAN) is None


def stand_in(monkeypatch, code):
    """Have each worker run this code. The list that is returned collects the processes."""
    started = []

    def start(_):
        pipes = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
        started.append(subprocess.Popen([sys.executable, "-IS", "-c", code], text=True, **pipes))
        return started[-1]

    monkeypatch.setattr(analyst, "_start_worker", start)
    return started


@pytest.mark.slow
def test_a_search_that_crashes_is_given_up_for_good(archive, monkeypatch):
    finder, start_real = analyst.CircuitFinder(archive.path), analyst._start_worker
    stand_in(monkeypatch, "print('ready', flush=True); input()")
    for _ in range(analyst.TRIES):
        with pytest.raises(ChildProcessError):
            finder._step()
    monkeypatch.setattr(analyst, "_start_worker", start_real)
    with finder:
        wait_for(lambda: archive.next_search() is None, "searches", 300)
    assert archive.circuit_fit(LAST)["result"]["error"] == analyst.SEARCH_GIVEN_UP
    assert archive.circuit_fit(FIRST)["result"]["ok"]
    assert all(row["fit"]["ok"] and "fit_failed" not in row["flags"] for row in archive.search()[0])


def test_a_hung_search_has_the_lowest_priority_and_does_not_delay_the_end(archive, monkeypatch):
    started = stand_in(monkeypatch, "import time; print('ready', flush=True); time.sleep(600)")
    with analyst.CircuitFinder(archive.path) as finder:
        wait_for(lambda: finder._worker_ready, "the worker", 120)
        if hasattr(os, "getpriority"):
            assert os.getpriority(os.PRIO_PROCESS, started[0].pid) == 19
        add(archive, [diode_message(4)])  # it holds no lock
    assert started[0].poll() is not None and due(archive) == [FIRST, LAST]
