"""The Analyse page in Chromium, and the routes behind it. The curves are pvlib's."""

import base64
import json
import os
from types import SimpleNamespace

import httpx
import numpy as np
import pvlib
import pytest
from playwright.sync_api import expect
from starlette.exceptions import HTTPException

from ivstation.archive import Archive
from ivstation.curve import Unreadable
from ivstation.service import Service
from ivstation.stations.access import Credentials
from ivstation.stations.access.credentials import update
from ivstation.web import WebServer, bodies, uploads
from tests.ivstation.web.test_dashboard import page, press  # noqa: F401

# ruff: noqa: F811

pytestmark = pytest.mark.xdist_group("analyse")

MODULE = (8.6, 1e-9, 0.3, 400, 1.62)
CELL = (0.035, 1e-11, 1.0, 5000, 0.03)


def points(device, scale=1, count=40):
    volts = np.linspace(0, pvlib.pvsystem.singlediode(*device)["v_oc"], count)
    return volts, scale * pvlib.pvsystem.i_from_v(volts, *device)


def text_of(device, heading="Current (A)", scale=1):
    rows = zip(*points(device, scale))
    return f"Voltage (V),{heading}\n" + "".join(f"{v:.6f},{i:.6f}\n" for v, i in rows)


def power_W(device):
    return pvlib.pvsystem.singlediode(*device)["p_mp"]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    db = tmp_path_factory.mktemp("analyse") / "archive.db"
    with Service(db, mqtt_port=0) as service, WebServer(service, db, port=0) as web:
        yield SimpleNamespace(url=web.url, db=db, service=service)


@pytest.fixture
def folder(tmp_path):
    """A module in amperes, and a cell in milliamperes that does not say so."""
    folder = tmp_path / "day"
    folder.mkdir()
    (folder / "module.csv").write_text(text_of(MODULE))
    (folder / "cell.csv").write_text(text_of(CELL, "Current", 1000))
    return folder


def choose(page, site, *paths):
    page.goto(f"{site.url}/#/analyze")
    page.get_by_label("Choose files").set_input_files(paths)
    return [panel(page, path.name) for path in paths]


def panel(page, name):
    return page.locator(".file", has=page.get_by_role("heading", name=name, exact=True))


def drop(page, *paths):
    """Through the browser's own input, as a script cannot make a folder to drop."""
    box = page.locator(".drop").bounding_box()
    data = {"items": [], "files": list(map(str, paths)), "dragOperationsMask": 1}
    devtools = page.context.new_cdp_session(page)
    for kind in ("dragEnter", "dragOver", "drop"):
        event = {"type": kind, "x": box["x"] + 20, "y": box["y"] + 20, "data": data}
        devtools.send("Input.dispatchDragEvent", event)


def expect_power(panel, expected, unit):
    shown = panel.locator("dl > div", has_text="Pmp").locator("dd")
    expect(shown).to_contain_text(f" {unit}")
    assert float(shown.inner_text().split()[0]) == pytest.approx(expected, rel=0.005)


def give_unit(panel, unit, button="Analyse again"):
    expect(panel.locator("summary .badge").first).not_to_have_text("waiting")
    if not panel.get_by_label("Current unit").is_visible():
        panel.get_by_text("Reading options").click()
    panel.get_by_label("Current unit").fill(unit)
    press(panel, button)


@pytest.mark.slow
def test_options_belong_to_a_file_and_outlive_back_and_a_reload(site, page, folder):
    cell, module = choose(page, site, folder / "cell.csv", folder / "module.csv")
    expect(cell).to_contain_text("“Current unit”")
    expect(cell).not_to_contain_text("--current-unit")
    give_unit(cell, "mA")

    def expect_both():
        expect_power(cell, 1000 * power_W(CELL), "mW")
        expect_power(module, power_W(MODULE), "W")
        expect(module.get_by_label("Current unit")).to_have_value("")

    expect_both()
    page.get_by_role("navigation").get_by_text("Curves").click()
    expect(cell).to_have_count(0)
    page.go_back()
    expect_both()
    expect(module.locator(".scatterlayer .trace").first).to_be_visible()
    page.reload()
    expect_both()

    give_unit(cell, "mA", "Apply to all files")
    expect_power(module, power_W(MODULE), "mW")
    expect(module.get_by_label("Current unit")).to_have_value("mA")

    # Neither a later file, nor another of the same name, inherits the unit.
    (other := folder.parent / "cell.csv").write_text(text_of(MODULE))
    page.get_by_label("Choose files").set_input_files(other)
    expect(cell).to_have_count(2)
    expect_power(cell.first, power_W(MODULE), "W")
    press(page, "Remove all")
    page.reload()
    expect(page.locator(".drop")).to_be_visible()
    expect(page.locator(".file")).to_have_count(0)


