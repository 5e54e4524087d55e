"""The archive's pages in Chromium: lists, overlays, series, corrections and long curves."""

from contextlib import closing
from datetime import UTC, datetime
from types import SimpleNamespace

import numpy as np
import pvlib
import pytest
from playwright.sync_api import expect
from scipy.constants import e, k

import ivstation
from ivstation import Curve
from ivstation.archive import Archive, editing
from ivstation.cli import run
from ivstation.formats.export import save_curves
from ivstation.service import Service
from ivstation.web import WebServer
from ivstation.web.views import fit_view
from tests.support.dense_curves import dense_diode
from tests.support.schottky_series import MEAN_EV, SIGMA_V, contact_series
from tests.support.tools import wait_for

PHONE = {"width": 390, "height": 800}
CELL = (0.5, 1e-9, 0.05, 200, 0.03)
E_G_EV = 1.12

expect.set_options(timeout=60_000)

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("dashboard-archive")]


def lit_cell(seed, voltage_sign=1, current_sign=1):
    volts = np.linspace(0, 0.605, 50)
    amps = pvlib.pvsystem.i_from_v(volts, *CELL) + np.random.default_rng(seed).normal(0, 1e-4, 50)
    return Curve(voltage_sign * volts, -current_sign * amps, 298.15)


def dark_diode(kelvin, seed=0):
    """A junction with n = 1 and XTI = 3, behind 2 Ω."""
    thermal_V = k * kelvin / e
    i_s_A = 1e-13 * (kelvin / 300) ** 3 * np.exp(E_G_EV * (e / (k * 300) - 1 / thermal_V))
    amps = np.geomspace(1e-7, 1e-2, 50)
    noise = np.random.default_rng([seed, round(kelvin)]).normal(1, 0.002, 50)
    return Curve(thermal_V * np.log1p(amps / i_s_A) + 2 * amps, amps * noise, kelvin)


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    folder = tmp_path_factory.mktemp("archive-pages")
    db = folder / "archive.db"

    def add(files, sample, *options):
        """Import {file name: curves}, and return the ids of the sample's curves."""
        for name, curves in files.items():
            save_curves(curves, folder / name, overwrite=True)
        paths = [str(folder / name) for name in files]
        assert run(["import", *paths, "--db", str(db), "--sample", sample, *options]) == 0
        with Archive(db, readonly=True) as archive:
            return [curve["id"] for curve in archive.summaries(sample=sample)]

    def add_series(name, curves):
        files = {f"{name}-{index}.csv": curve for index, curve in enumerate(curves)}
        return add(files, f"wafer {name}", "--series", name)

    def curve(curve_id):
        with Archive(db, readonly=True) as archive:
            return archive.curves([curve_id])[0]

    with Service(db, mqtt_port=0) as service, WebServer(service, db, port=0) as web:
        yield SimpleNamespace(url=web.url, db=db, add=add, add_series=add_series, curve=curve)


@pytest.fixture
def page(browser):
    """A page of phone width, which must raise no error and must not scroll sideways."""
    with closing(browser.new_page(viewport=PHONE, timezone_id="Asia/Tokyo")) as page:
        page.set_default_timeout(60_000)
        errors = []
        page.on("pageerror", lambda error: errors.append(error))
        yield page
        assert not errors
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def traces(page, index=0):
    plot = page.locator(".plot").nth(index)
    expect(plot.locator(".scatterlayer .trace").first).to_be_attached()
    return plot.evaluate("plot => plot.data")


def overlay(lab, page, ids):
    """Open an overlay, and return the trace of each curve's points."""
    page.goto(f"{lab.url}/#/overlay?" + "&".join(f"id={each}" for each in ids))
    return [trace for trace in traces(page) if trace.get("showlegend", True)]


def band_gap_eV(page):
    return float(page.locator(".big").inner_text().split()[0])


def test_a_samples_curves_are_named_and_found(lab, page):
    scans = [lit_cell(seed).replace(name=name) for seed, name in enumerate(["before", "soaked"])]
    series = "annealing-of-batch-twelve"
    lab.add({"pixel3.csv": scans, "pixel4.csv": lit_cell(2)}, "Cell Ü7", "--series", series)
    page.goto(f"{lab.url}/#/curves")
    sample, rows = page.get_by_label("Sample"), page.locator("tbody tr:has(input)")
    expect(page.locator(f"#{sample.get_attribute('list')} [value='Cell Ü7']")).to_be_attached()
    sample.fill("cell ü7 ")
    press(page, "Search")
    expect(page).to_have_title("Curves: cell ü7 · ivstation")
    expect(rows).to_contain_text(["pixel4.csv", "pixel3.csv [soaked]", "pixel3.csv [before]"])
    expect(rows.get_by_role("link", name=series)).to_have_count(3)
    for text, count in (("PIXEL3", 2), ("soaked", 1)):
        page.get_by_label("Search").fill(text)
        press(page, "Search")
        expect(rows).to_have_count(count)
    rows.get_by_role("link", name="Cell Ü7").click()
    expect(page).to_have_title("Cell Ü7, pixel3.csv [soaked], 25.0 °C · ivstation")


