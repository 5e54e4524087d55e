"""Tables, trends, verdicts and reports in the API and on the pages. The curves are pvlib's."""

import base64
import csv
import io
import json
from contextlib import closing
from types import SimpleNamespace
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import urlopen

import numpy as np
import openpyxl
import pytest
from playwright.sync_api import expect
from pvlib import pvsystem

from ivstation.archive import Archive, CurveRecord, LogRecord
from ivstation.archive.editing import edit
from ivstation.cli import run
from ivstation.web import WebServer, asking, questions
from tests.support.curve_messages import curve_message
from tests.support.log_messages import START_S, log_message

MODULE = "Nanjing_Daqo_New_Energy_DQ240PSCb"
SHEET = {"isc": 8.6, "voc": 37.3, "imp": 8.0, "vmp": 30.0, "alpha": 0.004, "beta": -0.12}
MARKUP = "<img src=x onerror=alert(1)> $a_$"
LOSS_PERCENT_PER_H = 0.5
HOURS = (0, 10, 20, 30)
WAIT = {"timeout": 60_000}


@pytest.fixture(scope="module")
def healthy():
    """The voltages and currents of the module at standard conditions, and its figures."""
    row = pvsystem.retrieve_sam("CECMod")[MODULE]
    keys = ("alpha_sc", "a_ref", "I_L_ref", "I_o_ref", "R_sh_ref", "R_s", "Adjust")
    model = pvsystem.calcparams_cec(1000, 25, *(row[key] for key in keys))
    figures = pvsystem.singlediode(*model)
    volts = np.linspace(0, 1.005 * figures["v_oc"], 80)
    return SimpleNamespace(volts=volts, amps=pvsystem.i_from_v(volts, *model), figures=figures)


def share_left(hours):
    return 1 - LOSS_PERCENT_PER_H * hours / 100


@pytest.fixture(scope="module")
def lab(tmp_path_factory, healthy):
    """A module that fades, a sound one with markup for a name, and the log of a run."""
    db = tmp_path_factory.mktemp("questions") / "lab.db"
    sweeps = [*(("fading", hours) for hours in HOURS), (MARKUP, 0)]
    ids = []
    with Archive(db) as archive:
        for number, (sample, hours) in enumerate(sweeps):
            message = curve_message(
                number,
                voltage_V=healthy.volts.tolist(),
                current_A=(-share_left(hours) * healthy.amps).tolist(),
                time_s=START_S + 3600 * hours,
                **{"temperature_K": 298.15, "irradiance_W_m2": 1000.0, "cells_in_series": 60},
                **{"sample": sample, "job": None, "fit": None, "flags": []},
            )
            archive.add_curve(CurveRecord.from_message(message))
            ids.append(message["id"])
        rows = [[3600 * h, 1.0, -share_left(h), share_left(h), 298.15, None, ""] for h in range(9)]
        archive.add_log(LogRecord.from_message(log_message(rows=rows, elapsed_s=8 * 3600)))
    with WebServer(SimpleNamespace(stations=list, archive_problem=None), db, port=0) as web:
        yield SimpleNamespace(url=web.url, db=db, ids=ids)


@pytest.fixture
def page(browser):
    with closing(browser.new_context()) as context:
        page, errors = context.new_page(), []
        context.on("weberror", lambda error: errors.append(error.error))
        context.on("dialog", lambda dialog: errors.append(dialog.message))
        context.on("console", lambda line: "Policy" in line.text and errors.append(line.text))
        yield page
        assert not errors


def ask(lab, route, body=None, **query):
    """The JSON, the bytes of a file, or the status and the message of a refusal."""
    address = f"{lab.url}/api/v1/{route}?{urlencode(query, doseq=True)}"
    try:
        with urlopen(address, body and json.dumps(body).encode()) as answer:
            return answer.read() if "Content-Disposition" in answer.headers else json.load(answer)
    except HTTPError as error:
        with error:
            return error.code, json.load(error)["error"]


def file_text(volts, amps):
    return "V,I\n" + "".join(f"{v:.8g},{i:.8g}\n" for v, i in zip(volts, amps))