@pytest.mark.slow
def test_an_edited_file_is_called_that_and_keeps_its_options_when_chosen_again(site, page, folder):
    path = folder / "cell.csv"
    (cell,) = choose(page, site, path)
    give_unit(cell, "mA")
    expect_power(cell, 1000 * power_W(CELL), "mW")
    path.write_text(text_of(MODULE, "Current", 1000))
    os.utime(path, (1e9, 1e9))
    press(cell, "Analyse again")
    expect(cell).to_contain_text("has changed or moved since it was chosen")
    page.get_by_text("Save to the archive").click()
    press(page, "Save")
    expect(page.get_by_role("status")).to_contain_text("not saved, as it has changed")
    page.get_by_role("main").get_by_role("link", name="Table").click()
    expect(page.locator(".notice.bad")).to_contain_text("cell.csv has changed or moved")
    page.go_back()
    expect(page.locator("main")).not_to_contain_text("did not answer")

    page.get_by_label("Choose files").set_input_files(path)
    expect(cell).not_to_contain_text("has changed")
    expect_power(cell, power_W(MODULE), "W")


@pytest.mark.slow
def test_a_folder_is_read_as_on_the_command_line_and_within_limits(site, page, folder):
    for name in ("9K/a.csv", "10K/a.csv", ".git/a.csv", "photo.png", "README", "empty.csv"):
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text("" if name == "empty.csv" else text_of(CELL))
    (folder / "huge.csv").write_bytes(bytes(bodies.MAX_UPLOAD_BYTES + 1))
    names = [f"day/{name}.csv" for name in ("9K/a", "10K/a", "cell", "empty", "module")]
    page.goto(f"{site.url}/#/analyze")
    drop(page, folder)
    expect(page.locator(".file > summary h2")).to_have_text(names)
    expect(page.locator("main")).to_contain_text("day/huge.csv is over the limit of 8 MiB")
    expect(panel(page, "day/empty.csv")).to_contain_text("not analysed")
    page.get_by_role("heading", name="day/module.csv").click()
    expect_power(panel(page, "day/module.csv"), power_W(MODULE), "W")
    press(page, "Remove all")
    page.get_by_label("Choose a folder").set_input_files(folder)
    expect(page.locator(".file > summary h2")).to_have_text(names)
    press(page, "Remove all")

    (many := folder / "many").mkdir()
    drop(page, many)
    expect(page.locator("main")).to_contain_text("The folder holds no data files")
    for number in range(203):
        (many / f"{number}.csv").touch()
    drop(page, many)
    expect(page.locator("main")).to_contain_text("the last 3 of 203 were left out")
    expect(page.locator(".file")).to_have_count(200)


@pytest.mark.slow
def test_comparing_one_curve_runs_no_other(site, page, tmp_path):
    """All fifty together are over a comparison's limit."""
    volts, amps = points(CELL, count=120)
    columns = [volts, *(amps * (1 + k / 50) for k in range(50))]
    heading = ",".join(["Voltage (V)", *(f"Current {k} (A)" for k in range(50))])
    path = tmp_path / "fifty.csv"
    np.savetxt(path, np.transpose(columns), delimiter=",", header=heading, comments="")
    (file,) = choose(page, site, path)
    file.get_by_label("Curve, of 50").select_option(index=25)
    with page.expect_response(lambda answer: "compare=true" in answer.url) as compared:
        press(file, "Compare methods")
    (curve,) = compared.value.json()["curves"]
    assert max(map(abs, curve["current_A"])) == pytest.approx(1.5 * amps[0])
    expect(file.get_by_role("cell", name="auto", exact=True)).to_be_visible()


