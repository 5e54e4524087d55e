"""The total uncertainty: against refits of perturbed curves, and over drawn stations."""

import json
import pickle

import numpy as np
import pytest
from pvlib import pvsystem

import ivstation
from ivstation import Accuracy, Curve, UsageError, cli
from ivstation.archive import Archive, CalibrationCopy, CurveRecord
from ivstation.archive.tolerances import station_accuracy

THERMAL_V = 0.025692579  # kT/q at 25 °C
STATED = Accuracy.parse("voltage_gain=0.1% temperature_K=0.5 range=1e-6:0.2%:1e-11 range=inf:0:0")


def dark(rng):
    i = np.geomspace(1e-8, 0.01, 80)
    v = 1.75 * THERMAL_V * np.log1p(i / 2.5e-9) + 0.6 * i
    return Curve(v, i * (1 + rng.normal(0, 1e-4, 80)), 298.15, area_cm2=0.01)


def lit(rng):
    v = np.linspace(-0.02, 0.625, 150)
    i = -pvsystem.i_from_v(v, 1.0, 1e-9, 0.03, 20, 1.15 * THERMAL_V)
    return Curve(v, i + rng.normal(0, 1e-5, 150), 298.15, area_cm2=30, irradiance_W_m2=1000)


def values(result):
    return vars(result.params) | vars(result.figures) | {"barrier_eV": result.barrier_eV}


PERTURBED = {
    "voltage_gain": (1e-3, lambda c, x: c.replace(voltage_V=c.voltage_V * (1 + x))),
    "voltage_offset_V": (1e-4, lambda c, x: c.replace(voltage_V=c.voltage_V + x)),
    "current_gain": (1e-3, lambda c, x: c.replace(current_A=c.current_A * (1 + x))),
    "current_offset_A": (1e-3, lambda c, x: c.replace(current_A=c.current_A + x)),
    "temperature_K": (0.5, lambda c, x: c.replace(temperature_K=c.temperature_K + x)),
    "area": (0.01, lambda c, x: c.replace(area_cm2=c.area_cm2 * (1 + x))),
    "irradiance": (0.01, lambda c, x: c.replace(irradiance_W_m2=1000 * (1 + x))),
}


@pytest.mark.parametrize(
    ("make", "source"),
    [(lit, source) for source in PERTURBED]
    + [(dark, source) for source in ("voltage_gain", "current_gain", "temperature_K", "area")],
)
def test_each_part_is_what_a_refit_of_the_perturbed_curve_shows(make, source):
    size, perturb = PERTURBED[source]
    curve = make(np.random.default_rng(1))
    result = ivstation.fit(curve, richardson=112, accuracy=Accuracy(**{source: size}))
    moved = values(ivstation.fit(perturb(curve, size), richardson=112))
    for key, value in values(result).items():
        if value and (key != "g_S" or make is lit):
            part = result.budget[source].get(key, 0)
            assert part == pytest.approx(abs(moved[key] - value), rel=0.05, abs=4e-5 * value), key


@pytest.mark.parametrize(
    ("fields", "record"),
    [
        ({"heating_K": 0}, {}),
        ({"heating_K": 0}, {"voltage_gain": 1, "voltage_offset_V": 0, "current_gain_1": 1}),
        ({"legs": {}}, {}),
    ],
)
def test_intervals_hold_the_truth_over_drawn_stations(fields, record):
    rng = np.random.default_rng(2)
    accuracy = station_accuracy(dark(rng).replace(meta=fields), record)

    def error(standard):
        return standard * np.sqrt(3) * rng.uniform(-1, 1)

    curves = []
    for _ in range(200):
        true = dark(rng)
        v = true.voltage_V * (1 + error(accuracy.voltage_gain)) + error(accuracy.voltage_offset_V)
        on = np.searchsorted([each.top_A for each in accuracy.ranges], true.current_A)
        gain, offset_A = np.array([[error(x.gain), error(x.offset_A)] for x in accuracy.ranges]).T
        i = true.current_A * (1 + error(accuracy.current_gain) + gain[on]) + offset_A[on]
        v -= 2e-3 * accuracy.heating_K * rng.normal() * v * i / max(v * i)
        curves.append(Curve(v, i, 298.15 + error(accuracy.temperature_K), accuracy=accuracy))
    results = ivstation.fit_many(curves)
    for key, true in {"i_s_A": 2.5e-9, "n": 1.75, "r_s_ohm": 0.6}.items():
        off = [abs(getattr(r.params, key) - true) / getattr(r.uncertainty, key) for r in results]
        held, rms = np.mean(np.less(off, 1.96)), np.sqrt(np.mean(np.square(off)))
        print(f"{key}: held {held:.3f}, rms {rms:.2f} errors")
        assert held >= 0.9, key
        # A step between ranges widens the scatter of R_s by more than it moves R_s.
        assert rms > (0.35 if key == "r_s_ohm" else 0.5), key


