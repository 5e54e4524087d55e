"""A station's controls: nothing is started, dropped or left on show against the user's intent."""

import re
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from ivstation.service import Service
from ivstation.stations import faults
from ivstation.stations.client import StationClient
from ivstation.stations.sim import VirtualStation
from ivstation.web import WebServer
from tests.ivstation.web.test_dashboard import page, press  # noqa: F401
from tests.ivstation.web.test_dashboard_state import HOT, IDLE, lab  # noqa: F401

# ruff: noqa: F811

pytestmark = pytest.mark.xdist_group("controls")  # one worker, so one bench


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    folder = tmp_path_factory.mktemp("controls")
    with (
        Service(folder / "archive.db", mqtt_port=0) as service,
        WebServer(service, folder / "archive.db", port=0) as web,
        VirtualStation(folder / "flash", "oven", service.broker, {}, {"speed": 1}) as station,
    ):
        yield SimpleNamespace(url=web.url, service=service, station=station)


@pytest.fixture
def card(bench, page):
    page.goto(bench.url)
    card = page.locator("[data-station=oven]")
    expect(card.locator(".big")).to_contain_text(re.compile(r"\d"))
    expect(card.get_by_label("Points").first).to_have_attribute("max", re.compile(r"\d"))
    yield card
    bench.station.bench("set", speed=1)
    bench.service.command("oven", "abort")


def sent_commands(page):
    sent = []
    page.on("request", lambda sending: sending.post_data and sent.append(sending.post_data_json))
    return sent


def restart(station):
    station.power_cut()
    station.start()


@pytest.mark.slow
def test_a_new_series_asks_before_it_discards_an_interrupted_one(bench, card):
    with StationClient.over_mqtt(bench.service.broker, "oven") as client:
        first = client.command("series", {"temperatures_K": [363.15, 368.65]})["job"]["id"]
    expect(card).to_contain_text("Temperatures: 90, 95.5 °C")  # although another program sent them
    restart(bench.station)
    expect(card).to_contain_text("“Resume series” goes on with it")
    expect(card).not_to_contain_text(re.compile("ivstation|--|The station restarted"))
    press(card, "Series")
    card.get_by_label("Temperatures (°C)").fill("80")
    press(card, "Start series")
    press(card, "Keep it")
    assert bench.service.command("oven", "status")["interrupted"]["id"] == first
    press(card, "Start series")
    press(card, "Discard it and start")
    expect(card).to_contain_text("The interrupted series was discarded")
    expect(card).to_contain_text("Temperatures: 80 °C")


@pytest.mark.slow
def test_a_double_click_starts_one_sweep_whose_curve_is_then_linked(bench, card, page):
    sent = sent_commands(page)
    card.get_by_role("button", name="Start sweep").dblclick(delay=100)
    card.get_by_label("Sample").first.focus()
    expect(card.get_by_role("status")).to_contain_text("Sweep: accepted")
    assert [command["name"] for command in sent] == ["sweep"]
    bench.station.bench("set", speed=20)
    expect(card).to_contain_text("Open the last curve")
    card.get_by_role("link", name="Open its curves").click()
    expect(page.locator("tbody tr")).to_have_count(1)


@pytest.mark.slow
def test_a_comma_is_never_guessed_at(bench, card, page):
    sent = sent_commands(page)
    press(card, "Series")
    for doubtful in ("25,50 30,25", "25,50, 30", "25,50;30"):
        card.get_by_label("Temperatures (°C)").fill(doubtful)
        press(card, "Start series")
        expect(card).to_contain_text("“25,50” can be read in two ways")
    card.get_by_label("Time limit").fill("1,500")
    card.get_by_label("Temperature (°C)").press_sequentially("10,0")  # a number field gives 100
    press(card, "Set")
    expect(card).to_contain_text("Write 1.500 or 1500")
    assert not sent
    card.get_by_label("Time limit").fill("1,5")
    press(card, "Set")
    expect(card).to_contain_text("accepted")
    assert sent[0]["args"] == {"temperature_K": 283.15, "for_s": 90}

    card.get_by_label("Temperatures (°C)").fill("25.50, 30.25")
    expect(card).to_contain_text("2 temperatures: 25.5, 30.25 °C")
    press(card, "Start series")
    expect(card).to_contain_text("Temperatures: 25.5, 30.25 °C")