def test_every_page_has_its_own_title(lab, page):
    page.goto(lab.url)
    for tab in page.get_by_role("navigation").get_by_role("link").all()[::-1]:
        before = page.title()
        tab.click()
        expect(page).not_to_have_title(before)
        expect(page).to_have_title(f"{page.locator('h1').inner_text()} · ivstation")


def test_twenty_curves_are_told_apart_and_drawn_in_one_sign(lab, page):
    signs = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    files = {f"cell{seed}.csv": lit_cell(seed, *signs[seed % 4]) for seed in range(19)}
    shown = overlay(lab, page, lab.add(files | {"dark.csv": dark_diode(303)}, "signs"))
    assert len({trace["marker"]["color"] for trace in shown}) == 20
    assert len(set(page.locator(".legendtext").all_text_contents())) == 20
    for trace in shown[:19]:
        assert trace["x"][-1] == pytest.approx(0.605)
        assert trace["y"][0] == pytest.approx(CELL[0], rel=0.01)
    assert shown[19]["y"][-1] == pytest.approx(-0.01, rel=0.02)


def test_an_overlay_marks_replaced_and_excluded_curves(lab, page):
    old, bad = lab.add({"a.csv": dark_diode(301), "b.csv": dark_diode(302)}, "marks")
    new = lab.add({"a.csv": dark_diode(301)}, "marks", "--replace", "--temperature", "310K")[-1]
    editing.edit(lab.db, bad, excluded=True)
    shown = overlay(lab, page, [old, bad, new])
    assert [trace["name"].split()[0] for trace in shown] == ["(replaced)", "(excluded)", "a.csv,"]
    assert ["opacity" in trace for trace in shown] == [True, True, False]
    page.get_by_role("link", name="(replaced)").click()
    expect(page.locator("h1")).to_contain_text("(replaced)")
    expect(page.get_by_role("button", name="Edit", exact=True)).to_have_count(0)


def test_a_series_takes_an_xti_and_shows_the_fitted_line(lab, page):
    lab.add_series("xti", [dark_diode(kelvin) for kelvin in range(280, 361, 20)])
    page.goto(f"{lab.url}/#/series?id=xti")
    assert band_gap_eV(page) == pytest.approx(E_G_EV + 3 * k * 318 / e, abs=0.005)
    page.get_by_label("XTI", exact=True).fill("3")
    press(page, "Apply")
    expect(page.locator("main")).to_contain_text("Assumed XTI3")
    assert band_gap_eV(page) == pytest.approx(E_G_EV, abs=0.005)
    dots, line, _ = traces(page)
    on_line = np.interp(dots["x"], line["x"][::-1], np.log(line["y"][::-1]))
    assert np.log(dots["y"]) == pytest.approx(on_line, abs=0.02)
    assert dots["y"][1] == pytest.approx(1e-13, rel=0.05)
    for query, status in (("xti=nan", 400), ("xti=99", 400), ("richardson=-1", 400)):
        assert page.request.get(f"{lab.url}/api/v1/series/xti/band-gap?{query}").status == status
    assert page.request.get(f"{lab.url}/api/v1/series/none/band-gap").status == 404


def test_a_schottky_series_shows_its_gaussian_barrier(lab, page):
    lab.add_series("contact", contact_series())
    page.goto(f"{lab.url}/#/series?id=contact")
    page.get_by_label("Device").select_option(label="Schottky contact")
    press(page, "Apply")
    for label, true in (("Gaussian mean", MEAN_EV), ("Gaussian σ", SIGMA_V)):
        shown = page.locator("dl > div", has_text=label).locator("dd").inner_text()
        value = float(shown.split()[0]) / (1000 if shown.endswith("mV") else 1)
        assert value == pytest.approx(true, rel=0.1)
    dots, line = traces(page, 1)
    assert dots["y"] == pytest.approx(line["y"], abs=0.005)


@pytest.mark.parametrize("query", ["", "&xti=0"])
def test_an_open_series_follows_its_curves(lab, page, query):
    name = f"follow{len(query)}"
    ids = lab.add_series(name, [dark_diode(t, len(query) + 1) for t in range(280, 361, 20)])
    page.goto(f"{lab.url}/#/series?id={name}{query}")
    first = page.locator(".big").inner_text()
    page.get_by_role("checkbox").first.check()
    press(page, "Edit 1")
    page.get_by_label("Notes", exact=True).fill("half typed")

    editing.edit(lab.db, ids[-1], temperature_K=360.8)  # as many curves, and the same flags
    expect(page.locator(".big")).not_to_have_text(first)
    gap = ivstation.band_gap([lab.curve(each) for each in ids])
    assert band_gap_eV(page) == pytest.approx(gap.e_g_eV, abs=0.001)
    expect(page.get_by_label("Notes", exact=True)).to_have_value("half typed")

    editing.edit(lab.db, ids, series=None)
    expect(page.locator("main")).to_contain_text(f"no curves in the series {name}")
    expect(page.locator(".big, .plot")).to_have_count(0)


