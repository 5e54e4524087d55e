"""Circuits in the API and on the pages. No service runs, so each test decides what is stored."""

import json
from contextlib import closing
from dataclasses import replace
from types import SimpleNamespace
from urllib.error import HTTPError
from urllib.request import urlopen

import pytest
from playwright.sync_api import expect

from ivstation.analysis.circuits import TERMS
from ivstation.archive import Archive, Recipe, Selection
from ivstation.archive.reanalysis.analyses import fail_curve
from ivstation.archive.reanalysis.run import reanalyse
from ivstation.archive.results import SEARCH, StoredFit
from ivstation.formats.export.tables import curves_as_csv
from ivstation.web import WebServer, uploads
from tests.support.archived_circuits import N2, two_diode_message
from tests.support.archived_curves import add

ID = two_diode_message(1)["id"]
WAIT = {"timeout": 60_000}


@pytest.fixture
def archive(tmp_path):
    with Archive(tmp_path / "lab.db") as archive:
        add(archive, [two_diode_message(1)])
        yield archive


@pytest.fixture
def web(archive):
    no_stations = SimpleNamespace(stations=list, archive_problem=None)
    with WebServer(no_stations, archive.path, port=0) as web:
        yield web


@pytest.fixture
def page(browser):
    with closing(browser.new_page()) as page:
        errors = []
        page.on("pageerror", lambda error: errors.append(error))
        yield page
        assert not errors


def ask(web, path, body=None):
    try:
        with urlopen(f"{web.url}/api/v1/{path}", body) as answer:
            return json.load(answer)
    except HTTPError as error:
        with error:
            return error.code


def store(archive, circuit="single-diode"):
    reanalyse(archive, Selection(), Recipe(), circuit=circuit)


def test_a_stored_circuit_stands_beside_the_released_keys(archive, web):
    assert ask(web, f"curves/{ID}")["circuit_pending"]  # before the host's own fit, too
    store(archive)
    before = ask(web, f"curves/{ID}")
    assert before["circuit_pending"] and before["circuit_view"] is None

    store(archive, "second-diode")
    after = ask(web, f"curves/{ID}")
    assert all(after[key] == before[key] for key in ("fit", "fitted_A", "flags"))
    richer = after["circuit_view"]
    assert richer["fit"]["terms"]["n2"] == pytest.approx(N2, rel=0.01)
    assert richer["fitted_A"] == pytest.approx(after["current_A"], rel=0.005)
    assert ask(web, f"curves/{ID}?analysis=0")["fitted_A"] == richer["fitted_A"]
    assert ask(web, f"curves/{ID}?circuit=power-shunt")["circuit_view"] is None
    (row,) = ask(web, "curves?circuit=second-diode")["curves"]
    assert (row["fit"]["circuit"], row["circuit_fit"]["circuit"]) == (
        "single-diode",
        "second-diode",
    )
    assert ask(web, "curves?circuit=nonsense") == ask(web, f"curves/{ID}?circuit=nonsense") == 400


@pytest.mark.slow
def test_a_search_is_not_told_to_search_and_its_alternatives_are_listed(archive, web, page):
    store(archive, "second-diode")
    result = archive.circuit_fit(ID)["result"] | {
        "flags": ["model_mismatch"],
        "circuit_chosen": True,
        "alternatives": [{"circuit": "power-shunt", "rmse_A": 2e-6}],
    }
    archive.add_fits(SEARCH, [StoredFit(1, "[]", json.dumps(result))])
    view = ask(web, f"curves/{ID}")
    assert "--circuit best" in view["fit"]["flag_text"]["model_mismatch"]
    assert "--circuit best" not in view["circuit_view"]["fit"]["flag_text"]["model_mismatch"]
    page.goto(f"{web.url}/#/curve?id={ID}")
    expect(page.get_by_role("row", name="power-shunt")).to_contain_text("2 µA", **WAIT)


def test_an_upload_takes_a_circuit(archive, web, monkeypatch):
    file = curves_as_csv(archive.curves())
    (plain,) = ask(web, "analyze?name=d.csv", file)["curves"]
    (richer,) = ask(web, "analyze?name=d.csv&circuit=second-diode", file)["curves"]
    assert richer["fit"]["circuit"] == "second-diode" and richer["single_diode_view"] == plain
    assert ask(web, "analyze?name=d.csv&circuit=nonsense", file) == 400
    assert ask(web, "analyze?name=d.csv&circuit=best&method=cataldo", file) == 400
    monkeypatch.setattr(uploads, "MAX_CIRCUIT_POINTS", 79)
    assert ask(web, "analyze?name=d.csv&circuit=best", file) == 413


@pytest.mark.slow
def test_the_page_waits_for_the_search_and_then_shows_both_fits(archive, web, page):
    store(archive)
    page.goto(f"{web.url}/#/curve?id={ID}")
    pending = page.get_by_text("looking for a circuit")
    expect(pending).to_be_visible(**WAIT)
    store(archive, "best")
    expect(page.get_by_role("heading", name="Circuit: second-diode")).to_be_visible(**WAIT)
    expect(pending).to_have_count(0)
    expect(page.get_by_text("does not prove a mechanism")).to_be_visible()
    expect(page.locator(".legend")).to_have_count(3, **WAIT)
    both, shares, ideality = page.locator(".legend").all_text_contents()
    assert "One diode" in both and "second-diode" in both
    assert "second-diode" in shares and "Measured" in ideality

    page.get_by_label("Fit shown").select_option(index=1)  # the only one when the page was loaded
    expect(page.get_by_role("heading", name="Fit", exact=True)).to_be_visible(**WAIT)


@pytest.mark.slow
def test_a_new_term_and_a_failed_search_need_no_script(archive, web, page, monkeypatch):
    class Toy(type(TERMS["second-diode"])):
        name, meaning = "toy", "a <b>made-up</b> path"
        parameters = tuple(
            replace(each, key=f"toy_{each.key}", symbol=f"Toy{k}")
            for k, each in enumerate(TERMS["second-diode"].parameters)
        )

    monkeypatch.setitem(TERMS, "toy", Toy())
    store(archive, "toy")
    page.goto(f"{web.url}/#/curve?id={ID}")
    expect(page.get_by_role("row", name="Toy0")).to_contain_text("nA", **WAIT)
    expect(page.get_by_text("a <b>made-up</b> path")).to_be_visible()

    archive.add_fits(SEARCH, fail_curve(archive, 1, "it hung", SEARCH).fits)
    page.reload()
    expect(page.get_by_text("No fit by a circuit: it hung")).to_be_visible(**WAIT)
    expect(page.get_by_role("heading", name="Fit", exact=True)).to_be_visible()


@pytest.mark.slow
def test_the_analyse_page_takes_a_circuit(archive, web, page):
    page.goto(f"{web.url}/#/analyze")
    page.get_by_label("Circuit").select_option("second-diode")
    file = {"name": "d.csv", "mimeType": "text/csv", "buffer": curves_as_csv(archive.curves())}
    page.get_by_label("Choose files").set_input_files(file)
    expect(page.get_by_role("heading", name="Circuit: second-diode")).to_be_visible(**WAIT)
    expect(page.get_by_role("heading", name="Fit by one diode")).to_be_visible()