@pytest.mark.slow
def test_a_bad_value_in_a_folded_section_is_shown_and_named(card, page):
    form = card.locator("[data-command=sweep]")
    for text in ("100000", "20.5", "1e"):
        form.get_by_text("Limits and notes").click()
        form.get_by_label("Points").clear()
        form.get_by_label("Points").press_sequentially(text)
        form.get_by_text("Limits and notes").click()
        press(card, "Start sweep")
        expect(form.get_by_role("alert")).to_contain_text(f"Points: “{text}” is not a whole number")
        expect(form.get_by_role("alert")).to_be_in_viewport()
        expect(form.get_by_label("Points")).to_be_focused()
        form.get_by_text("Limits and notes").click()

    form.get_by_text("Limits and notes").click()
    form.get_by_label("Points").clear()
    form.get_by_label("Voltage limit").fill("1")
    form.get_by_label("Reverse bias").fill("2")
    press(card, "Start sweep")
    expect(card).to_contain_text("“Reverse bias” must be 0, or from 0.05 to “Voltage limit”")


@pytest.mark.slow
def test_accepted_ends_with_its_hold(bench, card):
    for end in (lambda: bench.service.command("oven", "abort"), lambda: restart(bench.station)):
        card.get_by_label("Temperature (°C)").fill("33")
        press(card, "Set")
        expect(card).to_contain_text("33.0 °C")
        expect(card).to_contain_text("accepted")
        end()
        expect(card).not_to_contain_text("accepted")
    expect(card).to_contain_text("The station restarted. The hold at 33.0 °C was interrupted")


@pytest.mark.slow
def test_a_passive_series_that_a_restart_ended_is_reported(bench, page, tmp_path):
    broker = bench.service.broker
    with VirtualStation(tmp_path, "mug", broker, {}, {"speed": 5}, build="starter-diode") as mug:
        page.goto(bench.url)
        card = page.locator("[data-station=mug]")
        press(card, "Passive series")
        mug.bench("set", bath_K=353.15)
        press(card, "Start passive series")
        expect(card).to_contain_text("accepted")
        mug.bench("set", speed=30)
        expect(card.get_by_role("link", name="Open its band gap")).to_be_visible()
        restart(mug)
        expect(card).to_contain_text("The passive series was interrupted after")
        card.get_by_role("link", name="Open its curves").click()
        expect(page.locator("tbody tr").first).to_contain_text("mug")


@pytest.mark.slow
def test_abort_stays_in_place_on_a_phone(lab, page):
    job = {"id": "j", "kind": "series", "done": 1, "count": 3, "outcome": None}
    troubled = {**HOT, "job": job, "fault": {"code": "block_hot"}}
    for name in "ab":
        lab.report(name, IDLE)
    page.goto(lab.url)
    for name, scroll in (("a", 0), ("a", 300), ("b", 500)):
        abort = page.locator(f"[data-station={name}]").get_by_role("button", name="Abort")
        expect(abort).to_be_visible()
        page.evaluate("y => scrollTo(0, y)", scroll)
        expect(abort).to_be_in_viewport(ratio=1)
        place = abort.bounding_box()
        for status, faults_shown in ((troubled, 2), (IDLE, 0)):
            lab.listing["stations"] = [{**entry, "status": status} for entry in lab.stations()]
            expect(page.get_by_text("Likely cause")).to_have_count(faults_shown)
            assert abort.bounding_box() == pytest.approx(place, abs=1)


@pytest.mark.slow
def test_advice_names_a_command_only_if_the_card_has_no_control_for_it(lab, page):
    for code in (*faults.FAULTS, *faults.ERRORS):
        lab.report(code, {**IDLE, "fault": {"code": code}})
    lab.report("cut", {**IDLE, "interrupted": {"cause": "reset"}, "damaged": [{"what": "journal"}]})
    page.goto(lab.url)
    expect(page.locator("[data-station=cut]")).to_contain_text("“Discard series” forgets it")
    named = re.findall(r"`(.*?)`", page.locator("main").inner_text())
    assert {command.split()[-1] for command in named} == {"self-test", "capabilities", "serve"}