def upload(name, text, **options):
    return {"name": name, "data": base64.b64encode(text.encode()).decode(), "options": options}


def suns_voc_text(n):
    currents = np.geomspace(1, 40, 8)
    volts = n * 0.025852 * np.log(currents / 1e-8)
    lines = "".join(f"{v:.6f},{j:.6f},300\n" for v, j in zip(volts, currents))
    return "Voc [V],Jsc [mA/cm2],Temp [K]\n" + lines


def without_words_of_flags(record):
    return {key: x for key, x in record.items() if key not in ("flag_text", "flags_in_doubt")}


@pytest.mark.parametrize(
    ("name", "query"),
    [("table", {}), ("trend", {}), ("health", {"module": MODULE, "tolerance": 8})],
)
def test_the_json_is_that_of_the_command(lab, capsys, name, query):
    options = [f"--{key}={value}" for key, value in query.items()]
    run([name, "--db", str(lab.db), "--sample", "fading", "--json", *options])
    printed = json.loads(capsys.readouterr().out)
    answer = json.dumps(ask(lab, name, sample="fading", **query))
    assert json.loads(answer, object_hook=without_words_of_flags) == printed


def test_ids_and_filters_choose_the_curves(lab, healthy):
    assert len(ask(lab, "table")["rows"]) == len(lab.ids)
    assert len(ask(lab, "table", sample=" Fading")["rows"]) == len(HOURS)
    rows = ask(lab, "table", id=lab.ids[1::-1])["rows"]
    expected_mW = [1e3 * share_left(hours) * healthy.figures["p_mp"] for hours in HOURS[:2]]
    assert [row["p_mp_mW"] for row in rows] == pytest.approx(expected_mW, rel=1e-3)


@pytest.mark.parametrize("selection", [{"sample": "fading"}, {"run": "run1"}])
def test_a_trend_of_curves_or_of_a_log_finds_the_loss(lab, selection):
    loss = ask(lab, "trend", **selection)["series"][0]["losses"]["p_mp_W"]
    assert loss["loss_percent_per_h"] == pytest.approx(LOSS_PERCENT_PER_H, rel=0.01)


def test_each_file_has_its_own_options_and_a_bad_one_stops_nothing(lab, healthy):
    given = {"temperature": "25", "irradiance": 1000}
    files = [
        upload("a.csv", file_text(healthy.volts, healthy.amps), current_unit="A", **given),
        upload("b.csv", file_text(healthy.volts, 800 * healthy.amps), current_unit="mA", **given),
        upload("notes.txt", "no numbers"),
    ]
    results = ask(lab, "health", {"files": files}, module=MODULE, tolerance=5)["results"]
    assert [result["verdict"] for result in results] == ["pass", "fail", "retest"]
    assert results[1]["shortfall_percent"] == pytest.approx(20, abs=0.2)


def test_a_trend_reads_a_file_of_figures(lab):
    found = ask(lab, "trend", {"files": [upload("suns.csv", suns_voc_text(1.4))]})
    assert found["series"][0]["suns_voc"]["n"] == pytest.approx(1.4, rel=0.005)


def test_the_accuracy_of_the_sensors_can_leave_a_verdict_open(lab):
    query = {"id": lab.ids[2], "module": MODULE, "tolerance": 8}
    assert ask(lab, "health", **query)["verdict"] == "fail"
    assert ask(lab, "health", accuracy="irradiance=3%", **query)["verdict"] == "retest"


def test_modules_are_suggested_for_a_part_and_for_a_near_miss(lab):
    assert MODULE in ask(lab, "modules", text="daqo 240")["modules"]
    assert MODULE in ask(lab, "modules", text="Dako DQ240PSB")["modules"]
    assert len(ask(lab, "modules", text="solar")["modules"]) == asking.MAX_SUGGESTIONS
    assert ask(lab, "modules", text=" ") == {"modules": []}


