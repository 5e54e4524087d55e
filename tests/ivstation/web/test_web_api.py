"""The API over a real socket, with a real service and archive."""

import threading
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np
import pytest

from ivstation import cli
from ivstation.archive import Archive, CurveRecord, Rejected
from ivstation.formats import files
from ivstation.service import Service
from ivstation.stations.sim import VirtualStation
from ivstation.web import WebServer, admission, uploads, views
from tests.support.curve_messages import curve_message
from tests.support.tools import wait_for

SAMPLE = "<b>'; DROP TABLE curves; --"
ODD_ID = 'a/b "c"'
WRONG_FIT = {"ok": True, "i_s_A": 1e-6, "b_per_V": 15.0, "r_s_ohm": 9.0, "g_S": 0.0, "i_l_A": 0.0}


def diode(temperature_K=300.0, i_l_A=0.0):
    """A diode with n = 1.5, R_s = 2 Ω and E_G = 1.12 eV, explicit in its junction voltage."""
    n_kt = 1.5 * 8.617333e-5 * temperature_K
    i_s = 1e-9 * np.exp(1.12 / n_kt * (temperature_K / 300 - 1))
    u = np.linspace(0.02, n_kt * np.log(0.03 / i_s), 40)
    i = i_s * np.expm1(u / n_kt) + 1e-7 * u - i_l_A
    return u + 2 * i, i * (1 + 1e-4 * np.random.default_rng(1).standard_normal(40))


def csv(v, i):
    return "voltage_V,current_A\n" + "".join(f"{a},{b}\n" for a, b in zip(v, i))


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    db = tmp_path_factory.mktemp("web") / "archive.db"
    with Archive(db) as archive:
        for number, temperature_K in enumerate((300.0, 325.0, 350.0)):
            v, i = diode(temperature_K)
            points = {"voltage_V": v.tolist(), "current_A": i.tolist()}
            message = curve_message(
                number, temperature_K=temperature_K, sample=SAMPLE, flags=["shorted"], **points
            )
            if number == 1:
                message["fit"] = WRONG_FIT
            archive.add_curve(CurveRecord.from_message({**message, "id": f"c{number}"}))
        odd = curve_message(id=ODD_ID, job=None, voltage_V=[0.1], current_A=[1e-6])
        archive.add_curve(CurveRecord.from_message(odd))
        archive.add_rejected(Rejected("mqtt", "not JSON", b"\xff" * 300))
    with Service(db, mqtt_port=0) as service, WebServer(service, db, port=0) as web:
        with httpx.Client(base_url=web.url + "/api/v1", trust_env=False, timeout=60) as api:
            yield service, api


@pytest.fixture
def api(lab):
    return lab[1]


def test_search_pages_newest_first_and_keeps_text_as_text(api):
    page = api.get("/curves", params={"sample": SAMPLE, "limit": 2, "station": ""}).json()
    assert page["total"] == 3
    assert [(c["id"], c["sample"]) for c in page["curves"]] == [("c2", SAMPLE), ("c1", SAMPLE)]
    assert "leads" in page["curves"][0]["flag_text"]["shorted"]


def test_an_unknown_flag_is_refused(api):
    answer = api.get("/curves?flag=short")
    assert answer.status_code == 400 and "shorted" in answer.json()["error"]


def test_an_upload_takes_the_reading_options(api):
    v, i = diode()
    body = "".join(f"{b * 1e6} {a * 1e3}\n" for a, b in zip(v, i))
    settled = {"voltage_column": 2, "current_column": 1, "voltage_unit": "mV", "current_unit": "uA"}
    assert api.post("/analyze", content=body).status_code == 422
    (curve,) = api.post("/analyze", params=settled, content=body).json()["curves"]
    assert curve["current_A"] == pytest.approx(i) and curve["reading"]


def test_an_imported_curve_shows_with_its_file(tmp_path):
    path, db = tmp_path / "µ.csv", tmp_path / "lab.db"
    path.write_text(csv(*diode()))
    assert cli.run(["import", str(path), "--db", str(db)]) == 0
    with Service(db, mqtt_port=0) as service, WebServer(service, db, port=0) as web:
        with httpx.Client(base_url=web.url + "/api/v1", trust_env=False, timeout=60) as api:
            (found,) = api.get("/curves").json()["curves"]
            curve = api.get(f"/curves/{found['id']}").json()
            assert curve["fit"]["ok"] and curve["file"] == "µ.csv"
            assert api.get(f"/curves/{found['id']}/original").content == path.read_bytes()
            assert api.get("/curves/other/original").status_code == 404


def test_a_curve_comes_with_its_fit_and_downloads_exactly(api):
    v, i = diode()
    curve = api.get("/curves/c0").json()
    assert curve["fit"]["params"]["n"] == pytest.approx(1.5, rel=1e-3)
    assert curve["fitted_A"] == pytest.approx(i, rel=1e-3)
    assert curve["residual_A"] == pytest.approx(i - curve["fitted_A"])
    (saved,) = files.read_bytes(api.get("/curves/c0/download").content, "c0.csv")
    assert (saved.voltage_V == v).all() and (saved.current_A == i).all()
    assert (saved.meta["id"], saved.meta["station"]) == ("c0", curve["station"])


