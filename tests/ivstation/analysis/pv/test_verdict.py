"""Verdicts and reports, on modules of the CEC database as pvlib simulates them."""

import json
import pickle
from datetime import datetime
from functools import cache

import numpy as np
import pytest
from pvlib import pvsystem

import ivstation
from ivstation import Accuracy, Datasheet, UsageError
from ivstation.analysis.pv.catalogue import find_module
from ivstation.archive import Archive, CurveRecord
from ivstation.cli import run
from tests.support.curve_messages import curve_message

DAQO = "Nanjing_Daqo_New_Energy_DQ240PSCb"
SHEET_KEYS = ["I_sc_ref", "V_oc_ref", "I_mp_ref", "V_mp_ref", "alpha_sc", "beta_oc"]
JUDGE = ["--module", "daqo dq240pscb", "--tolerance", "5"]


@cache
def database():
    return pvsystem.retrieve_sam("CECMod")


def module(irradiance=1000, celsius=60, name=DAQO, light=1.0, r_s=1.0):
    m = database()[name]
    values = (m.a_ref, m.I_L_ref * light, m.I_o_ref, m.R_sh_ref, m.R_s * r_s, m.Adjust)
    params = pvsystem.calcparams_cec(irradiance, celsius, m.alpha_sc, *values)
    v = np.linspace(0, float(pvsystem.v_from_i(0, *params)), 100)
    i = -pvsystem.i_from_v(v, *params)
    return ivstation.Curve(v, i, celsius + 273.15, irradiance_W_m2=irradiance, name="m")


def shaded():
    curve = module()
    step_A = np.where(curve.voltage_V > 18, np.maximum(curve.current_A, -4), curve.current_A)
    return curve.replace(current_A=step_A)


def sheet(name=DAQO, gamma=True):
    m = database()[name]
    return Datasheet(*m[SHEET_KEYS], gamma_percent_K=m.gamma_r if gamma else None)


def call(capsys, folder, command, curves, *args):
    paths = [folder / f"{n}.csv" for n in range(len(curves))]
    for curve, path in zip(curves, paths):
        ivstation.write(curve, path)
    status = run([command, *map(str, [*paths, *args]), "--json"])
    return status, json.loads(capsys.readouterr().out)


@pytest.mark.parametrize("each", [2, pytest.param(100, marks=pytest.mark.slow)])
def test_healthy_modules_of_every_technology_pass_and_degraded_ones_fail(each):
    random = np.random.default_rng(1)
    # A few entries list α in %/K, which a typed datasheet refuses.
    plausible = abs(database().loc["alpha_sc"]) < 0.003 * database().loc["I_sc_ref"]
    technology = database().loc["Technology"][plausible]
    misses = []
    for kind in technology.unique():
        for name in random.permutation(technology.index[technology == kind])[:each]:
            curve = module(random.uniform(400, 1100), random.uniform(15, 70), name)
            worn = curve.replace(current_A=0.92 * curve.current_A)
            for reference, within in ((name, 0.05), (sheet(name), 1)):
                sound, bad = ivstation.health([curve, worn], reference, 3).results
                misses.append(abs(sound.shortfall_percent))
                assert abs(sound.shortfall_percent) < within, name
                assert (sound.verdict, bad.verdict) == ("pass", "fail"), name
            (guess,) = ivstation.health(curve, sheet(name, gamma=False)).results
            assert "power_coefficient_assumed" in guess.flags or abs(guess.shortfall_percent) < 1
            assert abs(guess.shortfall_percent) < 2 * guess.uncertainty_percent, name
            misses.append(abs(guess.shortfall_percent))
    print("largest by name, with γ and without:", np.reshape(misses, (-1, 3)).max(axis=0))


def test_an_assumed_power_coefficient_is_flagged_and_fails_no_healthy_module():
    (result,) = ivstation.health(module(), sheet(gamma=False), 5).results
    assert "power_coefficient_assumed" in result.flags
    assert 5 < result.shortfall_percent < 2 * result.uncertainty_percent
    assert result.verdict == "retest" and "power coefficient" in result.next_step
    assert abs(ivstation.health(module(), sheet()).results[0].shortfall_percent) < 0.2


@pytest.mark.parametrize("name", [DAQO, "DQ240PSCb", " daqo dq-240 pscb", DAQO.upper()])
def test_names_are_forgiving(name):
    found = find_module(name)
    assert (found.name, found.cells_in_series) == ("Nanjing Daqo New Energy DQ240PSCb", 60)


@pytest.mark.parametrize(
    ("name", "says"),
    [("Daqo DQ240PSC", DAQO), ("Trina DQ240PSCb", DAQO), ("300", "modules fit"), ("-", "empty")],
)
def test_a_near_miss_is_not_guessed(name, says):
    with pytest.raises(UsageError, match=says):
        find_module(name)


