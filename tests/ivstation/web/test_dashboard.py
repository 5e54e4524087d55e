"""The dashboard in Chromium, against the service and the firmware on the virtual bench."""

import json
import re
import subprocess
import sys
from types import SimpleNamespace
from urllib.parse import urlsplit
from urllib.request import urlopen

import numpy as np
import pvlib
import pytest
from playwright.sync_api import expect

import ivstation
from ivstation.demo.live import LiveLab
from ivstation.service import Service
from ivstation.stations.access import Credentials
from ivstation.stations.access.credentials import update
from ivstation.web import WebServer
from tests.support.tools import wait_for

MARKUP = '<a href="/x">a</a><img src=x> &amp; %{y}'
PHONE = {"width": 360, "height": 740}

expect.set_options(timeout=60_000)

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("dashboard")]  # one worker, so one lab


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    db = tmp_path_factory.mktemp("dashboard") / "archive.db"
    with (
        Service(db, mqtt_port=0) as service,
        WebServer(service, db, port=0) as web,
        LiveLab(service.broker) as live,
    ):
        live.fill()
        live.cell.bench("set", speed=1)
        yield SimpleNamespace(url=web.url, service=service, db=db, diode=live.diode, cell=live.cell)


@pytest.fixture
def page(browser):
    """A page of phone width, which must raise no error and ask no other host for anything."""
    page = browser.new_page(viewport=PHONE)
    page.set_default_timeout(60_000)
    errors, hosts = [], set()
    page.on("pageerror", lambda error: errors.append(error))
    page.on("request", lambda request: hosts.add(urlsplit(request.url).hostname))
    yield page
    width = page.evaluate("document.documentElement.scrollWidth")
    page.close()
    assert not errors
    assert hosts - {None} == {"127.0.0.1"}
    assert width <= PHONE["width"]


def press(scope, name):
    scope.get_by_role("button", name=name, exact=True).click()


def plotted(page, expression):
    expect(page.locator(".plot .scatterlayer .trace").first).to_be_attached()
    return page.locator(".plot").evaluate(f"plot => {expression}")


def test_commands_reach_the_firmware_and_a_fault_is_cleared(lab, page):
    page.goto(lab.url)
    card = page.locator("[data-station=sim-diode]")
    card.get_by_label("Temperature (°C)").fill("33")
    press(card, "Set")
    expect(card).to_contain_text("33.0 °C, settled")
    assert lab.diode.bench("truth")["block_K"] == pytest.approx(306.15, abs=1)
    assert float(card.locator(".big").inner_text().split()[0]) == pytest.approx(33, abs=0.5)

    press(card, "Series")
    card.get_by_label("Temperatures (°C)").fill("90, 300")
    press(card, "Start series")
    expect(card).to_contain_text("“300” is not a temperature")
    card.get_by_label("Temperatures (°C)").fill("90, 95 100")
    press(card, "Start series")
    expect(card.get_by_role("progressbar")).to_have_attribute("max", "3")
    press(card, "Abort and switch off")
    expect(card).to_contain_text("of 3, aborted")
    assert not lab.diode.bench("truth")["bridge_on"]

    lab.diode.bench("fault", name="ntc_open")
    expect(card).to_contain_text("the thermistor is unplugged")
    lab.diode.bench("fault", name="ntc_open", on=False)
    expect(card.locator(".big")).to_contain_text(re.compile(r"\d"))
    press(card, "Clear fault")
    expect(card).not_to_contain_text("the thermistor is unplugged")
    expect(card).not_to_contain_text("clear-fault")


def test_a_hold_ends_at_its_time_limit_and_a_timed_repeat_is_stopped(lab, page):
    page.goto(lab.url)
    card = page.locator("[data-station=sim-diode]")
    card.get_by_label("Temperature (°C)").fill("30")
    card.get_by_label("Time limit (min)").fill("0.7")
    press(card, "Set")
    expect(card).to_contain_text(re.compile(r"Time left\d+ s"))
    expect(card).to_contain_text(re.compile(r"Set pointnone"))
    expect(card).to_contain_text("The hold ended")
    assert not lab.diode.bench("truth")["bridge_on"]

    lab.service.command("sim-solar", "configure", {"repeat_s": 3600})
    card = page.locator("[data-station=sim-solar]")
    press(card, "Abort and switch off")
    expect(card.get_by_role("status")).to_contain_text("timed repeat was still armed")
    press(card, "Stop timed repeat")
    expect(card.get_by_role("button", name="Stop timed repeat")).to_be_hidden()
    assert not lab.service.command("sim-solar", "status")["field"]["settings"]["repeat_s"]


