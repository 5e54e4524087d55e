"""Correcting an archive: what an edit changes, what it leaves, and the analyses that follow."""

import json
import pickle
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import httpx
import pytest

import ivstation
from ivstation import cli
from ivstation.archive import Archive, Recipe, Selection, SeriesEnd, editing
from ivstation.archive.importing import Labels, import_bytes
from ivstation.archive.imports import Original
from ivstation.archive.reanalysis import analyses
from ivstation.archive.results import SEARCH, FitOfRevision, StoredFit
from ivstation.errors import UsageError
from ivstation.formats.files.loading import AUTOMATIC
from ivstation.service import Service
from ivstation.stations.access import Credentials
from ivstation.web import WebServer
from tests.ivstation.archive.test_import import write
from tests.release.test_stored_data import TOKEN
from tests.support.archived_circuits import two_diode_message
from tests.support.archived_curves import add, diode_message
from tests.support.cells import cell
from tests.support.curve_messages import BOOT, curve_message
from tests.support.tools import wait_for

RELEASED = Path(__file__).parents[2] / "release" / "0.1.0"
KELVINS = (290, 310, 330, 350)
A, B, C, D = IDS = [f"{BOOT}-{number}" for number in range(4)]


def of_job(number, job="job1", count=4, **changes):
    job = {"id": job, "kind": "series", "index": number % 4, "count": count}
    return diode_message(number, KELVINS[number % 4], job=job, **changes)


@pytest.fixture(autouse=True)
def no_comparison(monkeypatch):
    """Running every method is most of a series' cost, and nothing here depends on it."""
    monkeypatch.setattr(analyses, "compare", lambda curve: [])


@pytest.fixture
def db(tmp_path):
    return tmp_path / "lab.db"


@pytest.fixture
def archive(db):
    with Archive(db) as archive:
        add(archive, map(of_job, range(4)))
        archive.add_fits(Recipe(), analyses.fit_batch(archive, [1, 2, 3, 4], Recipe()).fits)
        yield archive


@pytest.fixture
def run(capsys, db):
    def run(*args, status=0):
        assert cli.run([*map(str, args), "--db", str(db), "--json"]) == status
        return json.loads(capsys.readouterr().out)

    return run


def sql(db, statement):
    with closing(sqlite3.connect(db)) as connection, connection:
        return connection.execute(statement).fetchall()


def ids(archive, **filters):
    return sorted(row["id"] for row in archive.search(**filters)[0])


def due(archive):
    return archive.series_due([], 0)


def test_every_field_is_edited_and_undone_over_unchanged_raw_data(run, db, archive):
    raw, (first,) = sql(db, "SELECT * FROM raw"), archive.curves([A])
    new = ["--set-sample= Étched 7 ", "--set-notes=100% sure", "--set-series=other", "--exclude"]
    new += ["--set-temperature=300K", "--set-area=0.5", "--set-cells=2", "--set-irradiance=800"]
    done = run("edit", "--curve", A, *new, "--set-time=2024-05-17T12:30:00Z")
    assert (done["edit"], done["changed"]) == (1, [A])
    (curve,) = archive.curves([A])
    assert (curve.sample, curve.time_s, curve.temperature_K) == ("Étched 7", 1715949000, 300)
    assert (curve.area_cm2, curve.cells_in_series, curve.irradiance_W_m2) == (0.5, 2, 800)
    assert (curve.meta["notes"], curve.meta["time_source"]) == ("100% sure", "edited")
    assert ids(archive, text="étched 100% other", excluded=True) == [A]

    assert run("edit", "--curve", A, "--undo")["undoes"] == 1
    (back,) = archive.curves([A])
    assert back.to_dict() == first.to_dict() and back.meta == first.meta | {"revision": 2}
    assert sql(db, "SELECT * FROM raw") == raw and not ids(archive, text="étched")
    made, undone = run("edit", "--history")["edits"]
    assert made["undone"] and (undone["before"], undone["after"]) == (made["after"], made["before"])
    run("edit", "--curve", A, "--undo", status=1)
    for statement in ("DELETE FROM changes", "UPDATE edits SET time_s = 0"):
        with pytest.raises(sqlite3.IntegrityError, match="never changes"):
            sql(db, statement)