@pytest.mark.parametrize(
    ("make", "verdict", "status", "says"),
    [
        (module, "pass", 0, "within"),
        (lambda: module(r_s=3), "fail", 1, "fill factor is low"),
        (lambda: module(light=0.8), "fail", 1, "current is low"),
        (lambda: module(light=0.95), "retest", 3, "too near"),
        (lambda: module(light=1.3), "retest", 3, "too good"),
        (lambda: module(250, light=0.5), "retest", 3, "weak"),
        (shaded, "retest", 3, "shade"),
        (lambda: module().replace(flags=["irradiance_changed"]), "retest", 3, "light changed"),
        (lambda: module().replace(temperature_K=None), "retest", 3, "unknown"),
    ],
)
def test_verdicts_and_exit_status(capsys, tmp_path, make, verdict, status, says):
    found, answer = call(capsys, tmp_path, "health", [module(), make()], *JUDGE)
    result = answer["results"][1]
    assert (found, answer["verdict"], result["verdict"]) == (status, verdict, verdict)
    assert says in result["reason"] + result["next_step"]


def test_without_a_tolerance_a_shortfall_is_no_failure(capsys, tmp_path):
    status, answer = call(capsys, tmp_path, "health", [module(r_s=3)], *JUDGE[:2])
    assert (status, answer["results"][0]["verdict"]) == (0, None)


def test_the_sensors_accuracy_widens_the_band():
    curve = module(light=0.92)
    rough = curve.replace(accuracy=Accuracy(irradiance=0.03))
    results = ivstation.health([curve, rough], DAQO, 5).results
    assert [result.verdict for result in results] == ["fail", "retest"]
    assert pickle.loads(pickle.dumps(results[1])).uncertainty_percent == pytest.approx(2.8, abs=0.1)


def test_a_history_gets_a_verdict_but_not_across_unknown_light():
    assert ivstation.health([module(), module(r_s=3)], tolerance_percent=5).verdict == "fail"
    dim, bright = (module(light).replace(irradiance_W_m2=None) for light in (500, 1000))
    for pair in ([dim, bright], [bright, dim]):
        (result,) = ivstation.health(pair).results
        assert result.shortfall_percent is None and "light may have changed" in result.error


@pytest.mark.parametrize(
    "args",
    [
        [*JUDGE, "--gamma=-0.4"],
        [*JUDGE, "--tolerance=nan"],
        [*JUDGE, "--tolerance=-1"],
        ["--gamma=-0.4"],
    ],
)
@pytest.mark.parametrize("command", ["health", "report"])
def test_wrong_calls(capsys, tmp_path, command, args):
    assert call(capsys, tmp_path, command, [module()], *args)[0] == 2


@pytest.mark.parametrize("gamma", [0.4, -0.004, -1.1])
def test_a_power_coefficient_in_other_units_is_refused(gamma):
    with pytest.raises(UsageError, match="%/K"):
        Datasheet(*database()[DAQO][SHEET_KEYS], gamma_percent_K=gamma)


def test_a_report_on_modules_a_diode_and_a_missing_file(capsys, tmp_path):
    v = np.linspace(0.2, 0.7, 40)
    diode = ivstation.Curve(v, 1e-9 * np.expm1(v / (1.8 * 0.025852)), 300)
    page, curves = tmp_path / "r.html", [module(), module(r_s=3), shaded(), diode]
    args = [tmp_path / "none.csv", *JUDGE, "-o", page, "--title", "<script>"]
    status, answer = call(capsys, tmp_path, "report", curves, *args)
    results, html = answer["results"], page.read_text(encoding="utf-8")
    assert status == 1
    assert [r["verdict"] for r in results] == ["pass", "fail", "retest", None, None]
    assert [r["quality"] for r in results] == ["good", "good", "repeat", "good", "repeat"]
    assert results[3]["fit"]["params"]["n"] == pytest.approx(1.8, rel=0.01)
    assert "200.9 W" in html and "mW" not in html and "none.csv" in html
    assert "<script" not in html and "&lt;script&gt;" in html and "http" not in html


def test_a_report_of_one_day_from_the_archive(capsys, tmp_path):
    db, page = tmp_path / "a.db", tmp_path / "r.html"
    with Archive(db) as archive:
        for n, (sample, day) in enumerate([("A", 20), ("A", 21), ("B", 21)]):
            fields = module().to_dict() | {"time_s": datetime(2026, 6, day, 12).timestamp()}
            archive.add_curve(CurveRecord.from_message(curve_message(n, sample=sample, **fields)))
    args = ["--db", db, "-o", page, *JUDGE, "--day"]
    status, answer = call(capsys, tmp_path, "report", [], *args, "2026-06-21")
    assert status == 0 and sorted(r["sample"] for r in answer["results"]) == ["A", "B"]
    assert "2026-06-21" in call(capsys, tmp_path, "report", [], *args, "2026-06-22")[1]["error"]