def test_an_offset_is_flagged_only_beyond_the_stated_accuracy():
    curve = dark(np.random.default_rng(8))
    curve = curve.replace(current_A=curve.current_A + 1e-9)
    for stated_A, flagged in ((None, True), (1e-10, True), (1e-9, False)):
        result = ivstation.fit(curve, accuracy=Accuracy(current_offset_A=stated_A))
        assert ("offset" in result.flags) == flagged
        assert result.params.i_l_A == pytest.approx(-1e-9, rel=0.05)


def test_self_heating_counts_only_where_it_is_not_corrected():
    curve = dark(np.random.default_rng(7)).replace(accuracy=Accuracy(heating_K=2, area=0.01))
    assert ivstation.fit(curve).budget["heating_K"]["r_s_ohm"] > 0.1
    corrected = ivstation.fit(curve, thermal_resistance_K_W=300)
    assert set(corrected.budget) == {"area"}
    assert corrected.uncertainty == corrected.stderr


def test_an_archived_curve_gains_only_from_the_parts_that_were_calibrated(tmp_path):
    curve = dark(np.random.default_rng(3))
    message = curve.to_dict() | {"station": "a", "heating_K": 0}
    record = {"format": 1, "id": "c", "time_s": 1, "voltage_gain": 1.0, "current_gain_1": 1.0}
    with Archive(tmp_path / "a.db") as archive:
        archive.add_calibration(CalibrationCopy("a", record))
        for fields in ({"id": "1"}, {"id": "2", "calibration": "c"}, {"id": "3", "compliance": []}):
            archive.add_curve(CurveRecord.from_message(message | fields))
        raw, partly, meter = (each.accuracy for each in archive.curves())
    assert raw.voltage_gain == pytest.approx(0.0025 / 3**0.5, rel=0.01)
    assert partly.voltage_gain == pytest.approx(0.0003 / 3**0.5, rel=0.01)
    assert partly.voltage_offset_V == raw.voltage_offset_V
    limits = [each.gain * 3**0.5 for each in partly.ranges]
    assert limits == pytest.approx([0.0035, 0.0006, 0.0045, 0.0035], rel=0.01)
    assert meter is None


def run(capsys, *words):
    assert not cli.run([*map(str, words)])
    return capsys.readouterr().out


@pytest.mark.parametrize("suffix", ["csv", "json", "xlsx"])
def test_the_accuracy_survives_files_exports_and_imports(tmp_path, capsys, suffix):
    first, out, db = tmp_path / "a.csv", tmp_path / f"out.{suffix}", tmp_path / "a.db"
    ivstation.write(dark(np.random.default_rng(4)).replace(accuracy=STATED), first)
    run(capsys, "import", first, "--db", db, "--accuracy", "area=2%")
    run(capsys, "export", "-o", out, "--db", db, "--what", "curves")
    assert ivstation.read(out)[0].accuracy == Accuracy(area=0.02).over(STATED)


def test_the_terminal_rounds_to_the_total_and_says_what_it_covers(tmp_path, capsys):
    ivstation.write(dark(np.random.default_rng(5)), path := tmp_path / "a.csv")
    assert "the scatter alone" in run(capsys, "fit", path)
    text = run(capsys, "fit", path, "--accuracy", "temperature_K=3", "--budget")
    assert "1.750 ± 0.018" in text and "0.018: temperature 0.018" in text
    assert "not stated: V gain" in text
    text = run(capsys, "fit", path, "--accuracy", "temperature_K=3", "--json")
    (found,) = json.loads(text)["results"]
    assert found["stderr"]["n"] < 1e-4 < found["uncertainty"]["n"]
    assert found["uncertainty_covers"] == ["scatter", "temperature_K"]


def test_a_result_pickled_without_a_budget_has_its_scatter():
    result = ivstation.fit(dark(np.random.default_rng(6)))
    del vars(result)["budget"]
    assert pickle.loads(pickle.dumps(result)).uncertainty == result.stderr


@pytest.mark.parametrize("text", ["gain=1", "area=2", "area=nan", "temperature_K=-1", "range=1:2"])
def test_a_wrong_accuracy_is_refused(text):
    with pytest.raises(UsageError, match="accuracy"):
        Accuracy.parse(text)
