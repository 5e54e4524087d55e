"""Messages on a page name its controls, not the options and keys for which they stand.

The messages are every text in the source of the host and the firmware that names one, so a new
refusal or flag is covered from its first day.
"""

import ast
import re
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import httpx
import pytest
from playwright.sync_api import expect

from ivstation.flags import FLAGS
from ivstation.formats.files.loading import Reading
from ivstation.service import Service
from ivstation.stations.faults import FAULTS, explain, explain_interruption
from ivstation.web import WebServer
from tests.ivstation.web.test_dashboard_analyse import CELL, text_of
from tests.ivstation.web.test_dashboard_state import IDLE, Lab

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("messages")]

ROOT = Path(__file__).parents[3]
NEVER_ON_A_PAGE = {"cli", "_compat", "deploy", "demo"}
NAME = r"(?<![\w./-])(?:--[a-z][a-z-]+|[a-z]+(?:_[A-Za-z0-9]+)+)(?![\w/-]|\.\w)"
# A whole command is advice to leave the page, and what is quoted is a file's own text.
VERBATIM = r"""`ivstation [^`]*`|(?<!\w)'[^']*'|"[^"]*\""""
CONDITIONS = {"--temperature", "--area", "--cells", "--irradiance"}
SHOW = """async (place, texts) => {
    const { notice } = await import("/static/js/dom.js");
    const notices = texts.map((text) => notice(text));
    place.append(...notices);
    await null;
    const shown = notices.map((each) => each.textContent);
    notices.forEach((each) => each.remove());
    return shown;
}"""


@cache
def all_messages():
    texts = {flag.text for flag in FLAGS.values()}
    for package in ("host/ivstation", "firmware/ivfw", "shared/ivcore"):
        for path in (ROOT / package).rglob("*.py"):
            if not NEVER_ON_A_PAGE & set(path.relative_to(ROOT).parts):
                texts.update(_texts(ast.parse(path.read_text(encoding="utf-8"))))
    return sorted(text for text in texts if re.search(NAME, text) and "\n" not in text)


def _texts(node):
    if isinstance(node, ast.JoinedStr):
        yield "".join(part.value if isinstance(part, ast.Constant) else "7" for part in node.values)
    elif isinstance(node, ast.Constant):
        yield from [node.value] if isinstance(node.value, str) else []
    elif not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
        for child in ast.iter_child_nodes(node):
            yield from _texts(child)


def names_in(texts):
    return {name for text in texts for name in re.findall(NAME, re.sub(VERBATIM, "", text))}


@pytest.fixture(scope="module")
def site(tmp_path_factory, browser):
    db = tmp_path_factory.mktemp("messages") / "archive.db"
    lab = Lab()
    lab.report("lab1", IDLE)
    with Service(db, mqtt_port=0), WebServer(lab, db, port=0) as web, browser.new_page() as page:
        address = f"{web.url}/api/v1/imports?series=oven&sample=A"
        (curve,) = httpx.post(address, content=text_of(CELL), trust_env=False).json()["ids"]
        page.set_default_timeout(60_000)
        yield SimpleNamespace(url=web.url, lab=lab, page=page, curve=curve)


def analyse_page(site):
    site.page.goto(f"{site.url}/#/analyze")
    file = {"name": "a.csv", "mimeType": "text/csv", "buffer": text_of(CELL).encode()}
    site.page.get_by_label("Choose files").set_input_files(file)
    expect(site.page.locator("main")).to_contain_text("40 points")
    return site.page.locator("main")


def expect_only_controls(place, needed):
    """`needed` are names for which the page must have a control, whatever it calls them."""
    messages = all_messages()
    assert needed <= names_in(messages)
    keys = set(place.locator("[name]").evaluate_all("all => all.map((each) => each.name)"))
    controlled = needed | keys | {f"--{key.replace('_', '-')}" for key in keys}
    shown = place.evaluate(SHOW, messages)
    assert [text for text in shown if names_in([text]) & controlled] == []
    with_options = [text for text in shown if any(name[0] == "-" for name in names_in([text]))]
    assert [text for text in with_options if "on the command line" not in text] == []


def test_the_analyse_page_names_its_controls(site):
    reading = {f"--{key.replace('_', '-')}" for key in vars(Reading())} & names_in(all_messages())
    saving = {"--replace", "--add", "--series", "area_cm2"}
    expect_only_controls(analyse_page(site), CONDITIONS | reading | saving | {"--circuit"})


@pytest.mark.parametrize(
    ("address", "field", "needed"),
    [
        ("stations", "reverse_V", {"current_limit_A", "temperature_K", "--cells"}),
        ("curve?id={curve}", None, CONDITIONS),
        ("overlay?id={curve}", None, CONDITIONS),
        ("series?id=oven", "xti", {"--xti", "--richardson", "--schottky"}),
        ("table?files", "by", CONDITIONS | {"--current-unit"}),
        ("trend?files", "against", CONDITIONS | {"--against"}),
        ("health?", "module", CONDITIONS | {"--module", "--isc", "--alpha", "--rs"}),
        ("report?", "module", CONDITIONS | {"--module", "--isc"}),
        ("curves", "sample", {"--sample", "--series"}),
    ],
)
def test_the_other_pages_name_theirs(site, address, field, needed):
    site.page.goto("about:blank")
    site.page.goto(f"{site.url}/#/{address.format(curve=site.curve)}")
    expect(site.page.locator(f"[name={field}]" if field else ".plot").first).to_be_attached()
    expect_only_controls(site.page.locator("main > .stack"), needed)


def test_a_station_is_advised_by_its_buttons_and_in_the_units_of_its_keys(site):
    site.page.goto(f"{site.url}/#/stations")
    expect(site.page.locator("[name=for_s]")).to_be_attached()
    texts = [explain({"code": code}) for code in [*FAULTS, "busy", "fault"]]
    texts += [explain_interruption({"cause": cause}) for cause in ("reset", "damaged")]
    *shown, limit = site.page.locator("[data-station=lab1]").evaluate(
        SHOW, [*texts, "for_s must be at least 60"]
    )
    assert [text for text in shown if re.search("station (clear-fault|abort|resume)", text)] == []
    assert not any("Stop timed repeat" in text for text in shown)
    assert limit == "“Time limit”, in seconds, must be at least 60"


def test_only_names_change_and_users_text_stays(site):
    cases = {
        "give --current-unit, such as mA": "give “Current unit”, such as mA",
        "--sign load keeps the signs": "“Sign” as “load” keeps the signs",
        "try `fit --circuit best`": "try “Circuit” as “best”",
        "add others, or give --eg": "add others, or give --eg (on the command line)",
    }
    kept = [
        "area_cm2.csv and run/area_cm2/a--area.txt",
        "column 2 ('current_unit') isn't '--area'",
        "too large; use `ivstation fit --circuit`",
        "<img src=x> model_mismatch",
    ]
    assert analyse_page(site).evaluate(SHOW, [*cases, *kept]) == [*cases.values(), *kept]


def test_the_api_keeps_its_own_wording(site):
    answer = httpx.post(f"{site.url}/api/v1/analyze?area=0", content=b"", trust_env=False)
    assert answer.json()["error"].startswith("--area must be above 0")