def test_report_is_a_function_and_still_the_released_module(tmp_path):
    from ivstation.report import field_report

    found = ivstation.report([module(), module(r_s=3)], tmp_path / "r.html", tolerance_percent=5)
    assert [finding.outcome for finding in found.results] == ["good", "fail"]
    assert ivstation.report.field_report is field_report
    with pytest.raises(UsageError, match="html"):
        ivstation.report(module(), tmp_path / "data.csv")


def test_sandias_unchanged_module_never_fails(public_data):
    curves = [ivstation.read(path)[0] for path in (public_data / "lit/sandia").glob("*.csv")]
    for curve in curves:
        others = [other for other in curves if other is not curve]
        assert ivstation.health([*others, curve], tolerance_percent=1).verdict != "fail"


def test_no_awkward_curve_is_called_good(public_data, tmp_path):
    curves = [ivstation.read(path)[0] for path in (public_data / "lit/awkward").glob("*.csv")]
    found = ivstation.report(curves, tmp_path / "r.html")
    assert len(curves) == 4 and "good" not in {finding.quality for finding in found.results}


def rewired(factor=1.2):
    """A module of the same power with more cells, or fewer."""
    curve = module()
    return curve.replace(voltage_V=curve.voltage_V * factor, current_A=curve.current_A / factor)


@pytest.mark.parametrize(
    ("make", "flag"),
    [
        (rewired, "unlike_datasheet"),
        (lambda: rewired(0.8), "unlike_datasheet"),
        # A sensor that reads low hides the loss in the leads.
        (lambda: module(r_s=3).replace(irradiance_W_m2=850), "unlike_datasheet"),
        (lambda: module().replace(current_A=module().current_A / 1000), "unlike_datasheet"),
        (lambda: module().replace(temperature_K=60), "implausible_conditions"),
        (lambda: module().replace(irradiance_W_m2=10000), "implausible_conditions"),
    ],
)
def test_a_wrong_module_unit_or_condition_neither_passes_nor_fails(make, flag):
    assert ivstation.health(make(), DAQO, 5).verdict == "retest"
    assert flag in ivstation.health(make(), DAQO).results[0].flags


def test_a_module_with_one_substring_left_fails():
    curve = module()
    assert ivstation.health(curve.replace(voltage_V=curve.voltage_V / 3), DAQO, 5).verdict == "fail"


def test_a_report_doubts_another_module_and_does_not_show_it_as_the_best(tmp_path):
    larger = module().replace(voltage_V=1.2 * module().voltage_V)
    found = ivstation.report([module(), larger], tmp_path / "r.html", DAQO)
    assert [finding.quality for finding in found.results] == ["good", "check"]
    assert "Curve 1, fill factor" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_the_next_step_lessens_the_largest_uncertainty():
    curve = module(1000, 25, light=0.95)
    noise_A = np.random.default_rng(1).normal(0, 0.05, 100)
    noisy = curve.replace(current_A=curve.current_A + noise_A)
    unsure = curve.replace(accuracy=Accuracy(irradiance=0.03))
    first, second = ivstation.health([noisy, unsure], DAQO, 5).results
    assert "less noise" in first.next_step and "irradiance sensor" in second.next_step


def test_an_archived_curve_s_verdict_names_its_sample(capsys, tmp_path):
    path, db = str(tmp_path / "noon.csv"), str(tmp_path / "a.db")
    ivstation.write(module(r_s=3), path)
    run(["import", path, "--db", db, "--sample", "roof 7"])
    capsys.readouterr()
    run(["health", "--db", db, *JUDGE])
    assert "(roof 7, noon.csv)" in capsys.readouterr().out
    run(["report", "--db", db, *JUDGE, "-o", str(tmp_path / "r.html")])
    assert "roof 7: noon.csv" in capsys.readouterr().out


def test_a_path_in_place_of_curves_is_explained():
    with pytest.raises(UsageError, match="ivstation.read"):
        ivstation.health("noon.csv", DAQO)


def test_shade_on_the_earlier_curve_is_not_blamed_on_the_latest():
    (result,) = ivstation.health([shaded(), module()], tolerance_percent=5).results
    assert result.verdict == "retest" and "earlier curve" in result.reason
    assert "shade" not in result.next_step
    assert "shade" in ivstation.health([module(), shaded()], None, 5).results[0].next_step


def test_a_report_puts_the_verdict_on_the_latest_curve_by_elapsed_time(tmp_path):
    aged, fresh = (
        module(light=0.8).replace(meta={"elapsed_s": 3600}),
        module().replace(meta={"elapsed_s": 0}),
    )
    found = ivstation.report([aged, fresh], tmp_path / "r.html", tolerance_percent=5)
    assert [finding.outcome for finding in found.results] == ["fail", "good"]