def test_fits_follow_the_conditions_and_name_their_revision(db, archive):
    before = archive.circuit_fit(A, "single-diode")["result"]["params"]["n"]
    ivstation.edit(db, A, notes="no cause for a new fit")
    assert len(archive.analyses(A)) == 1
    ivstation.edit(db, A, temperature_K=2 * KELVINS[0])
    new, old = archive.analyses(A)
    assert [(x["revision"], x["outdated"], x["standard"]) for x in (new, old)] == [
        (2, False, True),
        (0, True, False),
    ]
    assert new["result"]["params"]["n"] == pytest.approx(before / 2)  # only n T is measured


def test_both_series_follow_a_move_and_its_undo(run, archive):
    add(archive, [of_job(n, "job2", 3, station="another") for n in (4, 5, 6)])
    moved = run("edit", "--curve", D, "--set-series", "job2")["series"]
    for name, count in (("job1", 3), ("job2", 4)):
        expected = ivstation.band_gap(archive.curves(series=name), xti=0).e_g_eV
        assert moved[name]["e_g_eV"] == pytest.approx(expected)
        assert len(archive.series_analysis(name)["curve_ids"]) == count
    assert archive.series_analysis("job2")["revisions"][D] == 1
    assert "mixed_series" in moved["job2"]["flags"]
    run("edit", "--series", "job1", "--undo")  # by the series that it left
    assert archive.series_analysis("job1")["curve_ids"] == IDS and due(archive) == []


def test_single_sweeps_become_a_series_under_the_id_of_one(db):
    with Archive(db) as archive:
        add(archive, [diode_message(n, KELVINS[n], job={"id": f"sweep{n}"}) for n in range(3)])
    assert ivstation.edit(db, [B, C], series="sweep0").series["sweep0"]["ok"]


def test_a_renamed_series_takes_the_place_of_the_old(db, archive):
    ivstation.edit(db, Selection(series="job1"), series="named", sample="D7")
    (series,) = archive.series_list()
    assert (series["id"], series["sample"], series["expected"]) == ("named", "D7", 4)
    assert series["band_gap"]["ok"] and archive.series_analysis("job1") is None


def test_an_excluded_curve_leaves_everything_until_it_is_restored(run, archive):
    run("edit", "--curve", B, "--exclude")
    archive.end_series(SeriesEnd("job1", 4))  # the station goes on reporting its four curves
    (series,) = archive.series_list()
    assert (series["curves"], series["expected"], series["complete"]) == (3, 3, True)
    assert archive.series_analysis("job1")["curve_ids"] == [A, C, D]
    assert len(run("fit", "--sample", "1N4148")["results"]) == 3 == archive.search(limit=1)[1]
    assert archive.samples() == [{"name": "1N4148", "curves": 3}]
    assert [curve["id"] for curve in run("list", "--excluded")["curves"]] == [B]
    assert "excluded" in archive.curves([B])[0].warnings[0]
    run("edit", "--series", "job1", "--exclude")
    assert "--include" in run("bandgap", "--series", "job1", status=1)["error"]
    assert run("edit", "--series", "job1", "--include")["changed"] == IDS


def test_a_series_that_is_still_running_ends_as_planned(db):
    with Archive(db) as archive:
        add(archive, [of_job(0), of_job(1)])
        ivstation.edit(db, A, excluded=True)
        add(archive, [of_job(2)])
        assert due(archive) == []
        add(archive, [of_job(3)])
        assert due(archive) == ["job1"]


def test_a_redelivery_does_not_undo_an_edit(db, archive):
    ivstation.edit(db, A, sample="D7", excluded=True, analyse=False)
    add(archive, [of_job(0)])
    assert ids(archive, sample="D7", excluded=True) == [A]
    assert archive.series_list()[0]["curves"] == 3


@pytest.mark.parametrize(
    ("call", "status"),
    [
        (["--curve", A, "--curve", "missing", "--exclude"], 1),
        (["--sample", "nothing", "--exclude"], 1),
        (["--exclude"], 2),
        (["--curve", A], 2),
        (["--curve", A, "--exclude", "--include"], 2),
        (["--curve", A, "--exclude", "--undo"], 2),
        *(
            (["--curve", A, "--exclude", bad], 2)
            for bad in (
                *("--set-area=0", "--set-area=nan", "--set-area=1cm", "--set-irradiance=-1"),
                *("--set-cells=0", "--set-temperature=-300", "--set-time=noon", "--set-series=a/b"),
            )
        ),
    ],
)
def test_a_bad_edit_changes_nothing(run, db, call, status):
    with Archive(db) as archive:
        add(archive, [curve_message()])
    assert not run("edit", *call, status=status)["ok"]
    assert sql(db, "SELECT revision FROM curves") == [(0,)] and editing.history(db) == []