def test_a_station_that_disagrees_is_flagged_on_the_curve(api):
    curve = api.get("/curves/c1").json()
    assert "station_disagrees" in curve["fit"]["flag_text"]
    assert curve["station_fit"]["params"]["r_s_ohm"] == 9.0
    assert "station_disagrees" not in api.get("/curves/c0").json()["fit"]["flags"]


def test_a_curve_that_cannot_be_fitted_still_shows_and_downloads(api):
    path = "/curves/a%2Fb%20%22c%22"
    curve = api.get(path).json()
    assert (curve["id"], curve["fit"]["ok"], curve["fitted_A"]) == (ODD_ID, False, None)
    assert api.get(path + "/download").headers["content-disposition"].endswith('"a_b__c_.csv"')
    assert not any(result["ok"] for result in api.get(path + "/compare").json()["results"])


def test_a_finished_series_shows_its_band_gap(api):
    wait_for(lambda: api.get("/series/job1").json()["band_gap"], "the band gap")
    series = api.get("/series/job1").json()
    assert series["band_gap"]["e_g_eV"] == pytest.approx(1.12, abs=0.01)
    assert [curve["id"] for curve in series["curves"]] == ["c0", "c1", "c2"]
    assert [one["id"] for one in api.get("/series").json()["series"]] == ["job1"]


def test_rejected_messages_are_listed(api):
    (message,) = api.get("/rejected").json()["rejected"]
    assert (message["reason"], message["bytes"]) == ("not JSON", 300)


@pytest.mark.parametrize("v_sign, i_sign", [(1, 1), (1, -1), (-1, -1)])
def test_an_upload_is_fitted_in_its_own_signs(api, v_sign, i_sign):
    v, i = diode(i_l_A=0.02)
    answer = api.post("/analyze?temperature=300K", content=csv(v_sign * v, i_sign * i))
    (curve,) = answer.json()["curves"]
    assert curve["lit"] and curve["fit"]["figures"]["i_sc_A"] == pytest.approx(0.02, rel=1e-3)
    assert curve["fitted_A"] == pytest.approx(i_sign * i, abs=2e-5)


@pytest.mark.parametrize("given, warned", [("25", 1), ("350", 1), ("77", 0), ("", 0)])
def test_replacing_the_temperature_of_an_upload_is_warned_of_once(api, given, warned):
    body = "# temperature_K: 350\n" + csv(*diode(350.0))
    (curve,) = api.post(f"/analyze?temperature={given}", content=body).json()["curves"]
    assert ["says 350 K" in warning for warning in curve["warnings"]] == [True] * warned


@pytest.mark.parametrize(
    "path, body, status, words",
    [
        ("/curves?limit=1001", None, 400, "limit"),
        ("/curves/none", None, 404, "no curve"),
        ("/series/none", None, 404, "no series"),
        ("/analyze?name=empty.csv", "", 422, "empty.csv"),
        ("/analyze?temperature=warm", "", 400, "no temperature"),
        ("/analyze?method=magic", csv(*diode()), 400, "magic"),
        ("/analyze?compare=true", csv(*np.tile(diode(), 126)), 413, str(views.MAX_COMPARED_POINTS)),
        ("/stations/none/commands", '{"name": "abort"}', 404, "no station"),
        ("/stations/none/commands", '{"name": "sweep", "points": 9}', 400, "args"),
        ("/stations/none/commands", '{"name": "sweep", "args": {"x": 1e999}}', 400, "finite"),
        ("/stations/none/commands", "[" * 9000, 400, "JSON object"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_wrong_calls_are_explained(api, path, body, status, words):
    answer = api.request("GET" if body is None else "POST", path, content=body)
    assert answer.status_code == status and words in answer.json()["error"]


def test_heavy_work_holds_up_no_other_request_and_its_queue_is_bounded(api, monkeypatch):
    release = threading.Event()
    monkeypatch.setattr(uploads, "_analyse", lambda *_: {"released": release.wait(60)})
    count = admission.MAX_WAITING + 2
    with ThreadPoolExecutor(count) as pool:
        posts = [pool.submit(api.post, "/analyze", content=csv(*diode())) for _ in range(count)]
        try:
            wait_for(lambda: any(post.done() for post in posts), "a refusal")
            assert api.get("/stations").is_success and api.get("/curves/c0").is_success
            assert sum(post.done() for post in posts) == 1
        finally:
            release.set()
    assert sorted(post.result().status_code for post in posts) == [200] * (count - 1) + [503]


def test_a_simulated_station_is_commanded_and_its_curve_arrives(tmp_path, micropython):
    db = tmp_path / "archive.db"
    with (
        Service(db, mqtt_port=0) as service,
        WebServer(service, db, port=0) as web,
        VirtualStation(tmp_path / "flash", "lab1", service.broker, bench={"speed": 20}),
        httpx.Client(base_url=web.url + "/api/v1", trust_env=False, timeout=60) as api,
    ):
        wait_for(
            lambda: any(one["online"] for one in api.get("/stations").json()["stations"]),
            "the station",
        )

        def command(name, **args):
            return api.post("/stations/lab1/commands", json={"name": name, "args": args})

        assert command("sweep", points="many").status_code == 400
        assert command("dance").status_code == 409
        assert command("sweep", points=20).json()["status"]["job"]["kind"] == "sweep"
        wait_for(lambda: api.get("/curves?station=lab1").json()["total"] == 1, "the curve")