@pytest.mark.parametrize(
    ("route", "query", "status", "words"),
    [
        ("table", {"id": "gone"}, 404, "no curve 'gone'"),
        ("table", {"sample": "none"}, 404, "no curve"),
        ("table", {"by": "colour"}, 400, "sample or folder"),
        ("table", {"x_min": 2, "x_max": 1}, 400, "low limit"),
        ("table", {"format": "html"}, 400, "csv, xlsx"),
        ("table", {"format": "png", "figure": "pie"}, 400, "boxes, curves"),
        ("table", {"run": "run1"}, 400, "only a trend"),
        ("trend", {"run": "run2"}, 404, "no run"),
        ("trend", {"sample": MARKUP}, 422, "3 or more"),
        ("health", {"module": "DQ240PSB"}, 400, MODULE),
        ("health", {"isc": 8.6}, 400, "incomplete"),
        ("health", {**SHEET, "voc": "nan"}, 400, ""),
        ("health", {"module": MODULE, "tolerance": "nan"}, 400, "tolerance"),
        ("report", {"day": "1999-01-01"}, 422, "no curve was measured"),
    ],
)
def test_a_refusal_names_its_cause(lab, route, query, status, words):
    code, message = ask(lab, route, **query)
    assert code == status and words in message


def test_too_much_work_is_refused_before_a_curve_is_loaded(lab, monkeypatch):
    monkeypatch.setattr(Archive, "curves", None)
    monkeypatch.setattr(questions.ReportQuestion, "MAX_CURVES", 1)
    monkeypatch.setattr(asking, "MAX_BUNDLE_POINTS", 399)
    for answer, words in (
        (ask(lab, "report"), "5 curves are chosen"),
        (ask(lab, "report", {"files": [upload("a", "")] * 2}), "2 curves are chosen"),
        (ask(lab, "table"), "400 points"),
    ):
        assert answer[0] == 413 and words in answer[1]


def test_a_table_stands_without_box_plots_of_too_many_groups(lab, monkeypatch):
    monkeypatch.setattr(questions, "MAX_BOXES", 1)
    view = ask(lab, "table", format="view")
    boxes, curves = view["figures"]
    assert "2 groups" in boxes["error"] and curves["png"]
    assert [line[0]["curve"] for line in view["grids"][0]["lines"]] == lab.ids


def test_an_excluded_curve_counts_only_by_its_id_and_with_a_warning(lab):
    edit(lab.db, lab.ids[3], excluded=True, analyse=False)
    try:
        assert len(ask(lab, "table", sample="fading")["rows"]) == len(HOURS) - 1
        view = ask(lab, "report", id=lab.ids[3], format="view")
        assert "excluded or replaced" in view["notices"][0]["text"]
    finally:
        edit(lab.db, lab.ids[3], excluded=False, analyse=False)


def downloaded(page, button):
    with page.expect_download(**WAIT) as waiting:
        button.click()
    return waiting.value.path().read_bytes()


@pytest.mark.slow
def test_a_list_leads_to_a_table_with_downloads_and_on_to_a_trend(lab, page):
    page.goto(f"{lab.url}/#/curves")
    page.get_by_role("link", name="Table", exact=True).click()
    expect(page.get_by_role("img", name="Box plots")).to_be_visible(**WAIT)
    assert page.evaluate("[...document.images].every((image) => image.naturalWidth)")
    expect(page.locator("main")).to_contain_text("The whole archive: 5 curves")
    expect(page.locator("tbody").last).to_contain_text(MARKUP)
    text = downloaded(page, page.get_by_role("button", name="Download CSV")).decode("utf-8-sig")
    assert [row["sample"] for row in csv.DictReader(io.StringIO(text))][-1] == MARKUP
    book = downloaded(page, page.get_by_role("button", name="Excel"))
    assert "groups" in openpyxl.load_workbook(io.BytesIO(book)).sheetnames
    assert downloaded(page, page.get_by_role("button", name="PDF").first).startswith(b"%PDF")

    page.goto(f"{lab.url}/#/curves")
    for curve_id in lab.ids[:3]:
        page.locator(f"input[value='{curve_id}']").check()
    page.get_by_role("link", name="Trend", exact=True).click()
    expect(page.get_by_role("heading", name="3 points against time")).to_be_visible(**WAIT)
    page.get_by_label("Against", exact=False).first.select_option("temperature")
    expect(page.locator("main .notice.bad")).to_contain_text("temperature", **WAIT)
    page.go_back()
    expect(page.get_by_role("img", name="Against time")).to_be_visible(**WAIT)