def test_a_sweep_is_found_overlaid_and_downloaded_and_its_name_stays_text(lab, page):
    page.goto(lab.url)
    card = page.locator("[data-station=sim-diode]")
    card.get_by_label("Sample").first.fill(MARKUP)
    press(card, "Start sweep")
    search = f"{lab.url}/api/v1/curves?text=img"
    wait_for(lambda: page.request.get(search).json()["total"], "the curve")
    expect(card).to_contain_text("± is the total standard uncertainty", timeout=20_000)

    page.get_by_role("navigation").get_by_text("Curves").click()
    page.get_by_role("row").filter(has_text="simulated diode").first.get_by_role("checkbox").check()
    page.get_by_label("Search").fill("img")
    press(page, "Search")
    expect(page.locator("tbody tr")).to_have_count(1)
    page.get_by_role("checkbox").check()
    press(page, "Overlay 2")
    expect(page.locator(".legendtext").last).to_contain_text(MARKUP)
    assert plotted(page, "[plot.data.length, plot.layout.yaxis.type]") == [6, "log"]
    assert page.locator("main img, .legend a").count() == 0

    page.get_by_role("link", name=MARKUP).click()
    expect(page.locator("h1")).to_contain_text(MARKUP)
    press(page, "Linear")
    expect(page.locator(".ytitle")).to_have_text("Current (A)")
    with page.expect_download() as download:
        page.get_by_text("Download CSV").click()
    (curve,) = ivstation.read(download.value.path())
    assert sorted(curve.current_A) == pytest.approx(sorted(plotted(page, "plot.data[0].y")))


def test_a_series_shows_the_band_gap_of_the_simulated_diode(lab, page):
    page.goto(f"{lab.url}/#/series")
    page.get_by_role("link", name="simulated diode").click()
    expect(page.locator(".big")).to_contain_text("eV")
    true_eV = lab.diode.bench("truth")["device"]["e_g_eV"]
    assert float(page.locator(".big").inner_text().split()[0]) == pytest.approx(true_eV, abs=0.02)
    assert len(plotted(page, "plot.data[0].x")) == 5
    expect(page.locator("details", has_text="Uncertainty budget")).to_contain_text("V gain")
    expect(page.get_by_role("cell", name="cheung", exact=True)).to_be_visible()


def test_a_dropped_file_is_analysed_beside_a_bad_one(lab, page):
    cell = (0.5, 1e-9, 0.05, 200, 0.03)
    truth = pvlib.pvsystem.singlediode(*cell)
    volts = np.linspace(0, 1.01 * truth["v_oc"], 60)
    amps = pvlib.pvsystem.i_from_v(volts, *cell) + np.random.default_rng(1).normal(0, 1e-4, 60)
    text = "voltage_V,current_A\n" + "".join(f"{v},{-i}\n" for v, i in zip(volts, amps))
    page.goto(f"{lab.url}/#/analyze")
    transfer = page.evaluate_handle(
        """text => {
            const transfer = new DataTransfer();
            transfer.items.add(new File(["no numbers"], "bad.csv"));
            transfer.items.add(new File([text], "cell.csv"));
            return transfer;
        }""",
        text,
    )
    page.locator(".drop").dispatch_event("drop", {"dataTransfer": transfer})
    expect(page.locator(".notice.bad")).to_contain_text("bad.csv")
    expect(page.locator("main")).to_contain_text("no temperature was given")
    shown = page.locator("dl > div", has_text="Pmp").locator("dd").inner_text()
    milliwatts, error = map(float, shown.removesuffix(" mW").split(" ± "))
    assert 0 < error < 0.001 * milliwatts
    assert milliwatts == pytest.approx(1000 * truth["p_mp"], rel=0.005)
    assert plotted(page, "plot.data[0].y[0]") == pytest.approx(truth["i_sc"], rel=0.005)

    panel = page.locator(".file", has_text="cell.csv")
    panel.get_by_label("Temperature").fill("300K")
    press(panel, "Analyse again")
    expect(page.locator("main")).to_contain_text("60 points at 26.85 °C")
    expect(page.locator("main")).not_to_contain_text("no temperature was given")
    press(page, "Compare methods")
    expect(page.get_by_role("cell", name="auto", exact=True)).to_be_visible()
    expect(page.locator(".file", has_text="bad.csv").get_by_label("Current unit")).to_be_visible()