@pytest.mark.slow
def test_files_are_saved_with_their_labels_and_their_own_options(site, page, folder):
    (folder / "bad.csv").write_text("no numbers")
    _, cell, module = choose(page, site, *sorted(folder.iterdir()))
    give_unit(cell, "mA")
    page.get_by_text("Save to the archive").click()
    page.get_by_label("Sample").fill("<b>A</b> ")
    page.get_by_label("Series", exact=True).fill("no good")
    press(page, "Save")
    outcomes = page.get_by_role("status").locator(".notice")
    expect(outcomes).to_contain_text(["“Series” cannot be 'no good'"] * 3)
    page.get_by_label("Series", exact=True).fill("monday")
    module.get_by_label("Area").fill("16000")
    press(page, "Save")
    expect(outcomes).to_contain_text(
        ["bad.csv: not saved", "1 curve saved", "options have changed"]
    )
    press(module, "Analyse again")
    press(page, "Save")
    expect(outcomes).to_contain_text(["not saved", "already in the archive", "1 curve saved"])

    def stored():
        with Archive(site.db, readonly=True) as archive:
            rows = archive.search(series="monday")[0]
            assert {row["sample"] for row in rows} == {"<b>A</b>"}
            curves = archive.curves([row["id"] for row in rows])
            return {round(max(abs(curve.current_A)), 3): curve.area_cm2 for curve in curves}

    assert stored() == {0.035: None, 8.594: 16000}
    cell.get_by_label("Area").fill("1")
    press(cell, "Analyse again")
    press(page, "Save")
    advice = "differs in “Area”; repeat with “If saved before: Replace the earlier”"
    expect(outcomes.nth(1)).to_contain_text(advice)
    page.get_by_label("If saved before").select_option("replace")
    press(page, "Save")
    expect(outcomes.nth(1)).to_contain_text("in place of the earlier")
    assert stored() == {0.035: 1, 8.594: 16000}
    outcomes.nth(1).get_by_role("link").click()
    expect(page.locator("h1")).to_contain_text("<b>A</b>")


@pytest.mark.parametrize(
    ("path", "headers", "status"),
    [
        ("imports", {"Origin": "https://other.example"}, 403),
        ("imports", {"Sec-Fetch-Site": "cross-site"}, 403),
        ("imports", {"Host": "rebound.example"}, 403),
        ("imports?again=twice", {}, 400),
        ("imports?cells=0", {}, 400),
        ("imports?sheet=1&current_column=9", {}, 422),
        ("analyze?curve=1", {}, 400),
        ("analyze/folder", {}, 400),
    ],
)
def test_a_refused_request_stores_nothing(site, path, headers, status):
    data = text_of(CELL, scale=3).encode()
    answer = httpx.post(f"{site.url}/api/v1/{path}", content=data, headers=headers, trust_env=False)
    assert answer.status_code == status
    with Archive(site.db, readonly=True) as archive:
        assert not archive.imports(data)


def test_saving_needs_the_token_and_keeps_to_the_quota(site, tmp_path, monkeypatch):
    file = tmp_path / "credentials.json"
    token = update(file).token
    monkeypatch.setattr(uploads, "MAX_POINTS", 10)
    with (
        WebServer(site.service, site.db, port=0, credentials=Credentials.load(file)) as web,
        httpx.Client(base_url=f"{web.url}/api/v1", trust_env=False) as client,
    ):
        assert client.post("/imports", content=text_of(CELL)).status_code == 401
        client.headers["Authorization"] = f"Bearer {token}"
        assert client.post("/imports", content=text_of(CELL)).status_code == 413


def bundle(*files):
    encoded = [
        {"name": name, "data": base64.b64encode(text.encode()).decode(), "options": options}
        for name, text, options in files
    ]
    return json.dumps({"files": encoded}).encode()


def test_each_file_of_a_bundle_has_its_own_options_and_a_bad_one_stops_no_other():
    cell, bad, module = uploads.read_bundle(
        bundle(
            ("cell.csv", text_of(CELL, "Current", 1000), {"current_unit": "mA", "area": "2"}),
            ("bad.csv", text_of(CELL), {"temperature": "warm"}),
            ("module.csv", text_of(MODULE), {}),
        )
    )
    assert (max(abs(cell.current_A)), cell.area_cm2) == (pytest.approx(0.035, rel=0.01), 2)
    assert (max(abs(module.current_A)), module.area_cm2) == (pytest.approx(8.6, rel=0.01), None)
    assert isinstance(bad, Unreadable)


@pytest.mark.parametrize(
    "body",
    [b"", b"[]", bundle(), bundle(("a", "", {"unit": "mA"})), bundle(("a", "", {"cells": 0}))],
)
def test_a_malformed_bundle_is_refused(body):
    with pytest.raises(HTTPException) as refusal:
        uploads.read_bundle(body)
    assert refusal.value.status_code == 400


@pytest.mark.slow
def test_a_decimal_comma_is_not_dropped(page, site):
    page.goto(f"{site.url}/#/health")
    tolerance = page.get_by_label("Tolerance")
    for typed, value, valid in (
        ("2,5", "2.5", True),
        ("1,000", "1.000", False),
        ("1.000", "1.000", True),
        ("0,125", "0.125", True),
    ):
        tolerance.clear()
        tolerance.press_sequentially(typed)
        expect(tolerance).to_have_value(value)
        assert tolerance.evaluate("input => input.validity.valid") is valid
    tolerance.clear()
    page.keyboard.insert_text("7,5")
    expect(tolerance).to_have_value("7.5")