def test_undo_goes_back_one_edit_at_a_time_and_all_or_none(db, archive):
    ivstation.edit(db, [A, B], notes="first")
    ivstation.edit(db, B, notes="second")
    assert ivstation.edit(db, B, notes="second").edit is None
    with pytest.raises(UsageError, match="undo that one first"):
        editing.undo(db, [A, B], number=1)
    assert ids(archive, text="first") == [A]
    assert [editing.undo(db, Selection(sample="1N4148")).changed for _ in "12"] == [[B], [A, B]]
    assert [row["edited"] for row in archive.summaries()] == [[]] * 4


def test_a_sample_is_found_in_any_spelling_but_an_exact_one_is_edited_alone(db, archive):
    ivstation.edit(db, A, sample="Zelle É", analyse=False)
    ivstation.edit(db, B, sample="zelle é", analyse=False)
    assert ids(archive, sample="zelle é") == ids(archive, sample=" ZELLE é ") == [A, B]
    assert len(archive.curves(sample="ZELLE É ")) == 2
    assert ivstation.edit(db, Selection(sample="zelle é"), notes="typo").changed == [B]


def test_a_typed_irradiance_changes_the_flag_and_the_budget(db):
    lit = {"settings": {"reference_cell_V": 0.1}, "job": None}
    measured = {"irradiance_W_m2": 900, "irradiance_before_W_m2": 900, "flags": []}
    with Archive(db) as archive:
        add(archive, [curve_message(0, **lit, flags=["no_irradiance"])])
        add(archive, [curve_message(1, **lit, **measured)])
        assert archive.curves([B])[0].accuracy.irradiance
        ivstation.edit(db, [A, B], irradiance_W_m2=1000)
        assert ids(archive, flag="irradiance_typed") == [A, B]
        assert archive.curves([B])[0].accuracy.irradiance is None
        editing.undo(db, [A, B])
        assert ids(archive, flag="no_irradiance") == [A]


@pytest.mark.parametrize(("heading", "first_A"), [("J (mA/cm2)", -0.004), ("I (mA)", -0.02)])
def test_a_new_area_keeps_what_the_file_states(db, heading, first_A):
    data = f"V (V),{heading}\n0,-20\n0.1,-20\n0.3,-19\n0.5,-10\n0.6,5\n0.65,30\n".encode()
    added = import_bytes(
        db, Original("C:\\a\\cell.csv", data), {"area_cm2": 0.1}, AUTOMATIC, Labels()
    )
    ivstation.edit(db, added.ids, area_cm2=0.2, analyse=False)
    with Archive(db) as archive:
        (curve,) = archive.curves()
    assert (curve.short_name, curve.area_cm2) == ("cell.csv", 0.2)
    assert curve.current_A[0] == pytest.approx(first_A)


def test_an_import_keeps_its_names_and_time_and_a_repeat_keeps_its_edits(run, db, tmp_path):
    points = ([0.1, 0.2, 0.3], [1e-8, 1e-6, 1e-4])
    scans = [ivstation.Curve(*points, name=n, meta={"time_s": 1e9}) for n in ("up", "down")]
    ivstation.export.save_curves(scans, tmp_path / "Pixel (3).json")
    run("import", tmp_path / "Pixel (3).json", "--sample", "typo")
    (row,) = run("list", "--text", "(3).JSON down")["curves"]
    assert (row["file"], row["scan"]) == ("Pixel (3).json", "down")
    assert (row["time_s"], row["time_source"]) == (1e9, "file")
    run("edit", "--sample", "typo", "--set-sample", "right")
    shutil.copy(tmp_path / "Pixel (3).json", tmp_path / "copy.json")
    assert run("import", tmp_path / "copy.json", "--sample", "typo")["added"] == 0
    assert run("list", "--sample", "right", "--text", "(3).json")["total"] == 2


def test_an_import_keeps_an_elapsed_time(run, db, tmp_path, capsys):
    path = tmp_path / "aged.csv"
    path.write_text("# Elapsed time (h): 5.5\nV (V),I (A)\n0.1,1e-8\n0.2,1e-6\n0.3,1e-4\n")
    run("import", path)
    with Archive(db) as archive:
        assert archive.curves()[0].elapsed_s == 5.5 * 3600
    assert cli.run(["list", "--db", str(db)]) == 0 and "after 5.5 h" in capsys.readouterr().out


def import_series(run, folder):
    paths = [write(folder / f"{kelvin}.csv", kelvin) for kelvin in KELVINS]
    return paths, [file["ids"][0] for file in run("import", *paths, "--series", "s")["files"]]