def test_no_temperature_looks_live_while_the_host_is_away(lab, page):
    with WebServer(lab.service, lab.db, port=0) as web:
        page.goto(web.url)
        card = page.locator("[data-station=sim-solar]")
        expect(card.locator(".big")).to_contain_text(re.compile(r"\d"))
    expect(page.get_by_role("alert")).to_contain_text("The host is unreachable")
    expect(card.locator(".big")).to_have_text("– °C")
    expect(card).not_to_contain_text("online")
    expect(card.get_by_role("button", name="Start sweep")).to_be_disabled()
    expect(card.get_by_role("button", name="Abort")).to_be_enabled()
    with WebServer(lab.service, lab.db, port=urlsplit(web.url).port):
        expect(page.locator("#unreachable")).to_be_hidden()
        expect(card).to_contain_text("online")

        page.route("**/api/v1/stations?*", lambda route: None)  # a host that hangs
        expect(card.locator(".big")).to_have_text("– °C")


def test_a_station_that_loses_power_shows_no_temperature(lab, page):
    page.goto(lab.url)
    card = page.locator("[data-station=sim-solar]")
    expect(card).to_contain_text("online")
    lab.cell.power_cut()
    expect(card).to_contain_text("offline")
    expect(card.locator(".big")).to_have_text("– °C")
    lab.cell.start()
    expect(card.locator(".big")).to_contain_text(re.compile(r"\d"))


def test_the_token_logs_in_and_is_not_kept(lab, page, tmp_path):
    token = update(tmp_path / "credentials.json").token
    credentials = Credentials.load(tmp_path / "credentials.json")
    with WebServer(lab.service, lab.db, port=0, credentials=credentials) as web:
        page.goto(web.url)
        page.get_by_label("Token").fill("wrong")
        press(page, "Log in")
        expect(page.locator(".notice.bad")).to_contain_text("token")
        page.get_by_label("Token").fill(token)
        press(page, "Log in")
        expect(page.locator("[data-station]")).to_have_count(2)
        kept = page.evaluate("JSON.stringify([localStorage, sessionStorage, document.cookie])")
        assert token not in kept + page.url
        press(page, "Log out")
        expect(page.get_by_label("Token")).to_be_visible()


def test_demo_serve_prints_its_address_and_stops_cleanly(tmp_path):
    command = [sys.executable, "-m", "ivstation", "demo", "--serve", "--no-open"]
    command += ["--http-port", "0", "--out", str(tmp_path)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        try:
            line = next(line for line in demo.stdout if line.startswith("Dashboard at "))
            with urlopen(f"{line.split()[-1]}/api/v1/curves", timeout=60) as answer:
                assert json.load(answer)["total"] == 8
        finally:
            demo.terminate()
    assert demo.returncode == 0


def test_an_interrupted_series_is_resumed_and_then_discarded(lab, page):
    page.goto(lab.url)
    card = page.locator("[data-station=sim-diode]")
    press(card, "Series")
    card.get_by_label("Temperatures (°C)").fill("90, 95, 100")
    press(card, "Start series")
    for choice in ("Resume series", "Discard series"):
        expect(card.get_by_role("progressbar")).to_have_attribute("max", "3")
        lab.diode.power_cut()
        lab.diode.start()
        expect(card.get_by_role("button", name=choice)).to_be_visible()
        assert not lab.diode.bench("truth")["bridge_on"]
        press(card, choice)
        expect(card.get_by_role("button", name=choice)).to_be_hidden()
    expect(card.get_by_role("progressbar")).to_have_count(0)
    assert not lab.diode.bench("truth")["bridge_on"]