def test_one_curve_is_corrected_excluded_and_put_back(lab, page):
    (curve_id,) = lab.add({"typo.csv": lit_cell(40)}, "tpyo", "--area", "2")
    first = lab.curve(curve_id)
    page.goto(f"{lab.url}/#/curve?id={curve_id}")
    press(page, "Edit")
    press(page, "Save")
    expect(page.locator("form")).to_contain_text("No field has a new value")
    page.get_by_label("Series").fill("no / name")
    press(page, "Save")
    expect(page.locator(".notice.bad")).to_contain_text("the series cannot be")
    typed = {"Sample": "<b>typo", "Series": "moved", "Temperature": "40", "Area": "", "Cells": "2"}
    for label, text in (typed | {"Irradiance": "800", "Measured": "2024-05-17T14:30"}).items():
        page.get_by_label(label).fill(text)
    press(page, "Save")
    expect(page.locator("h1")).to_have_text("<b>typo, typo.csv, 40.0 °C, 800 W/m²")
    now = lab.curve(curve_id)
    assert (now.area_cm2, now.cells_in_series, now.meta["series"]) == (None, 2, "moved")
    assert now.meta["time_s"] == datetime(2024, 5, 17, 5, 30, tzinfo=UTC).timestamp()

    press(page, "Edit")
    page.get_by_label("Notes", exact=True).fill("cracked")
    press(page, "Save")
    expect(page.locator("dl", has_text="Notes")).to_contain_text("cracked")
    assert editing.history(lab.db, curve_id)[0]["after"] == {"notes": "cracked"}

    press(page, "Exclude")
    expect(page.locator("h1")).to_contain_text("(excluded)")
    press(page, "Restore")
    expect(page.locator("h1")).not_to_contain_text("(excluded)")
    page.get_by_text("History of edits").click()
    page.get_by_role("row").filter(has_text="25 → 40").get_by_role("button").click()
    expect(page.locator("h1")).to_have_text("tpyo, typo.csv, 25.0 °C")
    assert lab.curve(curve_id).area_cm2 == 2
    assert np.array_equal(lab.curve(curve_id).current_A, first.current_A)


def test_many_curves_are_corrected_at_once(lab, page):
    ids = lab.add_series("many", [dark_diode(kelvin, 9) for kelvin in (290, 310, 330)])
    page.goto(f"{lab.url}/#/curves?sample=wafer+many")
    rows = page.locator("tbody tr:has(input)")
    press(page, "Tick all")
    press(page, "Exclude 3")
    expect(rows.get_by_text("excluded")).to_have_count(3)
    assert page.request.get(f"{lab.url}/api/v1/curves?series=many").json()["total"] == 0
    press(page, "Restore 3")
    expect(rows.get_by_text("excluded")).to_have_count(0)

    page.get_by_label(f"Select {ids[0]}").uncheck()
    press(page, "Edit 2")
    page.locator(".edit [name=sample]").fill("renamed")
    page.get_by_label("Make empty").select_option("series")
    press(page, "Save")
    expect(rows).to_have_count(1)
    expect(page.locator("main")).to_contain_text("2 curves ticked outside this list")
    curves = [lab.curve(each) for each in ids]
    assert [curve.meta["series"] for curve in curves] == ["many", None, None]
    assert [curve.temperature_K for curve in curves] == [290, 310, 330]
    page.get_by_text("History of edits").click()
    expect(page.locator(".history")).to_contain_text("Sample: wafer many → renamed")
    press(page, "Undo")
    expect(rows).to_have_count(3)


def test_a_long_curve_is_thinned_but_keeps_its_spikes_and_zooms_to_every_point(lab, page):
    curve, spikes = dense_diode(20_000)
    (curve_id,) = lab.add({"dense.csv": curve}, "dense")
    address = f"{lab.url}/api/v1/curves/{curve_id}"
    wait_for(
        lambda: page.request.get(f"{lab.url}/api/v1/curves?sample=dense").json()["curves"][0][
            "fit"
        ],
        "the fit",
    )
    stored = page.request.get(address).json()
    assert stored["fit"]["param_rows"] == [
        *map(list, fit_view(ivstation.fit(lab.curve(curve_id)))["param_rows"])
    ]
    page.goto(f"{lab.url}/#/curve?id={curve_id}")
    drawn = traces(page)
    expect(page.get_by_text("Not every point is drawn")).to_be_visible()
    assert page.locator(".point").count() < 4000
    crosses = [x for trace in drawn if "meta" in trace for x in trace["x"]]
    assert set(curve.voltage_V[spikes]) <= set(crosses)
    assert max(drawn[1]["y"]) == np.delete(stored["residual_percent"], spikes).max()

    page.locator(".plot").evaluate("plot => Plotly.relayout(plot, {'xaxis.range': [0.3, 0.31]})")
    inside = curve.voltage_V[(curve.voltage_V >= 0.3) & (curve.voltage_V <= 0.31)]
    assert set(inside) <= set(traces(page)[0]["x"])
    page.locator(".plot").evaluate("plot => Plotly.relayout(plot, {'xaxis.autorange': true})")
    assert traces(page)[0]["x"] == drawn[0]["x"]