@pytest.mark.slow
def test_a_run_leads_to_the_trend_of_its_log(lab, page):
    page.goto(f"{lab.url}/#/runs?id=run1")
    page.get_by_role("link", name="Trend", exact=True).first.click()
    expect(page.locator(".pairs")).to_contain_text("T80", **WAIT)


@pytest.mark.slow
def test_a_suggested_module_gives_verdicts_and_a_report_that_opens_and_prints(lab, page):
    page.context.add_init_script("window.print = () => (document.body.dataset.printed = 'yes')")
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto(f"{lab.url}/#/health?")
    page.get_by_label("Module", exact=True).fill("dako DQ240PSC")
    page.get_by_role("button", name="Daqo New Energy DQ240PSCb").click(**WAIT)
    page.get_by_label("Tolerance").fill("8")
    page.get_by_role("button", name="Check").click()
    verdicts = page.locator("tbody .badge")
    expect(verdicts).to_have_text(["pass", "pass", "fail", "fail", "pass"], **WAIT)
    assert page.evaluate("document.documentElement.scrollWidth") == 390

    page.get_by_role("link", name="Report", exact=True).click()
    expect(page.get_by_label("Module", exact=True)).to_have_value(MODULE)
    page.get_by_label("Title").fill(MARKUP)
    page.get_by_role("button", name="Make report").click()
    expect(verdicts).to_have_text(["fail", "fail"], **WAIT)
    with page.expect_popup() as opening:
        page.get_by_role("button", name="Print").click()
    report = opening.value
    expect(report.locator("h1")).to_have_text(MARKUP)
    expect(report.locator("main")).to_have_css("max-width", "1040px")  # the policy allows its style
    expect(report.locator("body")).to_have_attribute("data-printed", "yes")
    saved = downloaded(page, page.get_by_role("button", name="Download"))
    assert saved == ask(lab, "report", module=MODULE, tolerance=8, title=MARKUP, format="html")


@pytest.mark.slow
def test_the_files_of_analyse_are_asked_about_and_errors_name_the_fields(lab, page):
    page.goto(f"{lab.url}/#/analyze")
    file = {"name": "suns.csv", "mimeType": "text/csv", "buffer": suns_voc_text(1.4).encode()}
    page.locator("input[type=file]").first.set_input_files(file)
    page.get_by_role("link", name="Trend", exact=True).click()
    expect(page.locator(".pairs")).to_contain_text("1.40", **WAIT)
    page.get_by_role("link", name="Health", exact=True).click()
    page.get_by_text("Datasheet, in place of a module").click()
    page.get_by_label("I_sc (A)", exact=True).fill("8.6")
    page.get_by_role("button", name="Check").click()
    expect(page.locator("main .notice.bad")).to_contain_text("add “V_oc”, “I_mp”", **WAIT)


@pytest.mark.slow
def test_a_missing_condition_is_referred_to_its_field_on_analyse(lab, page, healthy):
    page.goto(f"{lab.url}/#/analyze")
    text = file_text(healthy.volts, healthy.amps).replace("V,I", "V (V),I (A)")
    file = {"name": "roof.csv", "mimeType": "text/csv", "buffer": text.encode()}
    page.locator("input[type=file]").first.set_input_files(file)
    page.get_by_role("link", name="Health", exact=True).click()
    page.get_by_label("Module", exact=True).fill(MODULE)
    page.get_by_role("button", name="Check").click()
    expect(page.locator(".answer tbody")).to_contain_text("“Irradiance” (on the Analyse", **WAIT)
    expect(page.locator(".answer")).not_to_contain_text("--")