def test_a_replaced_curve_is_analysed_with_its_series_without_a_service(run, db, tmp_path):
    paths, imported = import_series(run, tmp_path)
    again = run("import", paths[0], "--series=s", "--temperature=292K", "--replace")
    (new,) = again["files"][0]["ids"]
    with Archive(db) as archive:
        assert set(archive.series_analysis("s")["curve_ids"]) == {new, *imported[1:]}
        assert archive.band_gap_headline("s")["ok"] and archive.circuit_fit(new, "single-diode")


def with_header(path, kelvin):
    text = write(path, kelvin).read_text("utf-8-sig")
    path.write_text(f"# Sample: D1 at {kelvin}\n{text}")
    return path


def test_samples_that_only_headers_name_flag_a_band_gap_and_typed_ones_refuse_it(run, db, tmp_path):
    paths = [with_header(tmp_path / f"{kelvin}.csv", kelvin) for kelvin in KELVINS]
    imported = [file["ids"][0] for file in run("import", *paths, "--series", "s")["files"]]
    with Archive(db) as archive:
        gap = analyses.analyse_series(archive, "s")["band_gap"]
    assert gap["e_g_eV"] == pytest.approx(1.12, abs=0.002) and "several_samples" in gap["flags"]
    assert "several_samples" not in ivstation.edit(db, imported, sample="D1").series["s"]["flags"]
    assert not ivstation.edit(db, imported[0], sample="D2").series["s"]["ok"]


def test_a_repeat_adds_nothing_to_an_import_that_dropped_the_header(run, db, tmp_path):
    path = with_header(tmp_path / "a.csv", 300)
    (curve,) = ivstation.read(path)
    with Archive(db) as archive:  # as version 0.1.0 stored it
        archive.add_import(Original("old.csv", path.read_bytes()), [curve.replace(meta={})], {})
    assert run("import", path)["added"] == run("import", path, "--add")["added"] == 0


def test_a_trend_follows_an_edited_time_and_not_the_elapsed_time(run, db, tmp_path):
    for hour, stated in enumerate((0, 1, 2, 9)):
        curve = cell("", i_l_A=0.017 * (1 - 0.01 * hour))
        rows = "".join(f"{v},{i}\n" for v, i in zip(curve.voltage_V, curve.current_A))
        head = f"# Date: 2024-05-17 0{stated}:00\n# Elapsed: {stated} h\nV (V),I (A)\n"
        (tmp_path / "a.csv").write_text(head + rows)
        last = run("import", tmp_path / "a.csv")["files"][0]["ids"]
    ivstation.edit(db, last, time_s=editing.parse_time_s("2024-05-17 03:00"))
    (series,) = run("trend")["series"]
    assert series["losses"]["i_sc_A"]["loss_percent_per_h"] == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize("change", ["replace", "temperature", "exclude", "join"])
def test_a_band_gap_that_a_change_overtakes_never_becomes_current(
    run, db, tmp_path, monkeypatch, change
):
    paths, imported = import_series(run, tmp_path)
    outsider = run("import", write(tmp_path / "x.csv", 370))["files"][0]["ids"]
    first, warmer = Original(paths[0].name, paths[0].read_bytes()), {"temperature_K": 292}
    changes = {
        "replace": lambda: import_bytes(
            db, first, warmer, AUTOMATIC, Labels(series="s"), "replace"
        ),
        "temperature": lambda: ivstation.edit(db, imported[0], temperature_K=292, analyse=False),
        "exclude": lambda: ivstation.edit(db, imported[0], excluded=True, analyse=False),
        "join": lambda: ivstation.edit(db, outsider, series="s", analyse=False),
    }

    def overtake(curve):  # after the band gap is found, and before it is stored
        changes[change]()
        return []

    with Archive(db) as archive:
        with monkeypatch.context() as patch:
            patch.setattr(analyses, "compare", overtake)
            stale = analyses.analyse_series(archive, "s")
        assert stale["band_gap"]["e_g_eV"] == pytest.approx(1.12, abs=0.002)
        assert archive.series_analysis("s") is None and due(archive) == ["s"]
        analyses.analyse_series(archive, "s")
        standing = [row["id"] for row in archive.summaries(series="s")]
        assert archive.series_analysis("s")["curve_ids"] == standing and due(archive) == []


