"""A source meter's card, and stability runs from their form to their log."""

import pytest
from playwright.sync_api import expect

from ivbench.meters import SimulatedMeter
from ivstation.archive import Archive, CurveRecord, LogRecord
from ivstation.service import Service
from ivstation.stations.meter import MeterStation
from ivstation.stations.sim import VirtualStation
from ivstation.web import WebServer
from tests.ivstation.web.test_dashboard import MARKUP, page, plotted, press  # noqa: F401
from tests.ivstation.web.test_dashboard_state import IDLE, Lab, fact, lab  # noqa: F401
from tests.support.curve_messages import curve_message
from tests.support.log_messages import log_message
from tests.support.tools import wait_for

# ruff: noqa: F811

CUT = {"outcome": "failed", "error": {"code": "run_interrupted", "detail": None}}

pytestmark = pytest.mark.slow


def test_a_meter_is_swept_from_the_page_and_a_stuck_output_is_on_every_page(page, tmp_path):
    pytest.importorskip("pymeasure")
    db = tmp_path / "archive.db"
    with (
        SimulatedMeter(sleep=lambda seconds: None) as meter,
        Service(db, mqtt_port=0) as service,
        WebServer(service, db, port=0) as web,
        MeterStation(meter.resource, "smu", service.broker, folder=tmp_path / "outbox"),
    ):
        page.goto(web.url)
        card = page.locator("[data-station=smu]")
        form = card.locator("[data-command=sweep]")
        expect(card).to_contain_text("Output off")
        form.get_by_label("Typed temperature").fill("40")
        form.get_by_label("Add to series").fill("oven")
        form.get_by_label("Direction").select_option("Down, then up")
        form.get_by_text("Limits and notes").click()
        expect(form).to_contain_text("--allow-high-voltage")
        expect(form.get_by_label("To (V)")).to_have_attribute("max", "30")
        form.get_by_label("Wires").select_option("Four")
        form.get_by_label("Points").fill("20")
        press(card, "Start sweep")
        expect(card).to_contain_text("2 of 2, done")
        with Archive(db, readonly=True) as archive:
            wait_for(lambda: len(archive.curves(series="oven")) == 2, "both curves")
            curves = archive.curves(series="oven")
        assert [curve.meta["direction"] for curve in curves] == ["down", "up"]
        assert curves[0].temperature_K == pytest.approx(313.15)

        meter.inject("stuck_output")
        try:
            press(card, "Start sweep")
            page.get_by_role("link", name="Series", exact=True).click()
            expect(page.locator("#alarms")).to_contain_text("smu MAY STILL BE ON")
            assert meter.output_on
        finally:
            meter.repair()
        page.get_by_role("link", name="Stations").click()
        expect(card).to_contain_text("Output off")
        press(card, "Clear fault")
        expect(page.locator("#alarms")).to_be_empty()


def test_a_lost_meter_is_not_shown_as_off(lab, page):
    lab.report("smu", {**IDLE, "meter": {"instrument": MARKUP, "output": "on"}}, online=False)
    page.goto(lab.url)
    for text in ("Output unknown", "output may still be on", MARKUP):
        expect(page.locator("[data-station=smu]")).to_contain_text(text)


def test_a_run_is_started_followed_and_reported_after_a_power_cut(page, tmp_path):
    db, bench = tmp_path / "archive.db", {"speed": 20, "device": {"kind": "pv", "i_l_A": 0.1}}
    with (
        Service(db, mqtt_port=0) as service,
        WebServer(service, db, port=0) as web,
        VirtualStation(tmp_path / "flash", "cell", service.broker, {}, bench) as station,
    ):
        page.goto(web.url)
        card = page.locator("[data-station=cell]")
        form = card.locator("[data-command=stability]")
        expect(form.get_by_label("Duration (h)")).to_have_attribute("max", "2500")
        directions = card.locator("[data-command=sweep] [name=direction] option")
        expect(directions).to_have_text(["Up", "Up, then down"])
        press(card, "Stability")
        expect(form.get_by_label("Set voltage (V)")).to_be_hidden()
        form.get_by_label("Keep the cell at").select_option("A set voltage")
        form.get_by_label("Set voltage (V)").fill("0.4")
        form.get_by_label("Duration (h)").fill("100")
        form.get_by_label("Log every (s)").fill("10")
        press(card, "Start stability run")
        expect(fact(card, "Time to go")).to_contain_text("99 h")
        expect(fact(card, "Power")).to_contain_text("mW")
        card.get_by_role("link", name="Open its log").click()
        assert plotted(page, "plot.data[1].y.at(-1)") == pytest.approx(0.4, abs=0.01)

        station.power_cut()
        station.start()
        expect(fact(page, "Outcome")).to_have_text("interrupted")
        page.get_by_role("link", name="Stations").click()
        expect(card).to_contain_text("a set voltage: failed")
        expect(fact(card, "Planned")).to_have_text("100 h 0 min")
        expect(fact(card, "Power")).to_have_count(0)


def test_a_run_has_its_log_its_sweeps_and_a_download(page, tmp_path):
    db = tmp_path / "archive.db"
    sweep = curve_message(job={"id": "run1", "kind": "pv", "index": 0, "count": 1})
    with Archive(db) as archive:
        archive.add_curve(CurveRecord.from_message(sweep))
        for index, end in ((0, None), (2, CUT)):
            archive.add_log(LogRecord.from_message(log_message(index, end=end, sample=MARKUP)))
    with WebServer(Lab(), db, port=0) as web:
        page.goto(web.url)
        page.get_by_role("link", name="Runs").click()
        expect(page.locator("tbody")).to_contain_text("interrupted")
        page.get_by_role("link", name=MARKUP).click()
        assert plotted(page, "plot.data[0].x") == [1, 2, 5, 6]
        assert plotted(page, "plot.data[0].y") == [0.15, 0.1, 0.15, 0.1]
        assert plotted(page, "plot.data[3].y") == pytest.approx([25] * 4)
        for text in ("have not been delivered", "derated"):
            expect(page.locator("main")).to_contain_text(text)
        expect(page.locator("tbody tr")).to_have_count(1)
        with page.expect_download() as download:
            page.get_by_role("link", name="Download CSV").click()
        assert "power_W" in download.value.path().read_text(encoding="utf-8")