def test_a_fit_or_search_that_an_edit_overtakes_never_becomes_current(db, archive):
    late = analyses.fit_batch(archive, [1], Recipe()).fits
    late = pickle.loads(pickle.dumps(late))  # as from a worker of `reanalyze`
    assert [number for number, _flags, _result in late] == [1]
    ivstation.edit(db, A, cells_in_series=2, analyse=False)
    archive.add_fits(Recipe(), late)
    assert archive.unfitted() == [1] and archive.search()[0][-1]["fit"] is None
    archive.add_fits(Recipe(), [FitOfRevision.of(1, '["model_mismatch"]', "{}", 1)])
    archive.add_fits(SEARCH, late)
    assert archive.circuit_fit(A) is None and archive.awaits_search(A)


def test_a_stored_circuit_is_found_again_without_a_service(db):
    message = two_diode_message(1)
    with Archive(db) as archive:
        add(archive, [message])
        archive.add_fits(SEARCH, [StoredFit(1, "[]", "{}")])
        ivstation.edit(db, message["id"], temperature_K=305)
        found = archive.circuit_fit(message["id"], "best")
    assert (found["revision"], found["result"]["circuit"]) == (1, "second-diode")


@pytest.mark.slow
def test_the_service_follows_an_edit(db, archive):
    with Service(db, mqtt_port=0):
        ivstation.edit(db, A, temperature_K=295, analyse=False)
        wait_for(lambda: archive.series_analysis("job1") and not archive.unfitted(), "analyses")
    assert archive.series_analysis("job1")["revisions"] == {A: 1, B: 0, C: 0, D: 0}
    assert archive.circuit_fit(A, "single-diode")["result"]["temperature_K"] == 295


def test_the_released_archive_is_upgraded_by_its_first_edit(run, db):
    shutil.copy(RELEASED / "archive.db", db)
    assert editing.history(db) == [] and run("list", "--sample", "d1 ")["total"] == 3
    assert run("list", "--text", "d2.csv")["total"] == 1
    assert db.read_bytes() == (RELEASED / "archive.db").read_bytes()
    (gap,) = run("edit", "--sample", "D1", "--set-sample", "D9")["series"].values()
    assert gap["e_g_eV"] == pytest.approx(1.12, abs=0.01)
    assert run("list", "--text", "d2.csv")["total"] == 1


def test_an_upgrade_voids_a_band_gap_that_counts_a_replaced_curve(db):
    shutil.copy(RELEASED / "archive.db", db)
    ((series,),) = sql(db, "SELECT id FROM series WHERE analysis IS NOT NULL")
    sql(db, "UPDATE series SET station = NULL")
    sql(db, "UPDATE curves SET replaced = 1 WHERE number = 1")
    with Archive(db) as archive:
        assert archive.series_analysis(series) is None and due(archive) == [series]


def test_the_routes_edit_behind_the_guard(db, archive, tmp_path):
    path = Path(shutil.copy(RELEASED / "credentials.json", tmp_path))
    path.chmod(0o600)
    lab = SimpleNamespace(stations=list, archive_problem=None)
    body = {"curves": [A, B], "set": {"sample": "<b>D7</b>", "temperature_K": 300}}
    with (
        WebServer(lab, db, port=0, credentials=Credentials.load(path)) as web,
        httpx.Client(base_url=f"{web.url}/api/v1", trust_env=False, timeout=30) as client,
    ):
        for route in ("/edits", "/edits/undo"):
            assert client.post(route, json=body).status_code == 401
        client.headers["Authorization"] = f"Bearer {TOKEN}"
        elsewhere = {"Sec-Fetch-Site": "cross-site"}
        assert client.post("/edits", json=body, headers=elsewhere).status_code == 403
        for bad in (
            {"set": {"excluded": True}},
            body | {"curves": A},
            body | {"set": {"points": 3}},
            body | {"set": {"area_cm2": "1"}},
            body | {"set": {"excluded": None}},
        ):
            assert client.post("/edits", json=bad).status_code == 400
        assert client.post("/edits", json=body | {"curves": [A, "x"]}).status_code == 404
        assert client.get("/edits").json() == {"edits": []}

        assert client.post("/edits", json=body).json()["changed"] == [A, B]
        assert client.get("/samples").json()["samples"][1] == {"name": "<b>D7</b>", "curves": 2}
        assert archive.unfitted() == [1, 2] and due(archive) == ["job1"]
        assert client.post("/edits/undo", json={"edit": 1}).json()["changed"] == [A, B]
        assert [x["undoes"] for x in client.get(f"/edits?curve={A}").json()["edits"]] == [1, None]
